"""How sure a model is of its notes, and which passages of a recording are left to check."""

import numpy as np

from countem_tf.inference.activations import Activations
from countem_tf.inference.maxima import local_maxima
from countem_tf.notes import LOWEST_PITCH, NUM_KEYS, Notes
from countem_tf.spans import other_spans
from countem_tf.timing import frames_to_seconds

# A passage is about this long, and may end this much earlier or later to end between notes.
_PASSAGE_S, _LEEWAY_S = 7.5, 1.0
# A note's onset is sought this far to each side.
_RADIUS_FRAMES = 2


def note_confidence(activations: Activations, notes: Notes, threshold: float) -> np.ndarray:
    """`[notes]`: 0 for an onset whose probability is at the threshold or under it, up to 1."""
    onset, steps = activations.onset, np.arange(-_RADIUS_FRAMES, _RADIUS_FRAMES + 1)
    frames = np.clip(activations.nearest_frame(notes.onset_s)[:, None] + steps, 0, len(onset) - 1)
    keys = notes.pitch[:, None] - LOWEST_PITCH
    heights = onset[frames, keys.clip(0, NUM_KEYS - 1)] * ((keys >= 0) & (keys < NUM_KEYS))
    return np.maximum(heights.max(axis=1) - threshold, 0) / (1 - threshold)


def unchecked_passages(activations: Activations, checked_s: np.ndarray) -> np.ndarray:
    """`[n, 2]`: all the time outside merged spans, in order, in passages of about 5 to 10 s.

    They are cut where onsets are least likely. Only a short gap between spans gives a shorter one.
    """
    frame_s = frames_to_seconds(1, activations.hop_samples)
    busy = np.convolve(activations.onset.sum(axis=1), np.hanning(15))[7:-7]
    leeway, passages = round(_LEEWAY_S / frame_s), []
    for start_s, end_s in other_spans(checked_s, frame_s * (len(busy) - 1)):
        count = max(1, round((end_s - start_s) / _PASSAGE_S))
        even = activations.nearest_frame(np.linspace(start_s, end_s, count + 1)[1:-1])
        near = even[:, None] + np.arange(-leeway, leeway + 1)
        edges_s = np.r_[start_s, frame_s * (even - leeway + busy[near].argmin(axis=1)), end_s]
        passages.append(np.stack([edges_s[:-1], edges_s[1:]], axis=1))
    return np.concatenate([np.zeros((0, 2)), *passages])


def passage_doubts(activations: Activations, spans_s: np.ndarray, threshold: float) -> np.ndarray:
    """`[n]`: the doubt in each of `[n, 2]` spans. The highest is the one to check next.

    It is a sum over onset peaks, of 1 for one at the threshold, down to 0 for a certain yes or no.
    """
    onset = activations.onset
    frame, key = np.nonzero(local_maxima(onset, _RADIUS_FRAMES))
    height = onset[frame, key].astype(np.float64)
    doubt = np.minimum(height / threshold, (1 - height) / (1 - threshold)) ** 2
    edges = np.searchsorted(frame, activations.nearest_frame(spans_s))
    return np.diff(np.r_[0, np.cumsum(doubt)][edges])[:, 0]
