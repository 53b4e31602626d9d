"""Decoding and resampling by tensorflow-io, as a tf.data pipeline over pieces of one file."""

import math
import os
import threading
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from countem_tf.audio import read
from countem_tf.audio.choice import choose, parse_sound
from countem_tf.audio.downmix import Collect, Result, downmix
from countem_tf.audio.faults import AudioFault
from countem_tf.audio.file import AudioFile, open_audio_file
from countem_tf.errors import InputError
from countem_tf.timing import SAMPLE_RATE_HZ

# tensorflow-io opens 32-bit integer WAV too, but takes its samples for floats.
_WAV_ENCODINGS = ("PCM_U8", "PCM_16", "PCM_24", "FLOAT")
_ENCODINGS = {
    "WAV": _WAV_ENCODINGS,
    "WAVEX": _WAV_ENCODINGS,
    "FLAC": ("PCM_S8", "PCM_16", "PCM_24"),
    "OGG": ("VORBIS",),
}
_PIECE_S = 10
# The resampler delays by half its filter: so many samples at the lower rate, 2 ms at 16 kHz.
_DELAY_SAMPLES = 32
_USE_SOUNDFILE = "Use --audio_backend=soundfile."
# tensorflow-io has one reader for the whole process: opening a file replaces the one that is open.
_READER = threading.Lock()


def load_tfio() -> Any:
    """The `tensorflow_io` module, with its operations known to load."""
    try:
        with warnings.catch_warnings(action="ignore"):
            import tensorflow_io

            tensorflow_io.audio.resample(np.zeros(1, np.float32), SAMPLE_RATE_HZ, SAMPLE_RATE_HZ)
    except (ImportError, NotImplementedError, OSError) as error:
        raise InputError(
            "--audio_backend=tfio needs tensorflow-io, which loads only with TensorFlow 2.16. "
            'Run `pip install ".[tfio]"` in the checkout, or use --audio_backend=soundfile.'
        ) from error
    return tensorflow_io


def decode_audio(path: Path, collect: Collect[Result], sound: str | None = None) -> Result:
    """As `audio.read.decode_audio`, which still gets the files that need FFmpeg.

    tensorflow-io would cut an unfinished WAV or joined MP3s short, and keep an unstated delay.
    """
    import tensorflow as tf

    with _READER, open_audio_file(path, parse_sound(sound)[0]) as file:
        tfio = load_tfio()
        if file.format is None:
            return read.decode_audio(path, collect, sound)
        container, encoding = file.format
        if encoding not in _ENCODINGS.get(container, ()):
            kind = f"{container} ({encoding})"
            raise AudioFault(f"is {kind}, which tensorflow-io cannot read. {_USE_SOUNDFILE}")
        try:
            # TensorFlow would take a relative path with `://` in it for an address.
            pieces = _pieces(tfio, tfio.audio.AudioIOTensor(os.fsencode(path.absolute())), file)
            resampled = replace(file, rate_hz=SAMPLE_RATE_HZ, decode=pieces.as_numpy_iterator)
            return downmix(resampled, choose(file, sound, path)[1], collect, path)
        except tf.errors.OpError as error:
            raise AudioFault(f"tensorflow-io fails to decode it. {_USE_SOUNDFILE}") from error


def _pieces(tfio: Any, tensor: Any, file: AudioFile) -> Any:
    """A dataset of `[samples, channels]` at 16 kHz."""
    import tensorflow as tf

    rate_hz, num_samples = int(file.rate_hz), int(tensor.shape[0])
    delay = round(_DELAY_SAMPLES * rate_hz / min(rate_hz, SAMPLE_RATE_HZ))
    # The resampler starts afresh on each piece, so it is run in over a margin. Margins and pieces
    # are whole numbers of samples at both rates.
    period = rate_hz // math.gcd(rate_hz, SAMPLE_RATE_HZ)
    margin = period * math.ceil(2 * delay / period)
    margin_out = margin * SAMPLE_RATE_HZ // rate_hz
    total_out = round(num_samples * SAMPLE_RATE_HZ / rate_hz)
    if rate_hz == SAMPLE_RATE_HZ:
        delay = margin = margin_out = 0

    def piece(start_s: tf.Tensor) -> tf.Tensor:
        # Reading ahead by the delay cancels it.
        start = start_s * rate_hz - margin + delay
        stop = start + _PIECE_S * rate_hz + 2 * margin
        first, last = tf.maximum(start, 0), tf.minimum(stop, num_samples)
        samples = tf.reshape(tf.cast(tensor[first:last], tf.float32), [-1, file.channels])
        if tensor.dtype.is_integer:
            samples = samples / 2.0 ** (8 * tensor.dtype.size - 1) - float(tensor.dtype.is_unsigned)
        samples = tf.pad(samples, [[first - start, stop - last], [0, 0]])
        if rate_hz != SAMPLE_RATE_HZ:
            samples = tfio.audio.resample(samples[None], rate_hz, SAMPLE_RATE_HZ)[0]
        length = tf.minimum(total_out - start_s * SAMPLE_RATE_HZ, _PIECE_S * SAMPLE_RATE_HZ)
        return samples[margin_out : margin_out + length]

    starts_s = tf.data.Dataset.range(0, math.ceil(total_out / SAMPLE_RATE_HZ), _PIECE_S)
    options = tf.data.Options()
    options.autotune.enabled = False  # closing the pipeline would wait out the tuner's sleep
    return starts_s.map(piece).prefetch(1).with_options(options)
