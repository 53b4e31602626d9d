"""The studio's pages, and their scripts and styles. The player's are those of `report`."""

import secrets
from functools import partial
from importlib import resources

from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from countem_tf.report.templates import environment

_PAGES = {"/": "folder", "/correct": "correct", "/sheet": "notation", "/teach": "teach"}
_TYPES = {"js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_FILES = {
    file.name: file
    for package in ("countem_tf.report", "countem_tf.studio")
    for file in (resources.files(package) / "web").iterdir()
    if file.name.rpartition(".")[2] in _TYPES
}
# The nonce is the import map's. Verovio's pictures have styles inside them.
_POLICY = (
    "default-src 'none'; script-src 'self' 'nonce-{}'; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self'; media-src 'self'; img-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)


def page_routes(folder_name: str) -> list[Route]:
    pages = [Route(path, partial(_page, name, folder_name)) for path, name in _PAGES.items()]
    return [*pages, *(Route(f"/web/{name}", partial(_file, name)) for name in _FILES)]


def _page(name: str, folder_name: str, request: Request) -> Response:
    nonce = secrets.token_urlsafe()
    imports = {file: f"./web/{file}" for file in _FILES if file.endswith(".js")}
    template = environment("countem_tf.studio").get_template(f"{name}.html")
    shown = {"folder": folder_name, "recording": request.query_params.get("recording", "")}
    page = template.render(page=name, imports=imports, nonce=nonce, **shown)
    return HTMLResponse(page, headers={"Content-Security-Policy": _POLICY.format(nonce)})


def _file(name: str, _request: Request) -> Response:
    return Response(_FILES[name].read_bytes(), media_type=_TYPES[name.rpartition(".")[2]])
