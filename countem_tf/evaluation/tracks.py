"""Measuring a model, or finished transcriptions, track by track.

Whatever can be checked is checked first, and one bad track stops it all: a mean over the others
could not be compared with anyone's.
"""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

from countem_tf.audio import check_audio
from countem_tf.datasets.folder import find_scores, match_names, pair_names
from countem_tf.datasets.track import Track
from countem_tf.errors import InputError
from countem_tf.evaluation.metrics import Metrics, compare_notes
from countem_tf.inference.activations import Activations
from countem_tf.notes import Notes
from countem_tf.scores.read import read_notes, score_stem
from countem_tf.system.file_tree import listed

if TYPE_CHECKING:
    from countem_tf.models.contract import Transcriber

_logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class ReferenceTrack:
    """A readable recording and its true notes."""

    name: str
    audio_path: Path
    reference: Notes


def read_references(tracks: Sequence[Track], sound: str | None = None) -> list[ReferenceTrack]:
    """Reads every reference and checks every recording. It needs no TensorFlow."""
    found = []
    for track in tracks:
        check_audio(track.audio_path, sound)
        reference = track.read_reference()
        if not len(reference):
            raise InputError(f"{track.score_path}: has no notes. Give a reference with notes.")
        found.append(ReferenceTrack(track.name, track.audio_path, reference))
    return found


def evaluate_activations(
    model: "Transcriber", activations: Activations, reference: Notes, threshold: float | None = None
) -> Metrics:
    """Decodes notes as `transcribe` does, and compares them with the true ones."""
    from countem_tf.inference.decode import decode_notes

    return compare_notes(reference, decode_notes(model, activations, threshold))


def evaluate_model(
    model: "Transcriber",
    tracks: Sequence[ReferenceTrack],
    onset_threshold: float | None = None,
    tuning_cents: float | None = None,
    sound: str | None = None,
) -> dict[str, Metrics]:
    """Each track's metrics, by its name."""
    from countem_tf.inference.files import predict_all_files
    from countem_tf.inference.predict import shared_predictor

    predictor = shared_predictor(model, tuning_cents)
    predictions = predict_all_files(predictor, [track.audio_path for track in tracks], sound)
    with tqdm(tracks, "evaluating", unit="track", leave=False, disable=None) as progress:
        metrics = {
            track.name: evaluate_activations(model, activations, track.reference, onset_threshold)
            for track, activations in zip(progress, predictions, strict=True)
        }
    _warn_if_unaligned(metrics)
    return metrics


def evaluate_files(estimates: Path, references: Path) -> dict[str, Metrics]:
    """Compares a file with a file, or the files of one folder with those named alike."""
    metrics = {
        name: compare_notes(read_notes(reference), read_notes(estimate, allow_empty=True))
        for name, (estimate, reference) in _pair_files(estimates, references).items()
    }
    _warn_if_unaligned(metrics)
    return metrics


def _pair_files(estimates: Path, references: Path) -> dict[str, tuple[Path, Path]]:
    """The estimate and the reference for each name."""
    found, true = _note_files(estimates, references), _note_files(references, estimates)
    if estimates.samefile(references):
        raise InputError(
            f"{estimates}: is given as both --estimates and --references. Keep the two apart."
        )
    if estimates.is_file() and references.is_file():
        return dict.fromkeys(true, (estimates, references))
    if estimates.is_file():
        true = {name: true[name] for name, others in match_names(true, found).items() if others}
        if len(true) != 1:
            raise InputError(f"{estimates}: no single reference has its name. Name the file.")
    pairs = pair_names(true, found, str(estimates), "estimate")
    used = Counter(pairs.values())
    if shared := [name for name, other in pairs.items() if used[other] > 1]:
        raise InputError(f"{estimates}: one estimate fits {listed(shared)}. Give each its own.")
    if references.is_dir() and (extra := sorted(found.keys() - used.keys())):
        _logger.warning("%s: left out for lack of a reference: %s", estimates, listed(extra))
    return {name: (found[other], true[name]) for name, other in pairs.items()}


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


def _warn_if_unaligned(metrics: dict[str, Metrics]) -> None:
    if names := [name for name, m in metrics.items() if m.histogram_f > max(60, 3 * m.f)]:
        _logger.warning(
            "the pitches agree but the times do not in %s. A reference needs the recording's own "
            "times; with an unaligned score only F-histogram has a meaning.",
            listed(names),
        )
