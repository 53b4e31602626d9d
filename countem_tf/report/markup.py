"""HTML in which text stays text, and the one-file document that every page is."""

import base64
import html
import json
from collections.abc import Iterable, Sequence
from importlib import resources
from pathlib import Path

from countem_tf import __version__
from countem_tf.system.atomic import atomic_path

_WEB = resources.files("countem_tf.report") / "web"
# A page can load nothing but what it holds.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' data:; style-src 'unsafe-inline'; "
    "media-src blob:; img-src data:"
)


class Markup(str):
    """HTML. Any other string is text, and is escaped where it is put in a tag."""


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """An element. `class_` and `data_time` give `class` and `data-time`; `None` is left out."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{pairs}>{joined(children)}</{name}>")


def joined(children: Iterable[object]) -> Markup:
    """Markup and text, one after the other."""
    parts = (child for child in children if child is not None)
    return Markup("".join(p if isinstance(p, Markup) else html.escape(str(p)) for p in parts))


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    """A table that scrolls, also from the keyboard, where it is too large."""
    head = tag("thead", tag("tr", *(tag("th", cell, scope="col") for cell in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    scrolls = {"class_": "scrolls", "tabindex": 0, "role": "region", "aria_label": title}
    return tag("div", tag("table", head, body), **scrolls)


def json_script(value: object, **attributes: object) -> Markup:
    """A script element that holds data. Nothing in it can close the element."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return tag("script", Markup(text), **{"type": "application/json", **attributes})


def web_file(name: str) -> Markup:
    """One of the files in `web/`."""
    return Markup((_WEB / name).read_text(encoding="utf-8"))


def to_base64(content: bytes) -> str:
    return base64.b64encode(content).decode("ascii")


def write_document(path: Path, title: str, *body: object) -> None:
    """Writes a page with its styles and scripts inside it."""
    modules = {
        file.name: f"data:text/javascript;base64,{to_base64(file.read_bytes())}"
        for file in sorted(_WEB.iterdir(), key=lambda file: file.name)
        if file.name.endswith(".js")
    }
    head = tag(
        "head",
        Markup(
            '<meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            '<link rel="icon" href="data:,">'
        ),
        tag("title", title),
        tag("style", web_file("page.css")),
        json_script({"imports": modules}, type="importmap"),
        tag("script", Markup('import "player.js";'), type="module"),
    )
    footer = tag("footer", f"Made by countem-tf {__version__}. This file holds all that it needs.")
    page = tag("html", head, tag("body", tag("main", tag("h1", title), *body), footer), lang="en")
    with atomic_path(path) as partial:
        # A file's name need not be valid Unicode.
        partial.write_bytes(f"<!doctype html>\n{page}\n".encode(errors="replace"))
