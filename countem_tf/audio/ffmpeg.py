"""MP3, and what phones and browsers record, decoded by the FFmpeg in PyAV's wheels.

FFmpeg gets an open file and a list of plain containers, so it follows no playlist or address.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import av
import numpy as np

from countem_tf.audio.containers import Plan
from countem_tf.audio.faults import CONVERT, FETCH_AGAIN, GIVE_AUDIO, AudioFault, truncated
from countem_tf.audio.file import BLOCK_VALUES, AudioFile

_OPTIONS = {
    "format_whitelist": "aac,aiff,amr,asf,avi,caf,flac,matroska,mov,mp3,mpegts,ogg,wav",
    "protocol_whitelist": "none",
}
#: Containers whose timestamps place the sound. In the others, the samples just follow each other.
_TIMED = ("mov", "matroska", "mpegts")
# Timestamps jitter by less. A longer gap is a dropout, and is filled so that no later note moves.
_LEAST_GAP_S = 0.1
# The limit for one gap, and for how far all gaps together may outlast the sound.
_MOST_GAP_S = 600
# A stream that starts later than this was cut from a longer one, and is not padded with silence.
_MOST_LEAD_IN_S = 60
# A muxer that writes to a pipe may declare an absurd length in place of none.
_MOST_DECLARED_S = 1e6
# A declared length may include the encoder's delay and padding.
_SLACK_S = 0.2
# The delays of FFmpeg's AAC encoder, which signs its first frame, and of LAME with its decoder.
_AAC_DELAY_SAMPLES, _MP3_DELAY_SAMPLES = 1024, 1105
# An MP3 declares its number of frames, if at all, in a silent first frame.
_MP3_FRAME_COUNT = re.compile(
    rb"(?s)(?:(?:Xing|Info)\0\0\0[\x01\x03\x07\x0f]|VBRI\0\x01.{8})(....)"
)
_MAX_MP3_FRAME_BYTES = 1441
# The second number of an iTunSMPB tag is the encoder's delay.
_ITUNES_DELAY = re.compile(r"(?i)\s*\w+ +0*([\da-f]{1,4}) ")
# Cover art can pass for a frame or two of another sample rate, but not for more in a row.
_MOST_STRAY_FRAMES = 3
_UNDECODABLE = f"is truncated, damaged or copy-protected: its sound does not decode. {FETCH_AGAIN}"


def measure(path: Path, plan: Plan) -> AudioFile:
    """Finds where the packets end, without decoding them, and refuses a file that ends early."""
    with _opened(path, plan) as (container, track, kind):
        packets = _packets(container, kind, track)
        decoded = ((p, f) for p in packets if p.stream is track for f in _frames(p, kind))
        if (opening := next(decoded, None)) is None:
            raise AudioFault(_UNDECODABLE)
        first, frame = opening
        duration_s = float((track.duration or 0) * track.time_base)
        declared_s, slack_s = duration_s * (kind in ("mov", "caf", "flac")), _SLACK_S
        if kind == "mp3":
            frame_s = float(first.duration * track.time_base)
            declared_s, slack_s = frame_s * _mp3_frame_count(path, first.pos), 2.5 * frame_s
        if kind in ("mov", "mp3") and declared_s > 1:  # both can seek exactly, which saves time
            container.seek(round((min(declared_s, duration_s) - 1) / track.time_base), stream=track)
            packets = _packets(container, kind, track)
        elif kind == "aac":  # it declares no length, so a cut shows only as a frame that fails
            packets = (packet for packet in packets for _ in packet.decode())
        ends_s = _ends_s(itertools.chain([first], packets))
        # Other containers declare one length for all their tracks.
        expected_s = declared_s or _streamed_duration_s(path, kind)
        found_s = ends_s[track.index] if declared_s else max(ends_s.values(), default=0)
        if found_s < expected_s - slack_s:
            raise truncated(f"it ends before the {expected_s:.1f} s that it declares")
        seconds = ends_s[track.index] - _origin_s(container, kind)
        if declared_s and abs(seconds - duration_s) < _SLACK_S:
            seconds = duration_s  # which leaves out the encoder's padding
        declared_s = max(min(declared_s, seconds) - _itunes_delay_s(container, kind, track), 0)
        number, *others = _sound_tracks(container, plan)
        shape = frame.sample_rate, frame.layout.nb_channels
    blocks = partial(_blocks, path, plan, *shape)
    other_tracks = {n: partial(measure, path, plan._replace(track=n)) for n in others}
    return AudioFile(*shape, seconds, declared_s, blocks, track=number, other_tracks=other_tracks)


def _blocks(path: Path, plan: Plan, rate_hz: int, channels: int) -> Iterator[np.ndarray]:
    frames, values = [], 0
    for frame in _decode(path, plan, rate_hz, channels):
        frames.append(frame)
        if (values := values + frame.size) >= BLOCK_VALUES:
            yield np.concatenate(frames)
            frames, values = [], 0
    if values:
        yield np.concatenate(frames)


def _decode(path: Path, plan: Plan, rate_hz: int, channels: int) -> Iterator[np.ndarray]:
    """Float32 `[samples, channels]`, a frame at a time, from time 0, without the codec's delay."""
    position = 0  # of the next sample; below 0 while the delay is being dropped
    sounded = strays = 0
    with _opened(path, plan) as (container, track, kind):
        to_float: Any = av.AudioResampler("flt")
        packets = (p for p in _packets(container, kind, track) if p.stream is track)
        opening = list(itertools.islice(packets, 2))
        origin_s = _origin_s(container, kind)
        delay = _delay(container, kind, opening, origin_s, rate_hz)
        frames = (f for p in itertools.chain(opening, packets) for f in _frames(p, kind))
        for frame in frames:
            is_stray = (frame.sample_rate, frame.layout.nb_channels) != (rate_hz, channels)
            if (strays := strays + 1 if is_stray else 0) > _MOST_STRAY_FRAMES:
                raise AudioFault(
                    "changes its sample rate or channels on the way, as joined files do. "
                    "Give the parts separately."
                )
            if is_stray:
                continue
            due = position if sounded else -delay
            if kind in _TIMED and frame.time is not None:
                due = round((frame.time - origin_s) * rate_hz) - delay
            if max(due - position, due - 2 * sounded) > _MOST_GAP_S * rate_hz:
                raise AudioFault(f"is damaged: its timestamps jump. {FETCH_AGAIN}")
            if not sounded or due - position > _LEAST_GAP_S * rate_hz:
                for start in range(max(position, 0), due, rate_hz):
                    yield np.zeros((min(rate_hz, due - start), channels), np.float32)
                position = due
            for converted in to_float.resample(frame):
                values = np.frombuffer(converted.planes[0], np.float32)  # quicker than to_ndarray
                samples = values[: converted.samples * channels].reshape(-1, channels)
                yield samples[max(-position, 0) :]
                position += len(samples)
                sounded += len(samples)


