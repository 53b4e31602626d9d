"""Which decoder a file needs, and whether it has all the samples that it declares.

libsndfile reads a truncated file without complaint and does not say how long it should have been,
so the declared size of its formats is looked up here. `ffmpeg.measure` checks the other formats.
"""

import os
import re
from typing import BinaryIO, Literal, NamedTuple

from countem_tf.audio.faults import CONVERT, FETCH_AGAIN, AudioFault, truncated

_NOT_AUDIO = {
    rb"version https://git-lfs": "is a Git LFS pointer. Fetch the audio with `git lfs pull`.",
    rb"/annex/objects/": "is a git-annex pointer. Fetch the audio with `git annex get`.",
    rb"MThd|RIFF....RMID": "is MIDI, not audio. Give a recording.",
    rb"(?i)(\xef\xbb\xbf)?(#EXTM3U|\[playlist\]|ffconcat)": "is a playlist. Give its recordings.",
    rb"PK\x03\x04|\x1f\x8b": "is an archive, not audio. Unpack it.",
    rb"(?i)\s*<(!doctype html|html)": f"is a web page, not audio. {FETCH_AGAIN}",
}
# MPEG audio, also inside a WAV, must not reach libsndfile, whose decoder prints its faults from C.
_FOR_LIBSNDFILE = (
    rb"(RIF[FX]|RF64)....WAVE(?!.*fmt ..\0\0[\x50\x55]\0)|riff|FORM|caff|OggS|fLaC|\.snd|NIST"
)
_HEAD_BYTES = 4096


class _Layout(NamedTuple):
    """How a container lays out its chunks."""

    first_chunk: int
    byte_order: Literal["little", "big"]
    id_bytes: int = 4
    size_bytes: int = 4
    alignment: int = 2
    size_includes_header: bool = False


_LAYOUTS = {
    b"RIFF": _Layout(12, "little"),
    b"RF64": _Layout(12, "little"),
    b"RIFX": _Layout(12, "big"),
    b"FORM": _Layout(12, "big"),
    b"caff": _Layout(8, "big", size_bytes=8, alignment=1),
    b"riff": _Layout(40, "little", 16, 8, 8, size_includes_header=True),  # Wave64
}
_MAX_CHUNKS = 1000
# Some writers count the header among the samples.
_SIZE_SLACK_BYTES = 64
# A longer tail after the samples is neither padding nor a stray tag.
_TRAILER_BYTES = 1 << 16
_MAX_OGG_PAGE_BYTES = 65_307


class Plan(NamedTuple):
    """How to decode a file."""

    #: Whether to try libsndfile before FFmpeg.
    uses_libsndfile: bool
    #: Set where FFmpeg may guess wrong: it takes anything behind large cover art for MP3.
    demuxer: str | None = None
    #: A WAV whose recorder stopped before it wrote the true size, so that the samples run on.
    is_unfinished: bool = False
    #: The sound track's number, from 1; or 0 for the one that a player would choose.
    track: int = 0


def inspect(stream: BinaryIO) -> Plan:
    """Judges a file by its content. Raises an `AudioFault`."""
    size = stream.seek(0, os.SEEK_END)
    if not size:
        raise AudioFault(f"the file is empty. {FETCH_AGAIN}")
    start = _after_tags(stream)
    head = _read(stream, start, _HEAD_BYTES)
    for pattern, fault in _NOT_AUDIO.items():
        if re.match(pattern, head, re.DOTALL):
            raise AudioFault(fault)
    magic = head[:4]
    if magic == b"RIFF" and head[8:12] == b"WAVE" and size > (1 << 32) + 8:
        raise AudioFault("is a WAV of over 4 GB, the format's limit. Save it as FLAC or RF64.")
    if magic == b"OggS":
        _check_ogg(stream, size, serial=head[14:18])
    if chunk := _sample_chunk(stream, head, start, size):
        offset, declared = chunk
        _check_size(declared, size - offset)
        if magic in (b"RIFF", b"RF64") and _runs_on(stream, offset, declared, size):
            return Plan(uses_libsndfile=False, is_unfinished=True)
    if re.match(rb"\xff[\xf0\xf1\xf8\xf9]", head):
        return Plan(uses_libsndfile=False, demuxer="aac")
    if magic == b"fLaC" and start:  # libsndfile cannot seek behind a large tag
        return Plan(uses_libsndfile=False, demuxer="flac")
    return Plan(bool(re.match(_FOR_LIBSNDFILE, head, re.DOTALL)))


