"""A source-filter vocoder: speech to spectral envelopes, and envelopes with any pitch to sound."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage
import soxr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from countem_tf.timing import SAMPLE_RATE_HZ

_HOP_SAMPLES = 80
_FFT_SAMPLES = 512
FRAME_S = _HOP_SAMPLES / SAMPLE_RATE_HZ
BINS_HZ = np.fft.rfftfreq(_FFT_SAMPLES, 1 / SAMPLE_RATE_HZ)

_SPEECH_HZ = (70, 450)
# The source's harmonics fall by a factor of e over this span, so that almost none alias.
_ROLL_OFF_HZ = 3500
_FRAMES_AT_A_TIME = 2000


@dataclass(frozen=True, eq=False)
class Analysis:
    """`envelope_db` is `[frames, bins]`. `voicing` is `[frames]`, from 0 (noise) to 1 (a tone)."""

    envelope_db: np.ndarray
    voicing: np.ndarray


def analyse(speech: np.ndarray) -> Analysis:
    """Of `[samples]` at 16 kHz. Frame `t` is centred on `t * FRAME_S`."""
    frames = _frames(speech)
    blocks = np.array_split(frames, len(frames) // _FRAMES_AT_A_TIME + 1)
    envelope_db, voicing = map(np.concatenate, zip(*map(_analyse_frames, blocks), strict=True))
    return Analysis(envelope_db, scipy.ndimage.median_filter(voicing, 5))


def synthesise(
    rng: Generator, envelope_db: np.ndarray, noise_share: np.ndarray, hz: np.ndarray
) -> np.ndarray:
    """`[samples]` at 16 kHz with the pitch `hz [frames]`; the others are `[frames, bins]`."""
    pulses = _pulses(hz)
    window = np.hanning(_FFT_SAMPLES // 2 + 1)[:-1].astype(np.float32)
    window = np.pad(window, _FFT_SAMPLES // 4)  # room for the filter to ring in
    tone, noise = (
        scipy.fft.rfft(_frames(source)[: len(hz)] * window)
        for source in (pulses, rng.standard_normal(len(pulses), np.float32))
    )
    tone *= np.exp(BINS_HZ / _ROLL_OFF_HZ).astype(np.float32) * np.sqrt(1 - noise_share)
    gains = np.exp(envelope_db * np.float32(np.log(10) / 20))
    pieces = scipy.fft.irfft((tone + noise * np.sqrt(noise_share)) * gains)
    sound = np.zeros(len(pulses) + _FFT_SAMPLES, np.float32)
    for index, piece in enumerate(pieces):
        sound[index * _HOP_SAMPLES :][:_FFT_SAMPLES] += piece
    return sound[_FFT_SAMPLES // 2 :][: len(pulses)]


def _frames(audio: np.ndarray) -> np.ndarray:
    return sliding_window_view(np.pad(audio, _FFT_SAMPLES // 2), _FFT_SAMPLES)[::_HOP_SAMPLES]


def _analyse_frames(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    window = np.hanning(_FFT_SAMPLES).astype(np.float32)
    power = np.abs(scipy.fft.rfft(frames * window, 2 * _FFT_SAMPLES)) ** 2 + 1e-10
    # Dividing by the window's own autocorrelation gives 1 at the period of a steady tone.
    lags = np.arange(SAMPLE_RATE_HZ // _SPEECH_HZ[1], SAMPLE_RATE_HZ // _SPEECH_HZ[0])
    own, found = np.correlate(window, window, "full")[_FFT_SAMPLES - 1 :], scipy.fft.irfft(power)
    periodicity = found[:, lags] / found[:, :1] / (own[lags] / own[0])
    best = np.argmax(periodicity - 0.15 * np.log2(lags), axis=1)  # not a multiple of the period
    voicing = np.clip((periodicity[np.arange(len(best)), best] - 0.35) / 0.35, 0, 1)
    spacing_bins = np.where(voicing > 0.3, 2 * _FFT_SAMPLES / lags[best], 12)[:, None]
    # Averaging over one harmonic spacing removes the speaker's own pitch.
    envelope_db = _moving_mean(10 * np.log10(_moving_mean(power, spacing_bins)), spacing_bins)
    # Speech says nothing of the envelope below its fundamental.
    bins = np.maximum(np.arange(0, _FFT_SAMPLES + 1, 2), spacing_bins.astype(int))
    return np.take_along_axis(envelope_db, bins, axis=1).astype(np.float16), voicing


def _moving_mean(rows: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Over `widths [n, 1]` columns around each column of `[n, columns]`."""
    sums = np.pad(np.cumsum(rows, axis=1, dtype=np.float64), [(0, 0), (1, 0)])
    start, stop = (
        np.clip(np.rint(np.arange(rows.shape[1]) + 0.5 + side * widths / 2), 0, rows.shape[1])
        for side in (-1, 1)
    )
    first, last = (np.take_along_axis(sums, edge.astype(int), axis=1) for edge in (start, stop))
    return (last - first) / (stop - start)


def _pulses(hz: np.ndarray) -> np.ndarray:
    """The sum of `r**k * cos(k * phase)` in closed form, at white noise's power near 0 Hz."""
    rate_hz, hop = 2 * SAMPLE_RATE_HZ, 2 * _HOP_SAMPLES
    hz = np.interp(np.arange(len(hz) * hop) / hop, np.arange(len(hz)), hz)
    cosine, ratio = np.cos(2 * np.pi * np.cumsum(hz) / rate_hz), np.exp(-hz / _ROLL_OFF_HZ)
    pulses = (ratio * cosine - ratio**2) / (1 - 2 * ratio * cosine + ratio**2)
    pulses *= np.sqrt(4 * hz / SAMPLE_RATE_HZ)
    return soxr.resample(pulses.astype(np.float32), rate_hz, SAMPLE_RATE_HZ)
