"""How large a score may be, and the one place that takes a score's bytes from the disk."""

import stat
import zipfile
from pathlib import Path

from countem_tf.errors import InputError

MAX_MIDI_BYTES = 8_000_000
MAX_TEXT_BYTES = 50_000_000
MAX_NOTES = 500_000
MAX_BARS = 50_000
MAX_WINDOWS = 100_000
MAX_JUMPS = 100
MAX_UNFOLDINGS = 64
MAX_HOURS = 24
MAX_SECONDS = MAX_HOURS * 3600.0


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The content of an ordinary file that is neither empty nor over the limit."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{path}: is {kind}. Give a file.")
        check_size(path, status.st_size, max_bytes)
        data = path.read_bytes()
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file. Check the path.") from error
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check the path and its permissions."
        ) from error
    if not data:
        raise InputError(f"{path}: the file is empty. Save or download it again.")
    if data.startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: is a Git LFS pointer. Fetch the file with `git lfs pull`.")
    return data


def read_member(path: Path, archive: zipfile.ZipFile, name: str) -> bytes:
    """One file of an archive, within the limit."""
    member = archive.getinfo(name)
    check_size(path, member.file_size, MAX_TEXT_BYTES)
    # MusicXML allows only these two methods, and zipfile could overrun memory with another.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{path}: is not compressed with Deflate, as scores are. Export it again.")
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


def check_size(path: Path, num_bytes: int, max_bytes: int) -> None:
    """Refuses a file, or the content of an archive, that is too large."""
    if num_bytes > max_bytes:
        raise InputError(
            f"{path}: its size, {num_bytes / 1e6:.1f} MB, is over the limit of "
            f"{max_bytes / 1e6:.0f} MB. Split it into movements."
        )


def check_length(
    path: Path,
    *,
    notes: int = 0,
    bars: int = 0,
    jumps: int = 0,
    windows: int = 0,
    seconds: float = 0.0,
) -> None:
    """Refuses music that is too long as played, with its repeats unfolded."""
    for amount, limit, unit in (
        (notes, MAX_NOTES, "notes"),
        (bars, MAX_BARS, "bars"),
        (jumps, MAX_JUMPS, "jumps"),
        (windows, MAX_WINDOWS, "windows"),
        (seconds / 3600, MAX_HOURS, "hours"),
    ):
        if not amount <= limit:
            raise InputError(
                f"{path}: as played, it is longer than the limit of {limit:,} {unit}. "
                "Check its repeats, tempo and times, or split it into movements."
            )
