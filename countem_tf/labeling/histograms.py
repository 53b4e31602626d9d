"""Note counts in windows of frames: cutting them, adding noise, and the distance to them."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from countem_tf.inference.activations import Activations
from countem_tf.notes import LOWEST_PITCH, NUM_KEYS
from countem_tf.scores.score import Counts
from countem_tf.timing import frames_to_seconds, seconds_to_frames


@dataclass(frozen=True, eq=False)
class Histograms:
    """Counts in rising windows of frames, `start` to `stop` exclusive, which may leave gaps."""

    start: np.ndarray  # [windows]
    stop: np.ndarray  # [windows]
    counts: np.ndarray  # [windows, 88]

    def window_sums(self, values: np.ndarray) -> np.ndarray:
        """`[frames, 88]` summed over each window: `[windows, 88]`, the paper's h_pred."""
        padded = np.pad(values, [(0, 1), (0, 0)])
        edges = np.stack([self.start, self.stop], axis=1).ravel()
        sums = np.add.reduceat(padded, edges, axis=0, dtype=np.float32)[::2]
        return sums * (self.stop > self.start)[:, None]

    def distance(self, values: np.ndarray) -> float:
        """The Euclidean distance between the counts and the window sums of `[frames, 88]`."""
        return float(np.linalg.norm(self.window_sums(values) - self.counts))

    def gaps_s(self, activations: Activations) -> np.ndarray:
        """`[n, 2]`: start and end of each stretch of the recording that no window covers."""
        gaps = np.stack([np.r_[0, self.stop], np.r_[self.start, len(activations.onset)]], axis=1)
        gaps = gaps[gaps[:, 1] > gaps[:, 0]]
        return frames_to_seconds(np.maximum(gaps - 0.5, 0), activations.hop_samples)

    def with_noise(self, amount: float, *, seed: int, name: str) -> "Histograms":
        """Each count times a draw from U[1 - amount, 1 + amount], rounded.

        The draws depend on `seed` and `name` alone, so every pass and process sees the same ones.
        """
        if not amount:
            return self
        digest = hashlib.sha256(f"{seed}/{name}".encode(errors="surrogateescape")).digest()
        rng = np.random.default_rng(int.from_bytes(digest))
        factors = rng.uniform(1 - amount, 1 + amount, self.counts.shape)
        return replace(self, counts=np.rint(self.counts * factors).astype(np.int32))


def counts_to_histograms(counts: Counts, activations: Activations) -> Histograms:
    """Typed counts on the frame grid. A window past the end of the recording has no frames."""
    start, stop = (activations.nearest_frame(s) for s in (counts.start_s, counts.end_s))
    return Histograms(start, stop, counts.counts)


def notes_to_histograms(
    onset_s: np.ndarray,
    pitch: np.ndarray,
    activations: Activations,
    window_seconds: float,
    gaps_s: np.ndarray | None = None,
) -> Histograms:
    """Counts notes, each `[n]` and in the recording's time, in windows of at least one frame.

    No window covers `gaps_s` `[n, 2]`. A note outside the windows counts in the one before it, or
    in the first, so the counts always sum to the notes' histogram.
    """
    num_frames = len(activations.onset)
    length = seconds_to_frames(window_seconds, activations.hop_samples) or num_frames
    start = np.arange(0, num_frames, np.clip(length, 1, num_frames)).astype(np.int64)
    gaps = activations.nearest_frame(np.zeros(0) if gaps_s is None else gaps_s.ravel())
    edges = np.unique(np.r_[start, gaps, num_frames])
    covered = np.searchsorted(gaps, edges[:-1], side="right") % 2 == 0
    start, stop = edges[:-1][covered], edges[1:][covered]

    window = np.searchsorted(start, activations.nearest_frame(onset_s), side="right") - 1
    counts = np.zeros((len(start), NUM_KEYS), np.int32)
    np.add.at(counts, (np.maximum(window, 0), pitch - LOWEST_PITCH), 1)
    return Histograms(start, stop, counts)