@contextmanager
def _opened(path: Path, plan: Plan) -> Iterator[tuple[Any, Any, str]]:
    """The container, the sound track, and the demuxer's name."""
    with path.open("rb") as file:

        def seek(offset: int, whence: int) -> int:
            with suppress(OSError, ValueError):  # a damaged offset, whose error PyAV would print
                return file.seek(offset, whence)
            return -1

        # Without a name, FFmpeg goes by the content alone.
        content: Any = SimpleNamespace(read=file.read, seek=seek, tell=file.tell)
        options = _OPTIONS | ({"ignore_length": "1"} if plan.is_unfinished else {})
        try:
            container = av.open(content, "r", plan.demuxer, options)
        except (av.FFmpegError, OSError, OverflowError) as error:
            file.seek(4)
            if file.read(4) == b"ftyp":
                raise truncated("it has no index, as if its recording never finished") from error
            raise AudioFault(f"is not audio, or is truncated or damaged. {GIVE_AUDIO}") from error
        with container:
            try:
                track, *_ = _sound_tracks(container, plan).values()
                yield container, track, container.format.name.split(",")[0]
            except (av.FFmpegError, ValueError, OSError, OverflowError) as error:
                raise AudioFault(_UNDECODABLE) from error


def _sound_tracks(container: Any, plan: Plan) -> dict[int, Any]:
    """Those that can be decoded, by number: first the plan's, then as a player would choose."""
    tracks = container.streams.audio
    if not tracks:
        kind = "is a video with" if container.streams.video else "has"
        raise AudioFault(f"{kind} no sound track. Give a recording with sound.")
    tags = {tag for holder in (container, *tracks) for tag in holder.metadata}
    if tags & {"enc_key_id", "ASF_Protection_Type"}:
        raise AudioFault("is copy-protected (DRM). Give an unprotected recording.")
    decodable = [(n, track) for n, track in enumerate(tracks, 1) if track.cctx is not None]
    if not decodable:
        raise AudioFault(f"is copy-protected, or has an encoding that is unknown. {CONVERT}")
    default = av.stream.Disposition.default
    return dict(
        sorted(decodable, key=lambda x: (x[0] != plan.track, not x[1].disposition & default))
    )


