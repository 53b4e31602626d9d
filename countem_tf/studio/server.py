"""Starts and ends a studio: its lock on the folder, its address, and the browser."""

import html
import os
import re
import secrets
import socket
import sys
import tempfile
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import filelock
import uvicorn
from starlette.applications import Starlette
from starlette.routing import Mount

from countem_tf.api.workspace.folder import Workspace, as_input_error
from countem_tf.errors import InputError
from countem_tf.studio.guard import Guard
from countem_tf.studio.pages import page_routes
from countem_tf.studio.routes import endpoints
from countem_tf.studio.session import Session
from countem_tf.system.atomic import remove

_HOST = "127.0.0.1"
# A browser remembers by the port whether the microphone is allowed.
_USUAL_PORT = 8440
_DOOR = "open.html"
_ADDRESS = re.compile(r"http://127\.0\.0\.1:\d+/[\w-]+/")


def serve(workspace: Workspace, steps: int, port: int | None, *, opens_browser: bool) -> None:
    """Until Ctrl-C. If a studio has the folder already, that one is opened instead."""
    door, lock = workspace.own(_DOOR), filelock.FileLock(workspace.own("lock"), timeout=0)
    with as_input_error(workspace.own(), "locked"), suppress(filelock.Timeout):
        lock.acquire()
    if not lock.is_locked:
        _announce(workspace, "is already open", _address_in(door, workspace), opens_browser)
        return
    remove(door)
    try:
        with (
            _listening(port) as listening,
            _scratch(workspace.own("scratch")),
            closing(Session(workspace, steps)) as session,
            suppress(KeyboardInterrupt),
        ):
            # A new one each time, since whoever takes the port next hears it from an old tab.
            secret, port = secrets.token_urlsafe(24), listening.getsockname()[1]
            routes = page_routes(workspace.shown(workspace.root.name)) + endpoints.routes(session)
            app = Guard(Starlette(routes=[Mount(f"/{secret}", routes=routes)]), secret, port)
            _write_door(door, address := f"http://{_HOST}:{port}/{secret}/")
            _announce(workspace, "is open", address, opens_browser)
            print(
                "Press Ctrl-C here to close it. Every change is saved as you make it.", flush=True
            )
            _Server(app, session).run([listening])
    finally:
        remove(door)
        lock.release()


class _Server(uvicorn.Server):
    def __init__(self, app: Guard, session: Session) -> None:
        # A log of requests would hold the secret.
        config = uvicorn.Config(
            app, log_level="error", access_log=False, lifespan="off", ws="none", proxy_headers=False
        )
        super().__init__(config)
        self._session = session

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Waits for no worker, nor for a paused player, which keeps its connection for ever."""
        self._session.close()
        for connection in list(self.server_state.connections):
            connection.transport.abort()
        await super().shutdown(sockets)


def _listening(port: int | None) -> socket.socket:
    try:
        return socket.create_server((_HOST, _USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listening(0)
        raise InputError(
            f"--port={port} cannot be used ({os.strerror(error.errno or 0)}). Leave it out, and a "
            "free one is taken."
        ) from error


@contextmanager
def _scratch(folder: Path) -> Iterator[None]:
    """Temporary files stay inside the folder too, and a killed studio's are cleared."""
    remove(folder)
    with as_input_error(folder, "written"):
        folder.mkdir(exist_ok=True)
    before, tempfile.tempdir = tempfile.tempdir, str(folder)
    try:
        yield
    finally:
        tempfile.tempdir = before
        remove(folder)


def _write_door(door: Path, address: str) -> None:
    """A page that leads to the studio, and that only this user can read."""
    link = html.escape(address)
    page = f'<meta http-equiv="refresh" content="0;url={link}"><a href="{link}">Open the studio</a>'
    with as_input_error(door, "written"):
        door.touch(0o600, exist_ok=False)
        door.write_text(page, encoding="ascii")


def _address_in(door: Path, workspace: Workspace) -> str:
    with suppress(OSError, ValueError):
        if found := _ADDRESS.search(door.read_text(encoding="ascii")):
            return found[0]
    raise InputError(f"{workspace.root}: is open in another studio. Use that one, or close it.")


def _announce(workspace: Workspace, state: str, address: str, opens_browser: bool) -> None:
    print(f"The studio of {workspace.root} {state} at\n\n    {address}\n", flush=True)
    if opens_browser:
        # On Linux every user can read a browser's command line, so that must not hold the secret.
        target = workspace.own(_DOOR).as_uri() if sys.platform == "linux" else address
        opener = threading.Thread(target=_open_browser, args=(target,), daemon=True)
        opener.start()
        # Some browsers keep the caller waiting until they close.
        opener.join(1)


def _open_browser(target: str) -> None:
    # With no desktop, Python would start a text browser in this terminal.
    has_desktop = sys.platform != "linux" or any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    )
    with suppress(webbrowser.Error, OSError):
        if has_desktop and webbrowser.open(target):
            return
    print("No browser could be opened. Copy that address into one.", flush=True)
