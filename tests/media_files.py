"""Recordings as phones and browsers write them, encoded with PyAV."""

from fractions import Fraction

import av
import numpy as np


def write_media(
    path, samples, rate_hz, muxer, codec, *, video=None, start_s=0, gap=None, tags=(), **options
):
    """`samples` is `[samples]`, or `None` for no sound. `gap` is a start and a length, in s."""
    with av.open(str(path), "w", muxer, options) as container:
        container.metadata.update(tags)
        picture = video and container.add_stream(video, 10, width=32, height=32)
        sound = None
        if samples is not None:
            # At 44.1 kHz and 128 kbit/s, PyAV 19's MP3 encoder fails on silence.
            bit_rate = 96_000 if codec == "libmp3lame" else 128_000
            sound = container.add_stream(codec, rate_hz, layout="stereo", bit_rate=bit_rate)
        if picture:
            for index in range(10):
                frame = av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8))
                frame.pts = index
                container.mux(picture.encode(frame))
            container.mux(picture.encode())
        if sound:
            frame = av.AudioFrame.from_ndarray(np.float32([samples, samples]), "fltp", "stereo")
            frame.sample_rate, frame.time_base = rate_hz, Fraction(1, rate_hz)
            frame.pts = round(start_s * rate_hz)
            for packet in [*sound.encode(frame), *sound.encode()]:
                if not gap or not 0 <= packet.pts * packet.time_base - gap[0] < gap[1]:
                    container.mux(packet)
    return path


def write_tracks(path, tracks, rate_hz, *, default=None, codec="flac"):
    """A sound track for each `[channels, samples]`. `default` is the index that players take."""
    with av.open(str(path), "w") as container:
        layouts = [("mono", "stereo")[len(samples) - 1] for samples in tracks]
        sounds = [container.add_stream(codec, rate_hz, layout=layout) for layout in layouts]
        if default is not None:
            sounds[default].disposition = av.stream.Disposition.default.value
        for sound, layout, samples in zip(sounds, layouts, tracks, strict=True):
            frame = av.AudioFrame.from_ndarray(np.float32(samples), "fltp", layout)
            frame.sample_rate, frame.time_base, frame.pts = rate_hz, Fraction(1, rate_hz), 0
            container.mux([*sound.encode(frame), *sound.encode()])
    return path
