"""Live audio, from a pipe or a microphone, collected in the background."""

import io
import logging
import queue
import threading
import wave
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np

from countem_tf.errors import InputError

#: Raw samples by FFmpeg's names for them.
SAMPLE_FORMATS = {"s16le": "<i2", "s32le": "<i4", "f32le": "<f4", "u8": "u1"}
_WAV_TYPES = {1: "u1", 2: "<i2", 4: "<i4"}
_ENCODED = (b"fLaC", b"OggS", b"ID3\x03", b"ID3\x04", b"FORM", b"caff", b"\x1aE\xdf\xa3")
_READ_BYTES = 16_384
# Room for what arrives while the model loads.
_MOST_BLOCKS = 4096
_POLL_S = 0.1
_logger = logging.getLogger(__name__)


@dataclass
class Source:
    """`waiting` holds blocks of `[samples, channels]`, and then `None` if the audio ends."""

    rate_hz: float
    channels: int
    waiting: queue.Queue[np.ndarray | None] = field(
        default_factory=lambda: queue.Queue(_MOST_BLOCKS)
    )

    def blocks(self, stop: threading.Event) -> Iterator[np.ndarray]:
        """Until the audio ends, or up to the last block that had arrived at `stop`."""
        while not stop.is_set():
            with suppress(queue.Empty):
                if (block := self.waiting.get(timeout=_POLL_S)) is None:
                    return
                yield block
        arrived = [self.waiting.get() for _ in range(self.waiting.qsize())]
        yield from (block for block in arrived if block is not None)


def from_pipe(pipe: io.BufferedReader, rate_hz: float, channels: int, sample_format: str) -> Source:
    """Raw samples, or PCM after a WAV header, which then says what they are."""
    dtype, start, most_bytes = SAMPLE_FORMATS[sample_format], pipe.read(4), None
    if start == b"RIFF":
        rate_hz, channels, dtype, most_bytes = _read_wav_header(start, pipe)
        start = b""
    elif start in _ENCODED or (start := start + pipe.read(4))[4:] == b"ftyp":
        raise InputError("standard input is a file, not raw samples. Use countem transcribe FILE.")
    source, frame_bytes = Source(rate_hz, channels), channels * np.dtype(dtype).itemsize

    def read(data: bytes, left: int | None) -> None:
        with suppress(OSError):
            while True:
                whole = len(data) - len(data) % frame_bytes
                source.waiting.put(np.frombuffer(data[:whole], dtype).reshape(-1, channels))
                if not (
                    more := pipe.read1(_READ_BYTES if left is None else min(left, _READ_BYTES))
                ):
                    break
                data, left = data[whole:] + more, left and left - len(more)
        source.waiting.put(None)

    threading.Thread(target=read, args=(start, most_bytes), daemon=True).start()
    return source


@contextmanager
def from_microphone(device: str | None, channels: int = 1) -> Iterator[Source]:
    """An input device by its number or a part of its name, or the system's default."""
    try:
        import sounddevice
    except ImportError as error:
        raise InputError('--microphone needs an extra. Run: pip install ".[microphone]"') from error
    except OSError as error:
        raise InputError(
            f"--microphone: {error}. On Debian or Ubuntu, run: sudo apt-get install libportaudio2"
        ) from error
    overflowed = threading.Event()

    def collect(block: np.ndarray, _frames: int, _time: Any, status: Any) -> None:
        if status.input_overflow or source.waiting.full():
            overflowed.set()
        with suppress(queue.Full):
            source.waiting.put_nowait(block.copy())

    chosen = int(device) if device and device.isdecimal() else device
    try:
        if isinstance(chosen, str):
            chosen = _find_device(sounddevice.query_devices(), chosen)
        recorder = sounddevice.InputStream(device=chosen, channels=channels, callback=collect)
        source = Source(recorder.samplerate, channels)
        recorder.start()
    except (sounddevice.PortAudioError, ValueError) as error:
        raise InputError(
            f"the microphone cannot be opened ({' '.join(str(error).split())}). Choose a --device "
            "from: python -m sounddevice"
        ) from error
    try:
        yield source
    finally:
        recorder.close()
        if overflowed.is_set():
            _logger.warning(
                "the computer fell behind and lost some audio, so later notes are early."
            )


def _find_device(devices: Sequence[Mapping[str, Any]], name: str) -> int | str:
    """Windows lists a microphone once for each of its sound systems, of which we take the first."""
    inputs = [device for device in devices if device["max_input_channels"]]
    found = [device for device in inputs if device["name"].lower() == name.lower()]
    found = found or [
        d for d in inputs if all(w in d["name"].lower() for w in name.lower().split())
    ]
    found = [device for device in found if device["hostapi"] == found[0]["hostapi"]]
    return found[0]["index"] if len(found) == 1 else name  # sounddevice then says what is wrong


def _read_wav_header(start: bytes, pipe: io.BufferedReader) -> tuple[int, int, str, int | None]:
    """The rate, the channels, the type of a sample, and the bytes of audio if they are known."""
    first = io.BytesIO(start)
    rewound: Any = SimpleNamespace(read=lambda n: (x := first.read(n)) + pipe.read(n - len(x)))
    try:
        header = wave.Wave_read(rewound)
        dtype = _WAV_TYPES[header.getsampwidth()]
    except (wave.Error, EOFError, KeyError, RuntimeError) as error:
        raise InputError(
            "standard input is a WAV file that is damaged, or not plain PCM of 8, 16 or 32 bits. "
            "Send raw samples, or use countem transcribe FILE."
        ) from error
    size = header.getnframes() * header.getnchannels() * header.getsampwidth()
    # A program that writes to a pipe cannot know the size, and gives 0 or about 2 or 4 GB.
    return header.getframerate(), header.getnchannels(), dtype, size if 0 < size < 2e9 else None
