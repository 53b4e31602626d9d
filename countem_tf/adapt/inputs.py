"""A run's recordings, scores and references: all read and checked before any long work."""

import hashlib
import itertools
import json
import logging
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm

from countem_tf.adapt.parts import Ensemble
from countem_tf.adapt.settings import TrainSettings
from countem_tf.audio import check_audio
from countem_tf.audio.cache import CachedAudio, cache_audio
from countem_tf.datasets.folder import find_references
from countem_tf.datasets.registry import load_tracks
from countem_tf.datasets.track import Track
from countem_tf.errors import InputError
from countem_tf.evaluation.tracks import ReferenceTrack, read_references
from countem_tf.labeling.given import GivenReader
from countem_tf.labeling.supervised import aligned_notes
from countem_tf.models.storage import find_model, model_digest
from countem_tf.scores.corrections import Corrections
from countem_tf.scores.read import report_ornaments
from countem_tf.scores.score import Counts, Score
from countem_tf.system.cores import usable_cores
from countem_tf.system.file_tree import command_line, file_digest, listed
from countem_tf.training.run_folder import RunFolder

_NAMED_MISTAKES = 10
_MOST_DECODING_THREADS = 4
_logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Inputs:
    """`tracks` are by name. `test_sets` are only ever reported on."""

    tracks: dict[str, Track]
    ensemble: Ensemble
    test_sets: dict[str, list[ReferenceTrack]]
    init: Path | None
    corrections_digests: dict[str, str]
    #: Whether the run in the run folder is to make way for a new one.
    begins_anew: bool

    @property
    def scores(self) -> dict[str, Score | Counts]:
        return self.ensemble.scores

    @property
    def has_truth(self) -> bool:
        """Whether anything is known beside what the model hears."""
        return bool(self.scores or self.ensemble.corrections)

    @property
    def kinds(self) -> str:
        """What the user gave, for messages, such as "scores and counts"; or only "recordings"."""
        found = {"counts" if isinstance(s, Counts) else "scores" for s in self.scores.values()}
        found |= {"corrections" for _ in self.ensemble.corrections}
        return " and ".join(sorted(found, reverse=True)) or "recordings"

    def decode(self, settings: TrainSettings) -> dict[Path, CachedAudio]:
        """Every recording at 16 kHz on disk, by its path."""
        tested = [track for test_set in self.test_sets.values() for track in test_set]
        paths = sorted(
            {t.audio_path for t in self.tracks.values()} | {t.audio_path for t in tested}
        )

        sound = settings.labels.sound

        def decode_one(path: Path) -> CachedAudio:
            return cache_audio(path, settings.audio_dir, settings.audio_backend, sound)

        with ThreadPoolExecutor(min(usable_cores(), _MOST_DECODING_THREADS)) as pool:
            decoded = tqdm(
                pool.map(decode_one, paths), "decoding", len(paths), leave=False, disable=None
            )
            return dict(zip(paths, decoded, strict=True))

    def digests(self, audio: dict[Path, CachedAudio]) -> dict[str, str]:
        """What identifies each input that shapes the result, wherever it has been moved."""
        digests = {"--init": model_digest(self.init)} if self.init else {}
        for track in self.tracks.values():
            digests[f"recording {track.name}"] = audio[track.audio_path].key
            if track.name in self.scores:
                digests[f"score {track.name}"] = file_digest(track.score_path)
        digests |= self.corrections_digests
        for name, test_set in self.test_sets.items():
            digests |= {f"{name} recording {t.name}": audio[t.audio_path].key for t in test_set}
        return digests


def read_inputs(settings: TrainSettings, folder: RunFolder) -> Inputs:
    """Finds and reads everything but the samples. It needs no TensorFlow."""
    init = find_model(settings.init) if settings.init else None
    tracks = load_tracks(
        settings.dataset, settings.data_dir, settings.split, unscored=settings.unscored
    )
    scores, corrections, errors = {}, {}, {}
    read_given = GivenReader(tracks, settings.labels.labeler)
    for track in tqdm(tracks, "reading scores", leave=False, disable=None, delay=1):
        try:
            check_audio(track.audio_path, settings.labels.sound)
            score, own = read_given(track)
            if own.checked_s:
                corrections[track.name] = own
            if score:
                scores[track.name] = score
                if settings.labels.labeler == "supervised":
                    _check_aligned(track, score, settings)
        except InputError as error:
            errors[track.name] = str(error)
    digests = {f"corrections {name}": _digest(own) for name, own in corrections.items()}
    if not (begins_anew := _is_outdated(folder, tracks, digests)):
        tracks = _own_tracks(tracks, settings, folder)
    if mistakes := list(dict.fromkeys(errors[t.name] for t in tracks if t.name in errors)):
        # All at once, so that a folder is mended in one go.
        more = len(mistakes) - _NAMED_MISTAKES
        raise InputError("\n".join(mistakes[:_NAMED_MISTAKES] + [f"and {more} more."] * (more > 0)))
    scores = {track.name: scores[track.name] for track in tracks if track.name in scores}
    if corrections:
        checked_s, count = sum(own.checked_s for own in corrections.values()), len(corrections)
        _logger.info("%.0f s are checked, in %d recording%s", checked_s, count, "s" * (count > 1))
    report_ornaments(scores.values(), are_labelled=settings.labels.labeler == "matched")
    test_sets = {
        name: read_references(found, settings.labels.sound)
        for name, found in _test_sets(settings, tracks).items()
    }
    ensemble = Ensemble.of(scores, settings.labels.parts, settings.data_dir, corrections)
    ensemble.report()
    return Inputs(
        {track.name: track for track in tracks}, ensemble, test_sets, init, digests, begins_anew
    )


