"""MuseScore and Guitar Pro files, converted to MusicXML by the user's own MuseScore."""

import hashlib
import io
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

import platformdirs

from countem_tf.errors import InputError
from countem_tf.scores.limits import MAX_TEXT_BYTES, check_size, read_bytes
from countem_tf.system.atomic import atomic_path

SUFFIXES = (".mscz", ".mscx", ".gp", ".gp3", ".gp4", ".gp5", ".gpx")
PROGRAM_VARIABLE = "COUNTEM_MUSESCORE"
TIME_LIMIT_S = 120

_EXPORT = "Open it in its own program, and export it as MusicXML (File > Export)"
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
    data = read_bytes(path, MAX_TEXT_BYTES)
    cache_dir = platformdirs.user_cache_path("countem-tf", appauthor=False) / "scores"
    kept = cache_dir / f"{hashlib.sha256(data).hexdigest()[:32]}.musicxml"
    with suppress(InputError):
        return read_bytes(kept, MAX_TEXT_BYTES)
    if (program := find_program()) is None:
        raise InputError(
            f"{path}: can be read only through MuseScore, which was not found. {_EXPORT}, or "
            f"install MuseScore; {PROGRAM_VARIABLE} can give its path."
        )
    # A damaged archive is left for MuseScore to refuse.
    with suppress(zipfile.BadZipFile, ValueError, NotImplementedError):
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        check_size(path, sum(member.file_size for member in members), MAX_TEXT_BYTES)
    converted = _convert(program, path, data)
    with suppress(InputError), atomic_path(kept) as partial:  # it only saves time
        partial.write_bytes(converted)
    return converted


def _convert(program: str, path: Path, data: bytes) -> bytes:
    # It works on a copy, so that nothing is written beside the user's file.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        source, output = Path(folder, f"score{path.suffix.lower()}"), Path(folder, "out.musicxml")
        source.write_bytes(data)
        headless = {"QT_QPA_PLATFORM": "offscreen"} if sys.platform == "linux" else {}
        try:
            process = subprocess.Popen(
                [program, "-o", output, source],
                env=headless | os.environ,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        except OSError as error:
            raise InputError(f"{path}: {program} does not start ({error}). {_EXPORT}.") from error
        try:
            process.wait(TIME_LIMIT_S)
        except subprocess.TimeoutExpired as error:
            raise InputError(
                f"{path}: MuseScore did not convert it within {TIME_LIMIT_S} s. {_EXPORT}."
            ) from error
        finally:
            _stop(process)
        if process.returncode or not output.is_file() or not output.stat().st_size:
            raise InputError(
                f"{path}: {program} cannot open it. It may be damaged, or from a newer version. "
                f"{_EXPORT}."
            )
        check_size(path, output.stat().st_size, MAX_TEXT_BYTES)
        return output.read_bytes()


def _stop(process: subprocess.Popen[bytes]) -> None:
    if process.poll() is None:
        if sys.platform == "win32":
            process.kill()
        else:  # a launcher script has children
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
