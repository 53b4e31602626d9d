"""Scoring a model, or finished transcriptions, track by track.

Whatever can be checked is checked first, and one bad track stops it all: a mean over the others
could not be compared with anyone's.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

from countem_tf.audio import check_audio
from countem_tf.datasets.folder import find_scores, match_names
from countem_tf.datasets.track import Track
from countem_tf.errors import InputError
from countem_tf.evaluation.metrics import Metrics, score_notes
from countem_tf.file_tree import listed
from countem_tf.notes import Notes
from countem_tf.scores.read import read_notes, score_stem

if TYPE_CHECKING:
    from countem_tf.models.contract import Transcriber

_logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Example:
    """A readable recording and its true notes."""

    name: str
    audio_path: Path
    reference: Notes


def read_examples(tracks: Sequence[Track]) -> list[Example]:
    """Reads every reference and checks every recording. It needs no TensorFlow."""
    examples = []
    for track in tracks:
        check_audio(track.audio_path)
        reference = track.read_reference()
        if not len(reference):
            raise InputError(f"{track.score_path}: has no notes. Give a reference with notes.")
        examples.append(Example(track.name, track.audio_path, reference))
    return examples


def score_model(
    model: "Transcriber", examples: Sequence[Example], onset_threshold: float | None = None
) -> dict[str, Metrics]:
    """Transcribes each recording as `transcribe` does, and scores it."""
    from countem_tf.inference.decode import decode_notes
    from countem_tf.inference.files import predict_all_files
    from countem_tf.inference.predict import Predictor

    heard = predict_all_files(Predictor(model), [example.audio_path for example in examples])
    scores = {}
    with tqdm(examples, "evaluating", unit="track", leave=False, disable=None) as progress:
        for example, activations in zip(progress, heard, strict=True):
            estimate = decode_notes(model, activations, onset_threshold)
            scores[example.name] = score_notes(example.reference, estimate)
    _warn_if_unaligned(scores)
    return scores


def score_files(estimates: Path, references: Path) -> dict[str, Metrics]:
    """Scores a file against a file, or the files of one folder against those named alike."""
    scores = {
        name: score_notes(read_notes(reference), read_notes(estimate, allow_empty=True))
        for name, (estimate, reference) in _pair_files(estimates, references).items()
    }
    _warn_if_unaligned(scores)
    return scores


def _pair_files(estimates: Path, references: Path) -> dict[str, tuple[Path, Path]]:
    """The estimate and the reference for each name."""
    found, true = _note_files(estimates, references), _note_files(references, estimates)
    if estimates.samefile(references):
        raise InputError(
            f"{estimates}: is given as both --estimates and --references. Keep the two apart."
        )
    if estimates.is_file() and references.is_file():
        return dict.fromkeys(true, (estimates, references))

    matches = match_names(true, found)
    if estimates.is_file():
        matches = {name: others for name, others in matches.items() if others}
        if len(matches) != 1:
            raise InputError(f"{estimates}: no single reference has its name. Name the file.")
    if missing := [name for name, others in matches.items() if not others]:
        raise InputError(
            f"{estimates}: no estimate for {listed(missing)}. Each reference needs a file of the "
            "same name; transcribe the rest, or move those references away."
        )
    used = [other for others in matches.values() for other in others]
    if unclear := [
        name for name, others in matches.items() if len(others) > 1 or used.count(others[0]) > 1
    ]:
        raise InputError(
            f"{estimates}: cannot tell which estimate belongs to {listed(unclear)}. "
            "Give estimates and references the same sub-folders."
        )
    if references.is_dir() and (extra := sorted(found.keys() - set(used))):
        _logger.warning("%s: left out for lack of a reference: %s", estimates, listed(extra))
    return {name: (found[others[0]], true[name]) for name, others in matches.items()}


def _note_files(path: Path, other_side: Path) -> dict[str, Path]:
    """A file, or a folder's files, by name; without the other side's, if they lie inside it."""
    if path.is_file():
        return {score_stem(path) or path.stem: path}
    if not path.is_dir():
        raise InputError(f"{path}: no such file or folder. Check the path.")
    files = find_scores(path)
    inner = other_side.resolve()
    if path.resolve() in inner.parents:
        files = {n: file for n, file in files.items() if not file.resolve().is_relative_to(inner)}
    if not files:
        raise InputError(f"{path}: holds no notes. Give a folder with MIDI files or note tables.")
    return files


def _warn_if_unaligned(scores: dict[str, Metrics]) -> None:
    if names := [name for name, m in scores.items() if m.histogram_f > max(60, 3 * m.f)]:
        _logger.warning(
            "the pitches agree but the times do not in %s. A reference needs the recording's own "
            "times; with an unaligned score only F-histogram has a meaning.",
            listed(names),
        )
