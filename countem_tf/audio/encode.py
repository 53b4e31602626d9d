"""Audio for a page: mono MP3, which every browser plays, at one loudness."""

import io
import tempfile
from functools import partial
from pathlib import Path

import av
import numpy as np

from countem_tf.audio.cache import spool_blocks
from countem_tf.audio.level import SILENCE_RMS, level_gain, level_rms
from countem_tf.audio.read import decode_audio

_FILE_RATE_HZ = 32_000
_TARGET_RMS, _MOST_PEAK = 0.1, 0.95
_BLOCK_SAMPLES = 1 << 16
# Constant rates, since a browser can only guess where a time lies in a variable one. The lower one
# keeps a page of half an hour small enough for e-mail.
_BITS_PER_S, _LONG_BITS_PER_S, _LONG_S = 64_000, 48_000, 600


def file_to_mp3(path: Path, sound: str | None = None) -> bytes:
    """A recording of any length, which waits on disk until its level is known."""
    with tempfile.TemporaryFile() as spool:
        decode_audio(path, partial(spool_blocks, spool), sound, _FILE_RATE_HZ)
        # Browsers refuse an MP3 of less than a few frames.
        spool.write(bytes(4 * _FILE_RATE_HZ // 10))
        spool.flush()
        return samples_to_mp3(np.memmap(spool, np.float32, "r"), _FILE_RATE_HZ)


def samples_to_mp3(samples: np.ndarray, rate_hz: int) -> bytes:
    """`[samples]`. The header states the encoder's delay, so that a player's times are right."""
    peak = max(samples.max(), -samples.min(), SILENCE_RMS)
    gain = min(level_gain(level_rms(samples), _TARGET_RMS), _MOST_PEAK / peak)
    bit_rate = _LONG_BITS_PER_S if len(samples) > _LONG_S * rate_hz else _BITS_PER_S
    file = io.BytesIO()
    with av.open(file, "w", "mp3") as container:
        sound = container.add_stream("libmp3lame", rate_hz, layout="mono", bit_rate=bit_rate)
        assert isinstance(sound, av.AudioStream)
        for start in range(0, len(samples), _BLOCK_SAMPLES):
            block = np.float32(gain) * samples[np.newaxis, start : start + _BLOCK_SAMPLES]
            frame = av.AudioFrame.from_ndarray(block, "fltp", "mono")
            frame.sample_rate, frame.pts = rate_hz, start
            container.mux(sound.encode(frame))
        container.mux(sound.encode())
    return file.getvalue()
