"""What the pages ask for. Each function takes the session, and the request's values by name."""

import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import FileResponse, Response

from countem_tf.api.workspace import editing, hearing, lessons, sheets, uploads
from countem_tf.api.workspace.folder import as_input_error
from countem_tf.errors import InputError
from countem_tf.studio.endpoints import Endpoints, download
from countem_tf.studio.session import Session

endpoints = Endpoints()


@endpoints.add("GET", "/status")
def status(session: Session, key: str = "") -> dict[str, Any]:
    """Asked every moment. With a recording's `key`, it tells whether that has changed."""
    workspace, revisions = session.workspace, {}
    number, model = lessons.chosen_model(workspace)
    with suppress(InputError):
        if recording := key and session.recording(key):
            heard = hearing.hearing_key(recording, model)
            revisions["draft"] = editing.draft_revision(workspace, recording, heard)
            revisions["beats"] = sheets.beats_revision(workspace, recording)
    listening, lesson = session.listener.progress, session.teacher.state
    return {"listening": listening, "lesson": lesson, "model": number, "revisions": revisions}


@endpoints.add("GET", "/recordings")
def recordings(session: Session) -> dict[str, Any]:
    return {**session.look(), "mostBytes": uploads.MAX_UPLOAD_BYTES}


@endpoints.add_stream("POST", "/files")
async def upload(session: Session, request: Request) -> dict[str, Any]:
    workspace, name = session.workspace, uploads.safe_name(request.query_params.get("name", ""))
    # The server reads no more than this header says.
    if "transfer-encoding" in request.headers or "content-length" not in request.headers:
        raise InputError(f"{name}: its size was not given. Copy it into the folder yourself.")
    uploads.check_room(workspace, name, int(request.headers["content-length"]))

    def take_in(path: Path) -> Path:
        is_score = uploads.check_upload(path)
        with session.writing:
            return uploads.take_in(workspace, path, is_score=is_score)

    with as_input_error(Path(name), "written"), tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, name)).open("wb") as file:
            async for block in request.stream():
                file.write(block)
        return {"name": workspace.shown((await run_in_threadpool(take_in, path)).name)}


@endpoints.add("GET", "/recordings/{key}")
def recording(session: Session, key: str) -> dict[str, Any]:
    return {"name": session.recording(key).name}


@endpoints.add("GET", "/recordings/{key}/sound.mp3")
def sound(session: Session, key: str) -> Response:
    with session.converting:
        path = hearing.playable(session.workspace, session.recording(key))
    return FileResponse(path, media_type="audio/mpeg")


@endpoints.add("GET", "/recordings/{key}/draft")
def draft(session: Session, key: str) -> dict[str, Any]:
    found = session.recording(key)
    return editing.open_draft(session.workspace, found, session.heard(found))


@endpoints.add("POST", "/recordings/{key}/draft")
def change_draft(
    session: Session, key: str, revision: str, removed: list, added: list, checked: list
) -> dict[str, Any]:
    change = session.recording(key), revision, removed, added, checked
    with session.writing:
        return {"revision": editing.change_draft(session.workspace, *change)}


@endpoints.add("POST", "/recordings/{key}/set-aside")
def set_aside(session: Session, key: str) -> dict[str, Any]:
    with session.writing:
        kept = sheets.set_damaged_aside(session.workspace, session.recording(key))
    return {"kept": list(map(session.workspace.shown, kept))}


@endpoints.add("GET", "/recordings/{key}/beats")
def beats(session: Session, key: str) -> dict[str, Any]:
    found = session.recording(key)
    return sheets.open_beats(session.workspace, found, session.heard(found))


@endpoints.add("POST", "/recordings/{key}/beats")
def change_beats(
    session: Session,
    key: str,
    revision: str,
    beats: list | None,
    meter: str | None,
    taps: list | None = None,
    downbeat: float | int | None = None,
) -> dict[str, Any]:
    found = session.recording(key)
    place = session.workspace, found, session.heard(found)
    with session.writing:
        sheets.change_beats(
            *place, revision, beats=beats, meter=meter, taps_s=taps, downbeat_s=downbeat
        )
    return sheets.open_beats(*place)


@endpoints.add("GET", "/recordings/{key}/engraving")
def engraving(session: Session, key: str) -> dict[str, Any]:
    found = session.recording(key)
    return session.engraver.call(sheets.engraving, session.workspace, found, session.heard(found))


@endpoints.add("GET", "/recordings/{key}/download/{kind}")
def download_notes(session: Session, key: str, kind: str) -> Response:
    found = session.recording(key)
    if kind not in sheets.SUFFIXES:
        raise InputError(f"there is no such download. Choose from {', '.join(sheets.SUFFIXES)}.")
    wanted = session.workspace, found, session.heard(found), kind
    is_slow = kind == "musicxml"
    content = (
        session.engraver.call(sheets.exported, *wanted) if is_slow else sheets.exported(*wanted)
    )
    return download(content, session.workspace.shown(found.path.stem) + sheets.SUFFIXES[kind])


@endpoints.add("GET", "/lessons")
def list_lessons(session: Session) -> dict[str, Any]:
    found = lessons.lessons(session.workspace)
    return {"lessons": [{**record, "number": number} for number, record in found.items()]}


@endpoints.add("POST", "/lessons")
def teach(session: Session) -> None:
    session.teacher.begin()


@endpoints.add("POST", "/lessons/cancel")
def cancel(session: Session) -> None:
    session.teacher.cancel()


@endpoints.add("POST", "/lessons/{number:int}/choose")
def choose_model(session: Session, number: int) -> None:
    with session.writing:
        lessons.choose_model(session.workspace, number)


@endpoints.add("GET", "/lessons/{number:int}/comparison/{key}")
def comparison(session: Session, number: int, key: str) -> dict[str, Any]:
    workspace, found = session.workspace, session.recording(key)
    heard = [session.heard(found, lessons.model_file(workspace, n)) for n in (0, number)]
    return lessons.comparison(workspace, found, heard)


@endpoints.add("GET", "/lessons/{number:int}/download")
def download_model(session: Session, number: int) -> Response:
    workspace = session.workspace
    with as_input_error(path := lessons.model_file(workspace, number), "read"):
        return download(path.read_bytes(), f"{workspace.shown(workspace.root.name)}-{number}.keras")
