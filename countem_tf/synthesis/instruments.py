"""The instruments that are rendered, and what a source of their sound must offer."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from countem_tf.scores.families import family_of
from countem_tf.synthesis.pedal import NO_PEDAL, Pedal

# Twice the model's rate, so that bending a tone by linear interpolation stays clean.
RENDER_RATE_HZ = 32_000

#: (MIDI pitch, velocity, samples) to a held, unreleased tone `[samples]` at `RENDER_RATE_HZ`.
Voice = Callable[[int, int, int], np.ndarray]


@dataclass(frozen=True)
class Instrument:
    """`programs` are General MIDI's, from 0; a repeated one is drawn more often."""

    family: str  # struck, plucked, bowed, blown or sung
    programs: tuple[int, ...]
    lowest_pitch: int
    highest_pitch: int
    #: The widest vibrato: of its pitch to each side, and of its partials from trough to crest.
    vibrato_semitones: float = 0.0
    tremolo_db: float = 0.0
    #: The pitches of strings that ring in sympathy.
    open_strings: tuple[int, ...] = ()
    #: How its pedal moves in this clip. A note rings on under it, but ends with its key.
    pedal: Pedal = NO_PEDAL

    @property
    def part(self) -> str:
        """The one of `FAMILIES` that its first program belongs to, or "" if that is not known."""
        return family_of(self.programs[0]) if self.programs else ""

    @property
    def decays(self) -> bool:
        """Whether a held note dies away."""
        return self.family in ("struck", "plucked")


PIANO = Instrument("struck", (0, 0, 0, 0, 1, 1, 2, 3), 21, 108)
ELECTRIC_PIANO = Instrument("struck", (4, 5, 7), 28, 100, tremolo_db=12)
KEYBOARDS = (
    ELECTRIC_PIANO,
    Instrument("plucked", (6,), 29, 89),
    Instrument("plucked", (46, 46, 46, 15), 29, 96),
    Instrument("struck", (8, 11, 11, 12), 48, 96, tremolo_db=18),
    *[Instrument("blown", (19, 20, 21, 23), 36, 96, tremolo_db=14)] * 2,
)
GUITAR = Instrument(
    "plucked", (24, 24, 24, 25, 25, 25, 25, 26, 27), 40, 86, 0.15, 4, (40, 45, 50, 55, 59, 64)
)
BASS = Instrument("plucked", (32, 33, 34, 35), 28, 62)
OTHER_PLUCKED = Instrument("plucked", (45, 104, 105, 106, 107, 28, 29), 43, 88, 0.2, 10)
VIOLIN = Instrument("bowed", (40, 40, 40, 41, 110), 55, 100, 0.45, 14, (55, 62, 69, 76))
BOWED = (
    VIOLIN,
    Instrument("bowed", (41,), 48, 86, 0.4, 14, (48, 55, 62, 69)),
    Instrument("bowed", (42,), 36, 79, 0.35, 14, (36, 43, 50, 57)),
    Instrument("bowed", (43,), 28, 62, 0.25, 10),
    Instrument("bowed", (48,), 36, 93, 0.1, 6),
)
FLUTE = Instrument("blown", (73, 73, 72, 74, 75), 60, 98, 0.2, 20)
BLOWN = (
    FLUTE,
    Instrument("blown", (68, 69), 55, 89, 0.2, 14),
    Instrument("blown", (71,), 50, 91, 0.05, 8),
    Instrument("blown", (64, 65, 22), 51, 86, 0.3, 15),
    Instrument("blown", (65, 66, 66, 67), 42, 76, 0.3, 15),
    Instrument("blown", (70,), 34, 72, 0.15, 12),
    Instrument("blown", (56, 56, 59), 54, 84, 0.15, 12),
    Instrument("blown", (57, 60), 38, 75, 0.1, 8),
    Instrument("blown", (58,), 28, 60, 0.05, 6),
)
SUNG = (
    Instrument("sung", (52, 53, 54), 55, 84, 0.8, 15),
    Instrument("sung", (52, 53, 54), 40, 69, 0.7, 15),
)
SUSTAINED = (*BOWED, *BLOWN, *SUNG)
INSTRUMENTS = (PIANO, *KEYBOARDS, GUITAR, BASS, OTHER_PLUCKED, *SUSTAINED)

# The first that matches counts.
_PROGRAMS_BY_NAME = {
    r"electric.?piano|rhodes|wurlitzer": (4, 5),
    r"piano|klavier": (0, 1, 2, 3),
    r"bass.?(electric|guitar|plucked)|electric.?bass": (32, 33, 34, 35),
    r"guitar|gitarre": (24, 25, 26, 27),
    r"banjo|mandolin|ukulele": (105,),
    r"harpsichord|cembalo": (6,),
    r"harp\b": (46,),
    r"xylophone|marimba|vibraphone": (11, 12),
    r"organ|harmonium|accordion": (19, 20, 21),
    r"bassoon|fagott": (70,),
    r"contrabass|double.?bass": (43,),
    r"cello": (42,),
    r"violin|viola|fiddle|erhu": (40, 41),
    r"flute|recorder": (73,),
    r"oboe": (68,),
    r"clarinet": (71,),
    r"sax": (64, 65, 66),
    r"trumpet": (56,),
    r"trombone|horn": (57, 60),
    r"tuba": (58,),
    r"voice|vocal|choir": (52, 53, 54),
}


def programs_named(name: str) -> tuple[int, ...]:
    """The General MIDI programs of an instrument's name; none if it is unknown."""
    named = (p for words, p in _PROGRAMS_BY_NAME.items() if re.search(words, name, re.IGNORECASE))
    return next(named, ())
