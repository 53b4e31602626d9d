"""Beats that are found, or finished files of them, against references."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from countem_tf.api.models import PathLike, to_path
from countem_tf.api.transcription import transcribe
from countem_tf.audio import find_audio
from countem_tf.datasets.names import match_names, pair_names
from countem_tf.errors import InputError
from countem_tf.notation.beats import BEATS_SUFFIX, Beats, read_beats
from countem_tf.system.file_tree import listed, require_folder, visible_files

if TYPE_CHECKING:
    from countem_tf.evaluation.beats import BeatReport

_logger = logging.getLogger(__name__)


def evaluate_beats(
    data_dir: PathLike | None = None,
    *,
    estimates: Beats | PathLike | None = None,
    references: Beats | PathLike | None = None,
    **options: Any,
) -> "BeatReport":
    """Beat and downbeat F of `estimates`, or of the beats that are found in `data_dir`.

    Each side is `Beats`, a file, or a folder of `NAME.beats`. With `data_dir`, the references lie
    beside its recordings unless they are given, and the `options` are those of `transcribe`.
    """
    from countem_tf.evaluation.beats import BeatReport, compare_beats
    from countem_tf.notation.tracking import find_beats

    if bool(data_dir) == bool(estimates) or (estimates and (options or not references)):
        raise InputError(
            "for beats, give both --estimates and --references, or else a folder of recordings."
        )
    true = _by_name(references or data_dir, "references")
    if data_dir:
        require_folder(folder := to_path(data_dir, "data_dir"))
        recordings = find_audio(folder)
        pairs = _pair(true, recordings, str(folder), "recording")
        known = {name: _read(true[name]) for name in pairs}
        heard = transcribe([recordings[other] for other in pairs.values()], **options)
        found = dict(zip(pairs, map(find_beats, heard), strict=True))
    else:
        given = _by_name(estimates, "estimates")
        is_one_each = not any(_is_folder(side) for side in (estimates, references))
        where = "estimates" if isinstance(estimates, Beats) else str(estimates)
        pairs = {min(true): min(given)} if is_one_each else _pair(true, given, where, "estimate")
        known = {name: _read(true[name]) for name in pairs}
        found = {name: _read(given[other], allow_empty=True) for name, other in pairs.items()}
    return BeatReport({name: compare_beats(known[name], found[name]) for name in pairs})


def names_beats(side: str | None) -> bool:
    """Whether it is a `.beats` file, or a folder with those and nothing else."""
    if not side:
        return False
    files = visible_files(to_path(side, "references")) if _is_folder(side) else [Path(side)]
    return {file.suffix.lower() for file in files} == {BEATS_SUFFIX}


def _is_folder(side: object) -> bool:
    return not isinstance(side, Beats) and to_path(side, "references").is_dir()


def _by_name(side: Beats | PathLike | None, flag: str) -> dict[str, Beats | Path]:
    if isinstance(side, Beats):
        return {"beats": side}
    if (path := to_path(side, flag)).is_file():
        return {path.stem: path}
    if not path.is_dir():
        raise InputError(f"{path}: no such file or folder. Check the path.")
    files = [file for file in visible_files(path) if file.suffix.lower() == BEATS_SUFFIX]
    if not files:
        raise InputError(f"{path}: holds no NAME.beats. Give a folder that does, as --{flag}.")
    return {file.relative_to(path).with_suffix("").as_posix(): file for file in files}


def _pair(true: dict[str, Any], found: dict[str, Any], where: str, kind: str) -> dict[str, str]:
    """One folder of references often serves several sets, so those with no match are named."""
    matched = [name for name, others in match_names(true, found).items() if others]
    pairs = pair_names(matched or true, found, where, kind)
    if missing := sorted(true.keys() - pairs.keys()):
        _logger.warning("%s: left out for lack of its %s: %s", where, kind, listed(missing))
    if extra := sorted(found.keys() - pairs.values()):
        _logger.warning("%s: left out for lack of a reference: %s", where, listed(extra))
    return pairs


def _read(source: Beats | Path, *, allow_empty: bool = False) -> Beats:
    return source if isinstance(source, Beats) else read_beats(source, allow_empty=allow_empty)
