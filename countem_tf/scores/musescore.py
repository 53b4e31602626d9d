"""MuseScore files, converted to MusicXML by the user's own MuseScore."""

import hashlib
import io
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

import platformdirs

from countem_tf.errors import InputError
from countem_tf.scores.limits import MAX_TEXT_BYTES, check_size, read_bytes, read_member
from countem_tf.system.atomic import atomic_path

SUFFIXES = (".mscz", ".mscx")
PROGRAM_VARIABLE = "COUNTEM_MUSESCORE"
TIME_LIMIT_S = 120

_EXPORT = "Open it in its own program, and export it as MusicXML (File > Export)"
# MuseScore 4 reads only the second.
_HEADLESS = {"QT_QPA_PLATFORM": "offscreen", "MU_QT_QPA_PLATFORM": "offscreen"}
# The newest first: it opens the files of the older ones.
_PROGRAMS = (
    *("mscore4portable", "mscore4", "musescore4", "MuseScore4"),
    "/Applications/MuseScore 4.app/Contents/MacOS/mscore",
    r"C:\Program Files\MuseScore 4\bin\MuseScore4.exe",
    *("mscore", "musescore", "mscore3", "musescore3", "MuseScore3"),
    "/Applications/MuseScore 3.app/Contents/MacOS/mscore",
    r"C:\Program Files\MuseScore 3\bin\MuseScore3.exe",
)


def find_program() -> str | None:
    """MuseScore's executable, if it is installed."""
    names = [chosen] if (chosen := os.environ.get(PROGRAM_VARIABLE)) else _PROGRAMS
    return next(filter(None, map(shutil.which, names)), None)


def to_musicxml(path: Path) -> bytes:
    """The file as MusicXML. It is converted once, and kept in the user's cache by its content."""
    data = _with_silence_marked(path, read_bytes(path, MAX_TEXT_BYTES))
    cache_dir = platformdirs.user_cache_path("countem-tf", appauthor=False) / "scores"
    kept = cache_dir / f"{hashlib.sha256(data).hexdigest()[:32]}.musicxml"
    with suppress(InputError):
        return read_bytes(kept, MAX_TEXT_BYTES)
    if (program := find_program()) is None:
        raise InputError(
            f"{path}: can be read only through MuseScore, which was not found. {_EXPORT}, or "
            f"install MuseScore; {PROGRAM_VARIABLE} can give its path."
        )
    converted = _convert(program, path, data)
    with suppress(InputError), atomic_path(kept) as partial:  # it only saves time
        partial.write_bytes(converted)
    return converted


def _with_silence_marked(path: Path, data: bytes) -> bytes:
    """The export forgets which notes and parts are switched off, but keeps velocity and volume."""
    if not data.startswith(b"PK"):
        pieces = data.replace(b"<mute>1</mute>", b'<controller ctrl="7" value="0"/>').split(
            b"</Note>"
        )
        for index, piece in enumerate(pieces[:-1]):
            note = piece.rpartition(b"<Note>")[2][:10_000]
            if b"<play>0</play>" in re.sub(rb"(?s)<(Spanner|Bend)\b.*?</\1>", b"", note):
                pieces[index] += b"<velocity>1</velocity><veloType>user</veloType>"
        return b"</Note>".join(pieces)
    # A damaged archive is left for MuseScore to refuse.
    with suppress(zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError):
        source, copy = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
        check_size(path, sum(member.file_size for member in source.infolist()), MAX_TEXT_BYTES)
        with zipfile.ZipFile(copy, "w") as archive:
            for member in source.infolist():
                content = read_member(path, source, member.filename)
                is_score = member.filename.endswith(".mscx") and not content.startswith(b"PK")
                content = _with_silence_marked(path, content) if is_score else content
                archive.writestr(zipfile.ZipInfo(member.filename), content, zipfile.ZIP_DEFLATED)
        return copy.getvalue()
    return data


def _convert(program: str, path: Path, data: bytes) -> bytes:
    # It works on a copy, so that nothing is written beside the user's file.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        source, output = Path(folder, f"score{path.suffix.lower()}"), Path(folder, "out.musicxml")
        source.write_bytes(data)
        log, problem = (
            Path(folder, "log"),
            "cannot open it. It may be damaged, or from a newer version",
        )
        try:
            with log.open("wb") as stream:
                process = subprocess.Popen(
                    [program, "-o", output, source],
                    env=(_HEADLESS if sys.platform == "linux" else {}) | os.environ,
                    stdin=subprocess.DEVNULL,
                    stdout=stream,
                    stderr=stream,
                    start_new_session=True,
                )
        except OSError as error:
            raise InputError(f"{path}: {program} does not start ({error}). {_EXPORT}.") from error
        try:
            process.wait(TIME_LIMIT_S)
        except subprocess.TimeoutExpired:
            problem = f"did not convert it within {TIME_LIMIT_S} s"
        finally:
            _stop(process)
        # Some versions write a good file and then crash, so the exit status says nothing.
        if output.is_file():
            check_size(path, output.stat().st_size, MAX_TEXT_BYTES)
            if b"</score-partwise>" in (converted := output.read_bytes()):
                return converted
        if lines := log.read_text("utf-8", "replace").strip().splitlines():
            problem = f"{problem.partition('.')[0]}, and says {lines[-1].strip()[:300]!r}"
        raise InputError(f"{path}: {program} {problem}. {_EXPORT}.")


def _stop(process: subprocess.Popen[bytes]) -> None:
    if process.poll() is None:
        if sys.platform == "win32":
            process.kill()
        else:  # a launcher script has children
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
