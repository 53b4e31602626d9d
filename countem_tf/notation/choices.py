"""What a user may say about how notes are written. Checking it needs no TensorFlow."""

import numbers
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from countem_tf.errors import InputError
from countem_tf.notation.beats import Beats, Meter, read_beats
from countem_tf.notation.keys import Key, parse_key
from countem_tf.notation.staves import INSTRUMENTS

_TEMPOS_BPM = 20, 400
_SIGNS = {"C": "4/4", "C|": "2/2", "¢": "2/2"}


@dataclass(frozen=True)
class Choices:
    """Each is None where the notes are to decide. Build with `of`."""

    meter: Meter | None
    tempo_bpm: float | None
    key: Key | None
    instrument: str | None
    beats_file: Path | None
    beats: Beats | None

    @classmethod
    def of(
        cls,
        meter: str | None = None,
        tempo: float | None = None,
        key: str | None = None,
        instrument: str | None = None,
        beats_file: str | os.PathLike[str] | None = None,
    ) -> "Choices":
        """Checks the values, and reads the beats."""
        least, most = _TEMPOS_BPM
        if tempo is not None and not (isinstance(tempo, numbers.Real) and least <= tempo <= most):
            raise InputError(
                f"--tempo={tempo} is not valid. Give {least} to {most} beats a minute."
            )
        if instrument not in (None, *INSTRUMENTS):
            raise InputError(f"--instrument={instrument} is none of {', '.join(INSTRUMENTS)}.")
        signature = None if meter is None else _parse_meter(str(meter))
        path = None if beats_file is None else Path(beats_file).expanduser()
        beats = path and _read_in_meter(path, signature)
        return cls(
            signature, tempo, None if key is None else parse_key(str(key)), instrument, path, beats
        )


def _parse_meter(text: str) -> Meter:
    plain = "".join(text.split()).upper()
    match = re.fullmatch("([2-9]|1[0-6]|18|24)/(2|4|8|16)", _SIGNS.get(plain, plain))
    if not match:
        raise InputError(f"--meter={text} is no time signature. Give one such as 3/4 or 6/8.")
    return Meter(int(match[1]), int(match[2]))


def _read_in_meter(path: Path, meter: Meter | None) -> Beats:
    """A file may count the six eighths of 6/8. With any other count, `meter` draws the bars."""
    beats = read_beats(path)
    if len(beats.time_s) < 2:
        raise InputError(f"{path}: has one beat. Give a row for each beat of the music.")
    counts = np.diff(np.flatnonzero(beats.place == 1))
    if meter is None or not len(counts) or (count := np.bincount(counts).argmax()) == meter.beats:
        return beats
    if count == meter.count and beats.place.all():
        return Beats(beats.time_s[beats.place % 3 == 1], beats.place[beats.place % 3 == 1] // 3 + 1)
    return replace(beats, place=np.zeros_like(beats.place))
