"""Flagfiles that work from any directory, and from an installed package."""

from collections.abc import Sequence
from pathlib import Path

from countem_tf.errors import InputError

_PACKAGE_DIR = Path(__file__).resolve().parents[1]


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
            expanded += expand_flagfiles(_read_lines(path), (*including, path))
        else:
            expanded.append(word)
    return expanded


def _find(name: str, including: tuple[Path, ...]) -> Path:
    shipped = shipped_configs_dir()
    folders = [*(path.parent for path in including[-1:]), Path(), shipped, shipped.parent]
    for folder in folders:
        path = (folder / Path(name).expanduser()).resolve()
        if path in including:
            raise InputError(f"{path}: this flagfile includes itself. Remove that line.")
        if path.is_file():
            return path
    names = ", ".join(sorted(path.name for path in shipped.glob("*.flags")))
    raise InputError(f"--flagfile={name}: no such file. The shipped ones are {names}.")


def _read_lines(path: Path) -> list[str]:
    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Save it as UTF-8 text.") from error
    lines = []
    for number, line in enumerate(map(str.strip, text.splitlines()), start=1):
        if line.startswith("-"):
            lines.append(line)
        elif line and not line.startswith(("#", "//")):
            raise InputError(f"{path}, line {number}: write one --flag=value on each line.")
    return lines
