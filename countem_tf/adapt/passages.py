"""Which passages of the user's recordings crops are drawn from, and how often."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from countem_tf.audio.cache import CachedAudio
from countem_tf.labeling.labels import Labels
from countem_tf.spans import merge_spans, other_spans
from countem_tf.timing import SAMPLE_RATE_HZ


@dataclass(frozen=True, eq=False)
class Passage:
    """Samples `start` to `stop` of a recording. A crop may reach a little past them."""

    audio: CachedAudio
    labels: Labels
    start: int
    stop: int
    knows_lengths: bool
    #: Whether its notes are only the model's own.
    is_guessed: bool


def training_passages(
    recordings: Mapping[str, CachedAudio],
    labels: Mapping[str, Labels],
    held_out_s: Mapping[str, float],
    crop_s: float,
) -> list[Passage]:
    """All that has labels, and is not held out."""
    passages: list[Passage] = []
    for name, found in labels.items():
        whole = recordings[name]
        parts = [(whole, 0.0)]
        if name in held_out_s:
            before = replace(whole, num_samples=round(held_out_s[name] * SAMPLE_RATE_HZ))
            parts = [(before, 0.0), (whole, found.known_s[-1, 1] + crop_s)]
        for audio, from_s in parts:
            passages += _passages(audio, found, from_s)
    return passages


def passage_weights(passages: list[Passage]) -> list[int]:
    """By length, but guessed notes never outweigh those that are known."""
    lengths = np.array([passage.stop - passage.start for passage in passages])
    is_guessed = np.array([passage.is_guessed for passage in passages])
    known, guessed = lengths[~is_guessed].sum(), lengths[is_guessed].sum()
    scale = known / guessed if 0 < known < guessed else 1
    return np.ceil(np.where(is_guessed, scale, 1) * lengths).astype(np.int64).tolist()


def _passages(audio: CachedAudio, labels: Labels, from_s: float) -> Iterator[Passage]:
    kinds = [(labels.checked_s, True, False)]
    if labels.basis != "nothing":
        kinds.append((other_spans(labels.checked_s), labels.knows_lengths, not labels.is_scored))
    for spans_s, knows_lengths, is_guessed in kinds:
        spans = np.minimum(np.maximum(spans_s, from_s) * SAMPLE_RATE_HZ, audio.num_samples)
        for start, stop in merge_spans(spans.round()).astype(np.int64).tolist():
            yield Passage(audio, labels, start, stop, knows_lengths, is_guessed)
