"""The music that the beat network learns from, and random takes of it."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.random import Generator
from tqdm import tqdm

from countem_tf.datasets.registry import DEFAULT_DATASET, load_tracks
from countem_tf.errors import InputError
from countem_tf.notation.beats import read_beats
from countem_tf.notation.features import nearest_index
from countem_tf.pretraining.beats.grooves import compose_groove
from countem_tf.pretraining.beats.passage import Take
from countem_tf.pretraining.beats.playing import at_tempo, mishear, play, without_pulse
from countem_tf.pretraining.beats.settings import BeatSettings
from countem_tf.pretraining.beats.textures import cut_passage, in_octaves, with_figures
from countem_tf.scores.musicxml.reader import read_with_beats
from countem_tf.scores.read import MUSICXML_SUFFIXES, read_notes, with_beats
from countem_tf.synthesis.curves import log_uniform, pick, wander
from countem_tf.system.file_tree import visible_files

#: The share of takes of each kind.
_SHARES = {"scores": 0.63, "grooves": 0.15, "rhythms": 0.15, "recordings": 0.05, "no pulse": 0.02}
_HELD_OUT_EVERY = 16
_FEWEST_BEATS = 8
_logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Sources:
    """`takes` has the scores, the rhythms and the recordings, by those names."""

    takes: dict[str, list[Take]]

    @classmethod
    def read(cls, settings: BeatSettings) -> "Sources":
        readers = {"scores": _scores, "rhythms": _rhythms, "recordings": _recordings}
        takes = {}
        for kind, read in readers.items():
            if folder := getattr(settings, f"{kind}_dir"):
                found = tqdm(
                    read(folder) if folder.is_dir() else (), kind, leave=False, disable=None
                )
                takes[kind] = [
                    take
                    for take in found
                    if take.beats and min(len(take.beats.place), len(take.notes)) >= _FEWEST_BEATS
                ]
                if not takes[kind]:
                    raise InputError(f"--{kind}_dir={folder} holds no music with beats. Check it.")
        return cls(takes)

    def split(self) -> tuple["Sources", "Sources"]:
        """For training, and held out."""
        own = slice(_HELD_OUT_EVERY // 2, None, _HELD_OUT_EVERY)
        held = {kind: takes[own] for kind, takes in self.takes.items() if takes[own]}
        rest = {k: [t for t in takes if t not in takes[own]] for k, takes in self.takes.items()}
        return Sources(rest), Sources(held)

    def draw(self, rng: Generator, onsets: int, tempo_spread: float = 0.18) -> tuple[str, Take]:
        """A kind, and a take of it. Its tempo differs from the usual by a log of that spread."""
        kinds = [*self.takes, "grooves", "no pulse"]
        shares = np.array([_SHARES[kind] for kind in kinds])
        kind, slower = (
            kinds[rng.choice(len(kinds), p=shares / shares.sum())],
            rng.lognormal(0, tempo_spread),
        )
        if kind in ("rhythms", "recordings"):
            return kind, _varied(rng, pick(rng, self.takes[kind]), onsets, slower**0.7)
        if kind == "grooves" or "scores" not in self.takes:
            groove = at_tempo(compose_groove(rng, onsets), slower**0.5, 0.1)
            take = play(rng, groove, pick(rng, (0, 0, 0.1, 0.3)), is_strummed=True)
        else:
            take = self._play_score(rng, onsets, slower)
        if rng.random() < 0.55:
            take = replace(take, notes=mishear(rng, take.notes))
        return kind, without_pulse(rng, take) if kind == "no pulse" else take

    def _play_score(self, rng: Generator, onsets: int, slower: float) -> Take:
        scores = self.takes["scores"]
        # A long work is drawn more often than a short one, but does not drown it.
        weights = np.array([len(score.notes) for score in scores]) ** 0.7
        passage = cut_passage(
            rng, scores[rng.choice(len(scores), p=weights / weights.sum())], onsets
        )
        passage = at_tempo(
            passage, slower * pick(rng, (0.7, 1, 1, 1, 1, 1.35)), rng.uniform(0.065, 0.1)
        )
        if rng.random() < 0.25:
            passage = with_figures(rng, passage)
        if rng.random() < 0.2:
            passage = in_octaves(rng, passage)
        return play(rng, passage, log_uniform(rng, 0.25, 1.5) * (rng.random() > 0.08))


def _varied(rng: Generator, take: Take, onsets: int, slower: float) -> Take:
    """A stretch of real playing, at another tempo and pitch."""
    assert take.beats is not None
    latest = max(len(take.notes) - onsets, onsets // 8)
    start = max(int(rng.integers(-len(take.notes) // 3, latest)), 0)
    notes = take.notes.select(slice(min(start, len(take.notes) // 2), start + 3 * onsets))
    grid_s = np.arange(0, max(notes.offset_s.max(), take.beats.time_s[-1]) + 2)
    played_s = slower * np.cumsum(np.exp(rng.uniform(0, 0.05) * wander(rng, grid_s, 0.2)))
    # A player may lag behind a click, and the beat is then the player's.
    lag_s = notes.onset_s - take.beats.time_s[nearest_index(take.beats.time_s, notes.onset_s)]
    beat_s = take.beats.time_s + np.median(np.r_[0, lag_s[abs(lag_s) < 0.08]])
    notes = notes.changed(
        onset_s=np.interp(notes.onset_s, grid_s, played_s),
        offset_s=np.interp(notes.offset_s, grid_s, played_s),
        pitch=notes.pitch + rng.integers(-5, 6),
    )
    if np.ptp(notes.velocity) == 0 and rng.random() < 0.7:
        notes = replace(notes, velocity=notes.velocity + rng.normal(0, 8, len(notes)))
    beats = replace(take.beats, time_s=np.interp(beat_s, grid_s, played_s))
    return Take(mishear(rng, notes) if rng.random() < 0.8 else notes, beats)


def _scores(folder: Path) -> Iterator[Take]:
    for path in visible_files(folder):
        if path.suffix.lower() in MUSICXML_SUFFIXES:
            try:
                yield Take(*read_with_beats(path))
            except InputError as error:
                _logger.warning("left out: %s", error)


def _rhythms(folder: Path) -> Iterator[Take]:
    for path in visible_files(folder):
        if path.suffix in (".tsv", ".mid") and (beats := path.with_suffix(".beats")).is_file():
            yield Take(read_notes(path), read_beats(beats))


def _recordings(folder: Path) -> Iterator[Take]:
    """The notes as the bundled model hears them, with the beats of their aligned scores."""
    from countem_tf.inference.decode import decode_notes
    from countem_tf.inference.files import predict_all_files
    from countem_tf.inference.predict import Predictor
    from countem_tf.labeling.beats import labelled_beats
    from countem_tf.labeling.labelers import check_and_label
    from countem_tf.labeling.pair import Pair
    from countem_tf.labeling.settings import LabelSettings
    from countem_tf.models.storage import load_model

    model, tracks = load_model(), load_tracks(DEFAULT_DATASET, folder, "all")
    heard = predict_all_files(Predictor(model), [track.audio_path for track in tracks], None)
    for track, activations in zip(tracks, heard, strict=True):
        score = with_beats(track.read_score(), track.score_path)
        found = check_and_label(Pair.of(model, activations, score, track, LabelSettings()))
        yield Take(decode_notes(model, activations, None), labelled_beats(found))
