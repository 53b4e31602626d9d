"""Flagfiles that work from any directory, and from an installed package."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from countem_tf.errors import InputError
from countem_tf.scores.text import bytes_to_text
from countem_tf.system.file_tree import RUN_MARKER

_PACKAGE_DIR = Path(__file__).resolve().parents[1]
# Each opening quotation mark and its closing ones, also as word processors set them.
_QUOTES = {'"': '"', "'": "'", "\u201c": "\u201d", "\u2018": "\u2019", "\u201e": "\u201c\u201d"}


def shipped_configs_dir() -> Path:
    """`configs/`: inside the package in a wheel, beside it in a checkout."""
    installed = _PACKAGE_DIR / "configs"
    return installed if installed.is_dir() else _PACKAGE_DIR.parent / "configs"


def expand_flagfiles(words: Sequence[str], including: tuple[Path, ...] = ()) -> list[str]:
    """Replaces each `--flagfile=X` by X's lines.

    X is looked for beside the flagfile that names it, in the current directory, and among the
    shipped flagfiles, in that order.
    """
    expanded: list[str] = []
    remaining = iter(words)
    for word in remaining:
        flag, equals, value = word.partition("=")
        if word == "--":
            expanded += [word, *remaining]
        elif flag in ("--flagfile", "-flagfile"):
            path = _find(value if equals else next(remaining, ""), including)
            lines = _read_lines(path)
            if path.name == "flags.txt" and path.with_name(RUN_MARKER).exists():
                # A run's own flags open it in every release, also those that have been retired.
                names = (line.lstrip("-").partition("=")[0] for line in lines)
                lines.insert(0, f"--undefok={','.join(names)}")
            expanded += expand_flagfiles(lines, (*including, path))
        else:
            expanded.append(word)
    return expanded


def _find(name: str, including: tuple[Path, ...]) -> Path:
    shipped = shipped_configs_dir()
    folders = [*(path.parent for path in including[-1:]), Path(), shipped, shipped.parent]
    for folder in folders:
        # Unlike Path's, these never raise for a name that is too long, or an unknown ~user.
        path = Path(os.path.realpath(folder / os.path.expanduser(name)))  # noqa: PTH111
        if path in including:
            raise InputError(f"{path}: this flagfile includes itself. Remove that line.")
        if os.path.isfile(path):  # noqa: PTH113
            return path
    names = ", ".join(sorted(path.name for path in shipped.glob("*.flags")))
    raise InputError(f"--flagfile={name}: no such file. The shipped ones are {names}.")


def _read_lines(path: Path) -> list[str]:
    try:
        text = bytes_to_text(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its path.") from error
    lines = []
    for number, line in enumerate(map(str.strip, text.splitlines()), start=1):
        if "\0" in line:
            raise InputError(f"{path}, line {number}: is not text. Save the file as UTF-8.")
        if line.startswith("-"):
            lines.append(_unquoted(line, f"{path}, line {number}"))
        elif line and not line.startswith(("#", "//")):
            raise InputError(f"{path}, line {number}: write one --flag=value on each line.")
    return lines


def _unquoted(line: str, where: str) -> str:
    """`--flag=value` from a line as it is typed in a shell: with quotes, or a space for `=`."""
    match = re.fullmatch(r"(-[\w-]+)(?:\s*=\s*|\s+)(.+)", line)
    if not match:
        return line
    flag, value = match.groups()
    if closing := _QUOTES.get(value[0]):
        if quoted := re.fullmatch(rf".(.*?)[{closing}](\s+#.*)?", value):
            value = quoted[1]
        elif value[0] != "'":  # which may begin a name
            raise InputError(
                f"{where}: a quotation mark is not closed at the line's end. Close it."
            )
    return f"{flag}={value}"
