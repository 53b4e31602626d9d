"""The compact model's front end: log-frequency spectra, and each key's harmonics in them."""

import functools
import math

import numpy as np
import tensorflow as tf

from countem_tf.notes import LOWEST_PITCH, NUM_KEYS, pitch_to_hz
from countem_tf.timing import SAMPLE_RATE_HZ, samples_to_num_frames

# The long window separates low notes; the short one times attacks.
WINDOWS_SAMPLES = (4096, 1792, 704)
HARMONICS = (1 / 2, 1, 3 / 2, 2, 3, 4, 5, 6, 7, 8)

_BINS_PER_SEMITONE = 3
_LOWEST_BIN_PITCH = LOWEST_PITCH - 1
_NUM_BINS = 98 * _BINS_PER_SEMITONE  # up to 7.3 kHz, below where resamplers differ
_FLOOR_POWER = 1e-9
# The filterbank is nearly all zeros. Cut at these bins, each band needs only part of the FFT.
BANDS = (slice(0, 176), slice(176, 256), slice(256, _NUM_BINS))
#: What a frame needs of the audio on each side of its centre.
MARGIN_SAMPLES = max(WINDOWS_SAMPLES) // 2


class Spectra:
    """Log-frequency spectra of audio, with bins `tuning_semitones` above their places at A440."""

    def __init__(self, hop_samples: int, tuning_semitones: tf.Tensor | float) -> None:
        self._hop_samples, self._piece_samples = hop_samples, samples_in_a_piece(hop_samples)
        ratio = 2 ** (tf.convert_to_tensor(tuning_semitones, tf.float32) / 12)
        self._bands = {
            window: [_band(window, bins, ratio) for bins in BANDS] for window in WINDOWS_SAMPLES
        }

    def of(self, audio: tf.Tensor) -> tf.Tensor:
        """`[batch, samples]` to `[batch, frames, windows * bins]` of log power; silence is 0."""
        num_frames = samples_to_num_frames(tf.shape(audio)[1], self._hop_samples)
        return self.at(self.cut(audio), tf.range(num_frames))

    def cut(self, audio: tf.Tensor) -> tf.Tensor:
        """`[batch, samples]`, padded, as `[batch, pieces, samples]` that frames are made of."""
        piece_samples = self._piece_samples
        padding = [MARGIN_SAMPLES, MARGIN_SAMPLES + -tf.shape(audio)[1] % piece_samples]
        return tf.reshape(tf.pad(audio, [[0, 0], padding]), [tf.shape(audio)[0], -1, piece_samples])

    def at(self, pieces: tf.Tensor, frames: tf.Tensor) -> tf.Tensor:
        """The spectra of some `[n]` frames of audio that was `cut`."""
        starts = frames[:, tf.newaxis] * (self._hop_samples // self._piece_samples)
        parts = []
        for window_samples, bands in self._bands.items():
            length = fft_length(window_samples)
            first = MARGIN_SAMPLES - length // 2
            steps = np.arange(first, first + length, self._piece_samples) // self._piece_samples
            framed = tf.reshape(tf.gather(pieces, starts + steps, axis=1), [-1, length])
            stft = tf.signal.rfft(framed * padded_window(window_samples))
            power = tf.square(tf.math.real(stft)) + tf.square(tf.math.imag(stft))
            parts += [power[:, start:stop] @ weights for start, stop, weights in bands]
        spectra = power_to_level(tf.concat(parts, axis=1))
        return tf.reshape(spectra, [tf.shape(pieces)[0], -1, len(WINDOWS_SAMPLES) * _NUM_BINS])


def samples_in_a_piece(hop_samples: int) -> int:
    """The longest pieces of audio that every frame of every window is a whole number of."""
    return math.gcd(hop_samples, fft_length(min(WINDOWS_SAMPLES)) // 2)


def power_to_level(power: tf.Tensor) -> tf.Tensor:
    """Log compression of power over the floor, to about 0 to 2."""
    return tf.math.log(1 + power) / 8


def stack_harmonics(spectra: tf.Tensor) -> tf.Tensor:
    """`[windows * bins, n]` to `[features, 88, n]`: the three bins around each harmonic."""
    return tf.gather(tf.pad(spectra, [[0, 1], [0, 0]]), _harmonic_rows())


def fft_length(window_samples: int) -> int:
    return 1 << (window_samples - 1).bit_length()


def padded_window(window_samples: int) -> np.ndarray:
    """A periodic Hann window in the middle of the FFT's length."""
    hann = np.hanning(window_samples + 1)[:-1].astype(np.float32)
    return np.pad(hann, (fft_length(window_samples) - window_samples) // 2)


def band_reach(window_samples: int, bins: slice) -> np.ndarray:
    """`[2]`: where in the FFT some bins' triangles begin and end, at A440, in fractional steps."""
    centres_hz, widths_hz, step_hz = _triangle_shapes(window_samples, bins)
    return np.array([centres_hz[0] - widths_hz[0], centres_hz[-1] + widths_hz[-1]]) / step_hz


def band_weights(
    window_samples: int, bins: slice, fft_bins: tf.Tensor | np.ndarray, ratio: tf.Tensor
) -> tf.Tensor:
    """`[fft bins, bins]` triangles, `ratio` times as high as at A440, over the power's floor."""
    centres_hz, widths_hz, step_hz = _triangle_shapes(window_samples, bins)
    heard_hz = tf.cast(fft_bins, tf.float32)[:, tf.newaxis] * step_hz / ratio
    triangles = tf.nn.relu(1 - tf.abs(heard_hz - centres_hz) / widths_hz)
    return triangles / ((window_samples / 2) ** 2 * _FLOOR_POWER)


def _triangle_shapes(window_samples: int, bins: slice) -> tuple[np.ndarray, np.ndarray, float]:
    """In Hz: some bins' centres, their widths, and the FFT's spacing, which is the least width."""
    step_hz = SAMPLE_RATE_HZ / fft_length(window_samples)
    centres_hz = pitch_to_hz(_LOWEST_BIN_PITCH + np.arange(_NUM_BINS)[bins] / _BINS_PER_SEMITONE)
    widths_hz = np.maximum(centres_hz * (2 ** (1 / 12 / _BINS_PER_SEMITONE) - 1), step_hz)
    return centres_hz, widths_hz, step_hz


def _band(window_samples: int, bins: slice, ratio: tf.Tensor) -> tuple[tf.Tensor, ...]:
    """Where some bins start and stop in the FFT, and their weights there."""
    edges = tf.cast(tf.math.ceil(ratio * band_reach(window_samples, bins)), tf.int32)
    start, stop = tf.unstack(tf.clip_by_value(edges, 0, fft_length(window_samples) // 2 + 1))
    return start, stop, band_weights(window_samples, bins, tf.range(start, stop), ratio)


@functools.cache
def _harmonic_rows() -> np.ndarray:
    """`[features, 88]` rows of the spectra; a harmonic out of range points past the last row."""
    key_bins = (LOWEST_PITCH - _LOWEST_BIN_PITCH + np.arange(NUM_KEYS)) * _BINS_PER_SEMITONE
    harmonic_bins = np.rint(12 * _BINS_PER_SEMITONE * np.log2(HARMONICS)).astype(int)
    bins = np.add.outer(np.add.outer(harmonic_bins, [-1, 0, 1]).ravel(), key_bins)
    in_range = (bins >= 0) & (bins < _NUM_BINS)
    past_end = len(WINDOWS_SAMPLES) * _NUM_BINS
    return np.concatenate(
        [np.where(in_range, bins + i * _NUM_BINS, past_end) for i in range(len(WINDOWS_SAMPLES))]
    )