def _read(stream: BinaryIO, offset: int, count: int) -> bytes:
    stream.seek(offset)
    return stream.read(count)


def _after_tags(stream: BinaryIO) -> int:
    """The offset after any ID3v2 tags at the start of a file."""
    at = 0
    while len(header := _read(stream, at, 10)) == 10 and header.startswith(b"ID3"):
        at += sum(byte << 7 * place for place, byte in enumerate(reversed(header[6:])))
        at += 20 if header[5] & 0x10 else 10
    return at


def _sample_chunk(stream: BinaryIO, head: bytes, start: int, size: int) -> tuple[int, int] | None:
    """Where the samples begin and how many bytes of them are declared, if the format says."""
    if head.startswith(b".snd"):
        return int.from_bytes(head[4:8], "big"), int.from_bytes(head[8:12], "big")
    if (layout := _LAYOUTS.get(head[:4])) is None:
        return None
    at, header_bytes = start + layout.first_chunk, layout.id_bytes + layout.size_bytes
    for _ in range(_MAX_CHUNKS):
        if at + header_bytes > size:
            break
        header = _read(stream, at, header_bytes)
        declared = int.from_bytes(header[layout.id_bytes :], layout.byte_order)
        declared = max(declared - header_bytes * layout.size_includes_header, 0)
        if header.startswith((b"data", b"SSND")):
            if head.startswith(b"RF64"):
                declared = int.from_bytes(head[28:36], "little")
            return at + header_bytes, declared
        at += header_bytes + declared + -declared % layout.alignment
    return None


def _check_size(declared: int, available: int) -> None:
    # A program that writes to a pipe cannot go back, and declares about the most that it can.
    limits = (0x7F000000, 1 << 31, 1 << 32, 1 << 63, 1 << 64)
    is_placeholder = any(abs(declared - limit) <= 1 << 13 for limit in limits)
    if declared > available + _SIZE_SLACK_BYTES and not is_placeholder:
        raise truncated(f"{max(available, 0):,} of its {declared:,} bytes of samples are there")


def _runs_on(stream: BinaryIO, offset: int, declared: int, size: int) -> bool:
    """Whether more samples follow a WAV's declared ones, rather than a chunk or a tag."""
    end = offset + declared
    if size - end <= (_TRAILER_BYTES if declared else 0):
        return False
    header = _read(stream, end, 9).removeprefix(b"\0" * (end % 2))
    fits = end + 8 + int.from_bytes(header[4:8], "little") <= size
    return not (header.startswith(b"ID3") or (fits and re.match(rb"[\w ]{4}", header)))


def _check_ogg(stream: BinaryIO, size: int, serial: bytes) -> None:
    """Ogg declares no length, so its last page must be whole. Voice messages lack the end mark."""
    tail = _read(stream, max(size - 2 * _MAX_OGG_PAGE_BYTES, 0), 2 * _MAX_OGG_PAGE_BYTES)
    page = tail[max(tail.rfind(b"OggS"), 0) :]
    is_page = page.startswith(b"OggS") and len(page) >= 27
    if not is_page or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]]):
        raise truncated("its last page is incomplete")
    if page[14:18] != serial:
        raise AudioFault(f"holds several Ogg streams, of which only one can be read. {CONVERT}")
