"""Recordings decoded once, and kept on disk in a form that can be read from any sample.

A cache file is a header and then 16-bit samples at 16 kHz, scaled to the recording's peak, so that
a quiet recording loses no more than a loud one.
"""

import hashlib
import os
import re
import struct
import tempfile
import threading
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from countem_tf.audio import level, read, tfio
from countem_tf.errors import InputError
from countem_tf.system.atomic import atomic_path, write_text

_DECODERS = {"soundfile": read.decode_audio, "tfio": tfio.decode_audio}

_MAGIC = b"CountEM\x01"  # the last byte is the layout's version
_DECODING_VERSION = 2  # raise it when a file would be decoded differently
# Magic, samples, the value of one step, level, key, CRC-32 of the samples.
_FIELDS = struct.Struct("<8sqdd16sI")
_HEADER_BYTES = _FIELDS.size + 4  # and a CRC-32 of the fields
_PCM = np.dtype("<i2")
_WRITE_SAMPLES = 64 * level.BLOCK_SAMPLES
_SPOOLED_BYTES = 4 << 20
# A smaller file is hashed about as fast as its digest is looked up.
_REMEMBERED_BYTES = 1 << 20
# A file that changed more recently might change again without its times showing it.
_SETTLED_S = 2.0
# Threads that cache two copies of one recording would write the same file.
_LOCKS = [threading.Lock() for _ in range(256)]


@dataclass(frozen=True)
class CachedAudio:
    """A cache file. It holds nothing open, so threads can share it.

    `key` follows the content: it survives a copy, a move or a touch of the recording.
    """

    path: Path
    num_samples: int
    level_rms: float
    key: str
    _step: float
    _checksum: int

    def read(self, start: int, stop: int) -> np.ndarray:
        """Float32 `[stop - start]`, zero beyond both ends of the recording."""
        start, stop = int(start), int(stop)
        samples = np.zeros(max(stop - start, 0), np.float32)
        first, last = max(start, 0), min(stop, self.num_samples)
        if first < last:
            pcm = np.empty(last - first, _PCM)
            try:
                with self.path.open("rb") as stream:
                    stream.seek(_HEADER_BYTES + first * _PCM.itemsize)
                    whole = stream.readinto(pcm.data) == pcm.nbytes
            except OSError as error:
                raise _damaged(self.path, error.strerror) from error
            if not whole:
                raise _damaged(self.path, "cut short")
            np.multiply(pcm, np.float32(self._step), out=samples[first - start : last - start])
        return samples


def cache_audio(
    path: Path, cache_dir: Path, backend: str = "soundfile", sound: str | None = None
) -> CachedAudio:
    """The recording at `path`, decoded now unless `cache_dir` has a whole copy of its content."""
    facts = f"{_file_digest(path, cache_dir)} {backend} {sound or ''}".strip()
    key = hashlib.sha256(facts.encode()).digest()[:16]
    target = cache_dir / f"{key.hex()}-{_DECODING_VERSION}.pcm"
    with _LOCKS[key[0]]:
        with suppress(InputError, OSError):
            cached = open_cached(target)
            if cached.key == key.hex() and _checksum(target) == cached._checksum:
                return cached
        with (
            atomic_path(target, durable=False) as partial_path,  # the checksum shows any damage
            tempfile.SpooledTemporaryFile(_SPOOLED_BYTES, dir=str(cache_dir)) as spool,
        ):
            # The samples wait for their peak, on which the scale depends.
            peak = _DECODERS[backend](path, partial(spool_blocks, spool), sound)
            spool.seek(0)
            chunks = iter(partial(spool.read, 4 * _WRITE_SAMPLES), b"")
            _write(partial_path, (np.frombuffer(chunk, np.float32) for chunk in chunks), peak, key)
        return open_cached(target)


def store_audio(path: Path, samples: np.ndarray) -> CachedAudio:
    """Writes `[samples]`, mono at 16 kHz, as the cache file `path`."""
    samples = np.ascontiguousarray(samples, np.float32)
    peak = _peak(samples)
    if samples.ndim != 1 or not np.isfinite(peak):
        raise ValueError(f"{path}: samples must be finite and mono, got shape {samples.shape}")
    blocks = (samples[at : at + _WRITE_SAMPLES] for at in range(0, len(samples), _WRITE_SAMPLES))
    with atomic_path(path) as partial_path:
        _write(partial_path, blocks, peak, hashlib.sha256(samples.data).digest()[:16])
    return open_cached(path)


