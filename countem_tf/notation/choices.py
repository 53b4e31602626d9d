"""What a user may say about how notes are written. Checking it needs no TensorFlow."""

import numbers
import os
import re
from dataclasses import dataclass
from pathlib import Path

from countem_tf.errors import InputError
from countem_tf.notation.beats import Beats, Meter, read_beats
from countem_tf.notation.keys import Key, parse_key

INSTRUMENTS = ("keyboard", "guitar", "line")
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
        beats = read_beats(path) if path else None
        if beats and len(beats.time_s) < 2:
            raise InputError(f"{path}: has one beat. Give a row for each beat of the music.")
        return cls(
            signature, tempo, None if key is None else parse_key(str(key)), instrument, path, beats
        )


def _parse_meter(text: str) -> Meter:
    plain = "".join(text.split()).upper()
    match = re.fullmatch("([2-9]|1[0-6]|18|24)/(2|4|8|16)", _SIGNS.get(plain, plain))
    if not match:
        raise InputError(f"--meter={text} is no time signature. Give one such as 3/4 or 6/8.")
    return Meter(int(match[1]), int(match[2]))
