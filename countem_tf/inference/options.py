"""The settings of transcription that a user can change. Checking them needs no TensorFlow."""

import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from countem_tf.errors import InputError
from countem_tf.notes import HIGHEST_PITCH, LOWEST_PITCH
from countem_tf.scores.cells import name_to_pitch, to_number
from countem_tf.scores.parts import to_names

MAX_TUNING_CENTS = 200
#: Half of the front end's longest window.
LEAST_LOOKAHEAD_S = 0.128
_MOST_LOOKAHEAD_S = 60
_MOST_MIN_NOTE_S = 10
THRESHOLD_HELP = (
    "How sure of an onset the model must be, between 0 and 1; lower finds more notes. "
    "Default: the model's own."
)
SOUND_HELP = (
    "Which sound to hear: left, right, channel3, track2, or several as in track2,left. "
    "Default: all channels but timecode, of the first track that is not silent."
)
SEPARATE_HELP = "Give each part its own MIDI track, and a column in the CSV."
PARTS_HELP = "Keep only these of the model's parts, as A,B."
TUNING_HELP = "How far the recordings lie above A440; -101 is A415. Default: followed in each."


@dataclass(frozen=True)
class NoteOptions:
    """Which notes to keep, and whether to find bends and the pedal. Build with `of`."""

    bends: bool
    monophonic: bool
    lowest_pitch: int
    highest_pitch: int
    min_note_seconds: float
    separate: bool
    parts: tuple[str, ...]
    pedal: bool

    @property
    def needs_parts(self) -> bool:
        return self.separate or bool(self.parts)

    @classmethod
    def of(
        cls,
        bends: bool = False,
        monophonic: bool = False,
        lowest_pitch: int | str | None = None,
        highest_pitch: int | str | None = None,
        min_note_seconds: float | None = None,
        separate: bool = False,
        parts: str | Iterable[str] = (),
        pedal: bool = False,
    ) -> "NoteOptions":
        """Checks the values. A pitch is a MIDI number or a name."""
        lowest = _to_pitch(lowest_pitch, "lowest_pitch", LOWEST_PITCH)
        highest = _to_pitch(highest_pitch, "highest_pitch", HIGHEST_PITCH)
        if max(lowest, LOWEST_PITCH) > min(highest, HIGHEST_PITCH):
            raise InputError(
                f"no key lies between --lowest_pitch={lowest} and --highest_pitch={highest}. "
                f"The keys are {LOWEST_PITCH} (A0) to {HIGHEST_PITCH} (C8)."
            )
        advice = f"0 to {_MOST_MIN_NOTE_S} seconds, such as 0.1"
        _check(min_note_seconds, "min_note_seconds", lambda s: 0 <= s <= _MOST_MIN_NOTE_S, advice)
        limits = lowest, highest, min_note_seconds or 0.0
        of_parts = bool(separate), to_names(parts)
        return cls(bool(bends), bool(monophonic), *limits, *of_parts, bool(pedal))


def check_onset_threshold(threshold: float | None) -> None:
    """`None` stands for the model's own threshold."""
    _check(threshold, "onset_threshold", lambda value: 0 < value < 1, "a number between 0 and 1")


def check_tuning_cents(cents: float | None) -> None:
    """`None` stands for each recording's own, estimated."""
    advice = f"-{MAX_TUNING_CENTS} to {MAX_TUNING_CENTS}: 0 is A440, 8 is A442 and -101 is A415"
    _check(cents, "tuning_cents", lambda value: abs(value) <= MAX_TUNING_CENTS, advice)


def check_lookahead(seconds: float | None) -> None:
    """`None` stands for all that the model can use."""
    least, most = LEAST_LOOKAHEAD_S, _MOST_LOOKAHEAD_S
    _check(seconds, "lookahead_seconds", lambda s: least <= s <= most, f"{least} to {most}")


def _to_pitch(value: object, name: str, default: int) -> int:
    if value is None:
        return default
    if (pitch := to_number(str(value))) is None:
        pitch = name_to_pitch(str(value))
    if pitch is None or pitch not in range(128):
        raise InputError(
            f"--{name}={value} is no pitch. Give a name such as E2, or a MIDI number such as 40."
        )
    return int(pitch)


def _check(value: float | None, name: str, is_valid: Callable[[float], bool], advice: str) -> None:
    if value is None:
        return
    if not isinstance(value, numbers.Real) and getattr(value, "ndim", None) != 0:
        raise InputError(f"{name} is a {type(value).__name__}. Give a number.")
    if not is_valid(value):
        raise InputError(f"--{name}={value:g} is out of range. Give {advice}.")