def _packets(container: Any, kind: str, track: Any) -> Iterator[Any]:
    """The packets of all tracks. A whole MP3 or WAV may end in a short one."""
    for packet in container.demux():
        if packet.is_corrupt and packet.stream is track and kind not in ("mp3", "wav"):
            raise truncated("a part of its sound is incomplete")
        yield packet


def _frames(packet: Any, kind: str) -> list[Any]:
    """An MP3's tags come as packets that do not decode."""
    try:
        return packet.decode()
    except av.FFmpegError:
        if kind != "mp3" or not packet.stream.cctx.name.startswith("mp3"):
            raise
        return []


def _ends_s(packets: Iterator[Any]) -> dict[int, float]:
    """Each track's end, by its index. A packet of unknown length is as long as the one before."""
    starts: dict[int, int] = {}
    ends_s: dict[int, float] = defaultdict(float)
    for packet in packets:
        if (start := packet.dts if packet.pts is None else packet.pts) is not None:
            index, step = packet.stream.index, packet.time_base
            length = packet.duration or start - starts.get(index, start)
            end_s = (start + length) * step.numerator / step.denominator
            starts[index], ends_s[index] = start, max(end_s, ends_s[index])
    return ends_s


def _mp3_frame_count(path: Path, first_packet_at: int) -> int:
    """0 if none is declared. FFmpeg does not say whether its duration is this or a guess."""
    with path.open("rb") as file:
        file.seek(max(first_packet_at - 3 * _MAX_MP3_FRAME_BYTES, 0))
        match = _MP3_FRAME_COUNT.search(file.read(4 * _MAX_MP3_FRAME_BYTES))
    return int.from_bytes(match[1], "big") if match else 0


def _streamed_duration_s(path: Path, kind: str) -> float:
    """The declared length, or 0. Given a file that can seek, FFmpeg would go by its size."""
    if kind in ("asf", "avi", "matroska"):
        with suppress(av.FFmpegError), path.open("rb") as file:
            pipe: Any = SimpleNamespace(read=file.read)
            container: Any = av.open(pipe, "r", kind, _OPTIONS)
            with container:
                tracks_s = [s.duration * s.time_base for s in container.streams if s.duration]
                seconds = float(max(tracks_s, default=(container.duration or 0) / av.time_base))
                return seconds if seconds < _MOST_DECLARED_S else 0.0
    return 0.0


def _origin_s(container: Any, kind: str) -> float:
    """The timestamp that is the recording's time 0."""
    start_s = (container.start_time or 0) / av.time_base
    return start_s if kind == "mpegts" or start_s > _MOST_LEAD_IN_S else 0.0


def _itunes_delay_s(container: Any, kind: str, track: Any) -> float:
    match = _ITUNES_DELAY.match(container.metadata.get("iTunSMPB", ""))
    return float(int(match[1], 16) * track.time_base) if match and kind == "mov" else 0.0


def _delay(container: Any, kind: str, opening: list[Any], origin_s: float, rate_hz: int) -> int:
    """By how many samples the timestamps are late, as a tag or the encoder's habits tell."""
    track = opening[0].stream
    codec, track_hz = track.cctx.name, track.cctx.rate
    if kind == "mp3" and codec.startswith("mp3") and not track.start_time:
        # After leading padding, FFmpeg takes the frame that declares the length for sound.
        extra = opening[0].duration if _MP3_FRAME_COUNT.search(bytes(opening[0])) else 0
        return _MP3_DELAY_SAMPLES + round(extra * track.time_base * track_hz)
    # A container that allows for the delay starts the track early by it.
    if codec == "aac" and abs((opening[0].pts or 0) * track.time_base - origin_s) < 1e-3:
        usual = _AAC_DELAY_SAMPLES * any(b"Lavc" in bytes(packet) for packet in opening)
        return round(_itunes_delay_s(container, kind, track) * rate_hz) or usual
    if codec in ("wmav1", "wmav2") and container.metadata.get("encoder", "").startswith("Lavf"):
        # The decoder drops two frames, as Microsoft's encoder needs. FFmpeg's adds only one.
        middle_hz = 32_000 if codec == "wmav1" else 22_050
        return -512 if track_hz <= 16_000 else -1024 if track_hz <= middle_hz else -2048
    return 0