def _digest(corrections: Corrections) -> str:
    """Of what training reads, so that a draft can be edited while a run is paused."""
    content = Corrections(corrections.checked, corrections.checked_notes).to_json()
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def _is_outdated(folder: RunFolder, tracks: list[Track], digests: dict[str, str]) -> bool:
    """Whether the folder's run had other corrections, and may make way.

    A run on other recordings altogether may not, nor one that holds the starting model.
    """
    begun = {name: x for name, x in folder.digests.items() if name.startswith("corrections ")}
    names = {Path(name.removeprefix("recording ")).name for name in folder.digests}
    init = folder.settings.init
    holds_start = init and init.resolve().is_relative_to(folder.path.resolve())
    return begun != digests and not holds_start and any(Path(t.name).name in names for t in tracks)


def _own_tracks(tracks: list[Track], settings: TrainSettings, folder: RunFolder) -> list[Track]:
    """A run finishes with the recordings that it began with. Another run learns from new ones."""
    new = [track.name for track in tracks if folder.is_new(track.name)]
    if not 0 < len(new) < len(tracks):
        return tracks
    stem = re.sub(r"-\d{1,2}$", "", folder.path.name)
    paths = (folder.path.parent / f"{stem}-{number}" for number in itertools.count(2))
    flags = {"init": folder.path, "run_dir": next(path for path in paths if not path.exists())}
    flags = {**settings.choices(), **flags}
    words = ["countem", "train", *(f"--{name}={value}" for name, value in flags.items())]
    news = f"{folder.path} was begun without {listed(new)}"
    remedy = f"To go on from its model, which stays as it is, run: {command_line(words)}"
    if folder.model.exists():
        raise InputError(f"{news}, and has finished. {remedy}")
    _logger.warning("%s, and is finished without. %s", news, remedy)
    return [track for track in tracks if not folder.is_new(track.name)]


def _check_aligned(track: Track, score: Score | Counts, settings: TrainSettings) -> None:
    try:
        aligned_notes(score, settings.labels.trusts_times(track.aligned))
    except InputError as error:
        raise InputError(f"{track.score_path}: {error}") from error


def _test_sets(settings: TrainSettings, training: list[Track]) -> dict[str, list[Track]]:
    wanted = []
    if settings.eval_dir:
        wanted.append(("test", settings.dataset, settings.eval_dir, "test"))
    if settings.eval_split != "none":
        wanted.append(
            (settings.eval_split, settings.dataset, settings.data_dir, settings.eval_split)
        )
    for entry in settings.eval_datasets:
        dataset, _, folder = entry.partition(":")
        wanted.append((dataset, dataset, Path(folder), "test"))

    sets: dict[str, list[Track]] = {}
    if settings.train_reference_dir:
        sets["train"] = _with_references(training, settings.train_reference_dir)
    elif settings.eval_train:
        sets["train"] = training
    for name, dataset, root, split in wanted:
        unique = f"{name}_{len(sets) + 1}" if name in sets else name
        sets[unique] = load_tracks(dataset, root, split)
        _refuse_overlap(training, sets[unique], root)
    return sets


def _refuse_overlap(training: list[Track], tested: list[Track], root: Path) -> None:
    trained_on = {track.audio_path.resolve() for track in training}
    if both := [track.name for track in tested if track.audio_path.resolve() in trained_on]:
        raise InputError(
            f"{root}: {listed(both)} would be both trained on and tested on. Keep test recordings "
            "outside --data_dir, or report on the training set with --eval_train."
        )


def _with_references(tracks: list[Track], folder: Path) -> list[Track]:
    references = find_references(tracks, folder, "--train_reference_dir")
    return [Track(t.name, t.audio_path, references[t.name], aligned=True) for t in tracks]
