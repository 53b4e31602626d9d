"""The recordings among a user's files and folders, and names for their outputs."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from countem_tf.audio.faults import GIVE_AUDIO
from countem_tf.errors import InputError
from countem_tf.system.file_tree import folded, listed, visible_files

_LOSSLESS = (".wav", ".wave", ".flac", ".aif", ".aiff", ".aifc", ".au", ".caf", ".w64", ".rf64")
AUDIO_SUFFIXES = (*_LOSSLESS, ".ogg", ".oga", ".opus", ".mp3")
_PHONE = (".m4a", ".aac", ".wma")
# Some of these cannot be decoded. They are found all the same, so as not to be skipped in silence.
_OTHER_AUDIO = (
    *(".bwf", ".m4b", ".m4r", ".m4p", ".mka", ".weba", ".3ga", ".amr", ".mp2", ".adts"),
    *(".alac", ".spx", ".ape", ".wv", ".ac3", ".dsf", ".ra", ".aax"),
)
_VIDEO = (
    *(".mp4", ".m4v", ".mov", ".qta", ".webm", ".mkv", ".3gp", ".3g2", ".avi", ".wmv", ".asf"),
    *(".mts", ".m2ts", ".ogv", ".mpg", ".mpeg", ".flv"),
)
#: Of recordings with one name, those of the first of these kinds are used.
_KINDS = (AUDIO_SUFFIXES, _PHONE, _OTHER_AUDIO, _VIDEO)
# For files with other suffixes. Photographs share MP4's container.
_SIGNATURE = re.compile(
    rb"(RIF[FX]|RF64)....WAVE|FORM....AIF|fLaC|OggS|caff|ID3[\x02-\x04]|\x1a\x45\xdf\xa3|#!AMR"
    rb"|\x30\x26\xb2\x75|....ftyp(?!hei|hev|mif1|msf1|avi|crx)",
    re.DOTALL,
)

_logger = logging.getLogger(__name__)


def find_audio(paths: Iterable[str | os.PathLike[str]] | str | os.PathLike[str]) -> dict[str, Path]:
    """The recordings among files and folders, by a name that is safe as a relative output path.

    The name is the path below the folder given, without its suffix. Names that would clash keep
    the suffix or gain parent folders. A file given by itself is not checked here, so that one bad
    file need not stop a batch.
    """
    depths: dict[Path, int] = {}
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        if not os.path.isdir(path):  # noqa: PTH112 (unlike Path's, it never raises)
            depths.setdefault(path, 1)
            continue
        recordings = audio_among(visible_files(path))
        if not recordings:
            raise InputError(f"{path}: holds no audio. {GIVE_AUDIO}")
        for file in recordings:
            depths.setdefault(file, len(file.relative_to(path).parts))
    return _distinct_names(depths)


def audio_among(files: Iterable[Path], *, names_unused: bool = True) -> list[Path]:
    """The recordings, without an M4A, a video or the like that has a converted copy beside it."""
    ranks = {file: rank for file in files if (rank := _rank(file)) is not None}
    best: dict[Path, int] = {}
    for file, rank in ranks.items():
        best[file.with_suffix("")] = min(rank, best.get(file.with_suffix(""), rank))
    unused = {file: None for file, rank in ranks.items() if rank > best[file.with_suffix("")]}
    if unused and names_unused:
        _logger.warning("not used, since a recording of the same name is: %s", listed(unused))
    return [file for file in ranks if file not in unused]


def is_plain_audio(file: Path) -> bool:
    """False for videos and rarer kinds, which a folder may well hold for another purpose."""
    return file.suffix.lower() in AUDIO_SUFFIXES + _PHONE


def _rank(file: Path) -> int | None:
    """The place of a recording's kind in `_KINDS`; `None` for any other file."""
    for rank, suffixes in enumerate(_KINDS):
        if file.suffix.lower() in suffixes:
            return rank
    with suppress(OSError):
        if file.is_file():
            with file.open("rb") as stream:
                return len(_KINDS) if _SIGNATURE.match(stream.read(16)) else None
    return None


def _distinct_names(depths: dict[Path, int]) -> dict[str, Path]:
    """Names each file by the last `depth` parts of its path, or by more where names clash."""
    given: dict[Path, Path] = {}
    for path in depths:
        given.setdefault(Path(os.path.abspath(path)), path)  # noqa: PTH100 (keeps links' names)
    parts = {file: [*file.parts[1:-1], file.stem][-depths[path] :] for file, path in given.items()}
    while _lengthen_clashing(parts):
        pass
    names: dict[str, Path] = {}
    taken = set()
    for file, path in given.items():
        name, number = "/".join(parts[file]), 1
        while folded(name) in taken:
            number += 1
            name = f"{'/'.join(parts[file])}-{number}"
        taken.add(folded(name))
        names[name] = path
    return names


def _lengthen_clashing(parts: dict[Path, list[str]]) -> bool:
    """Adds a folder or the suffix wherever that tells files apart. Says whether it added any."""
    groups = defaultdict(list)
    for file, name in parts.items():
        groups[folded("/".join(name))].append(file)
    changed = False
    for group in (group for group in groups.values() if len(group) > 1):
        one_folder = len({file.parent for file in group}) == 1
        for file in group:
            name = parts[file]
            if one_folder and name[-1] != file.name:
                name[-1], changed = file.name, True
            elif not one_folder and len(name) < len(file.parts) - 1:
                name.insert(0, file.parts[-len(name) - 1])
                changed = True
    return changed