def open_cached(path: Path) -> CachedAudio:
    """An existing cache file. Its header and its length are checked, but not its samples."""
    try:
        with path.open("rb") as stream:
            header = stream.read(_HEADER_BYTES)
            size = stream.seek(0, os.SEEK_END)
    except OSError as error:
        raise _damaged(path, error.strerror) from error
    fields = header[: _FIELDS.size]
    if len(header) < _HEADER_BYTES or header != _sealed(fields) or not header.startswith(_MAGIC):
        raise _damaged(path, "damaged, or of another version")
    _, num_samples, step, level_rms, key, checksum = _FIELDS.unpack(fields)
    if size != _HEADER_BYTES + num_samples * _PCM.itemsize:
        raise _damaged(path, "cut short")
    return CachedAudio(path, num_samples, level_rms, key.hex(), step, checksum)


def _damaged(path: Path, cause: str | None) -> InputError:
    return InputError(
        f"{path}: this audio cache file is unusable ({cause}). Run the command again."
    )


def _sealed(fields: bytes) -> bytes:
    return fields + zlib.crc32(fields).to_bytes(4, "little")


def _peak(samples: np.ndarray) -> float:
    return float(max(samples.max(initial=0), -samples.min(initial=0)))


def spool_blocks(spool: IO[bytes], blocks: Iterator[np.ndarray]) -> float:
    """Replaces the file's content with the blocks, and returns their peak."""
    spool.seek(0)
    spool.truncate()
    peak = 0.0
    for block in blocks:
        spool.write(block.data)
        peak = max(peak, _peak(block))
    return peak


def _write(path: Path, blocks: Iterable[np.ndarray], peak: float, key: bytes) -> None:
    step = max(peak / np.iinfo(_PCM).max, float(np.finfo(np.float32).tiny))
    levels, num_samples, checksum = [np.zeros(0)], 0, 0
    with path.open("wb") as stream:
        stream.seek(_HEADER_BYTES)
        for block in blocks:
            pcm = np.rint(block / np.float32(step)).astype(_PCM)
            stream.write(pcm.data)
            checksum = zlib.crc32(pcm.data, checksum)
            levels.append(level.block_levels(block))
            num_samples += len(block)
        level_rms = level.blocks_to_level(np.concatenate(levels))
        stream.seek(0)
        stream.write(_sealed(_FIELDS.pack(_MAGIC, num_samples, step, level_rms, key, checksum)))


def _checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as stream:
        stream.seek(_HEADER_BYTES)
        while chunk := stream.read(1 << 20):
            checksum = zlib.crc32(chunk, checksum)
    return checksum


def _file_digest(path: Path, cache_dir: Path) -> str:
    """The SHA-256 of a file, remembered for as long as nothing about the file changes."""
    try:
        if not path.is_file():  # opening a pipe would wait for ever
            read.check_audio(path)
        with path.open("rb") as stream:
            status = os.fstat(stream.fileno())
            # The change time, unlike the modification time, cannot be set back. Windows has none,
            # so a few of the bytes are part of the stamp too.
            facts = (status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)
            stamp = hashlib.sha256(repr((path.resolve(), facts)).encode())
            for eighth in range(8):
                stream.seek(status.st_size * eighth // 8)
                stamp.update(stream.read(4096))
            memo = cache_dir / "digests" / stamp.hexdigest()[:32]
            with suppress(OSError, UnicodeError):
                if re.fullmatch("[0-9a-f]{64}", digest := memo.read_text(encoding="ascii")):
                    return digest
            settled = time.time() - max(status.st_mtime, status.st_ctime) > _SETTLED_S
            stream.seek(0)
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        read.check_audio(path)  # has the better words for most causes
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the disk.") from error
    if settled and status.st_size > _REMEMBERED_BYTES:
        with suppress(InputError):  # it only saves time
            write_text(memo, digest)
    return digest
