"""A score as written: bars, with the notes of all parts and their repeat and jump signs.

Positions and lengths are in quarter notes from the start of the bar.
"""

import enum
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from countem_tf.scores.beats import COMMON_TIME, Meter


class Staff(NamedTuple):
    """Where a note is written. A staff that changes to a TAB clef counts as another one."""

    part: int
    number: str
    is_tab: bool
    name: str  # of the part
    program: int
    is_small: bool = False


@dataclass(frozen=True, slots=True)
class WrittenNote:
    """One notehead, or one stroke of a tremolo. A grace note may start before its bar."""

    start: float
    length: float
    pitch: int  # sounding
    staff: Staff
    voice: str
    is_transposed: bool = False
    ties_on: bool = False  # a tie starts here
    is_tied_to: bool = False  # a tie ends here
    needs_marked_end: bool = False  # its tie binds only to a note marked as a tie's end
    only_on_passes: frozenset[int] = frozenset()
    is_ornamented: bool = False  # by a trill, turn or mordent
    raised: int = 0  # semitones by which it is struck higher, though a tie goes by `pitch`
    doubt: str = ""
    is_left_out: bool = False


@dataclass(frozen=True)
class Jump:
    """A da capo, or a dal segno to the sign of that name."""

    segno: str | None = None
    al_coda: bool = False
    al_fine: bool = False
    #: "D.C. al segno": it is played up to the sign.
    al_segno: bool = False
    #: It names the dance to go back to, as "Menuetto da capo" does. A trio lies between.
    names_dance: bool = False
    #: Given only as text, which may be printed a little before or after its bar line.
    is_words: bool = False
    #: Which of several codas it leads to.
    coda: str = ""


class Heading(enum.Flag):
    """What stands at the start of a bar that may begin a movement or a section."""

    NONE = 0
    BAR_ONE = enum.auto()  # the bar numbers start again
    NUMBER = enum.auto()  # "II. Andante"
    TEMPO = enum.auto()  # or the name of a kind of movement
    DANCE = enum.auto()  # a minuet or a scherzo
    TRIO = enum.auto()
    METRE = enum.auto()  # a time signature, new or restated
    NEW_METRE = enum.auto()
    NEW_KEY = enum.auto()


#: The signs of a `Bar` that stand at its start. The others stand at its end.
OPENING_SIGNS = ("heading", "repeat_start", "ending_start", "segno", "coda")


@dataclass
class Bar:
    """One bar of all parts."""

    number: int | None = None  # as printed; a pickup has none
    length: float = 0.0
    #: The signatures in force. The key is as it sounds, in sharps, or in flats below zero.
    meter: Meter = COMMON_TIME
    key: int | None = None
    notes: list[WrittenNote] = field(default_factory=list)
    rests: list[WrittenNote] = field(default_factory=list)  # those that are printed at full size
    #: Where words say "ossia" or "cue".
    named_ossias: set[Staff] = field(default_factory=set)
    lyric_lines: dict[str, int] = field(default_factory=dict)  # by part
    tempos_bpm: dict[float, float] = field(default_factory=dict)  # by position
    heading: Heading = Heading.NONE
    repeat_start: bool = False
    ending_start: frozenset[int] | None = None
    segno: str | None = None
    coda: str | None = None
    repeat_times: int = 0
    repeats_after_jump: bool = True
    ending_stop: bool = False
    has_final_line: bool = False
    has_double_line: bool = False
    has_late_coda_sign: bool = False  # after the first beat, so it means "To Coda"
    to_coda: str | None = None
    fine: bool = False
    jump: Jump | None = None
    #: What words say: how often to play the section, and whether to repeat after the jump.
    stated_times: int = 0
    is_stated_tersely: bool = False  # "x4", which is also a cellist's fingering
    stated_repeats: bool | None = None
    #: Where in the bar each of `segno`, `to_coda`, `fine` and `jump` is first written.
    places: dict[str, float] = field(default_factory=dict)
    #: By position, a bar line within the bar: the signs that end and that start there.
    inner_lines: dict[float, "Bar"] = field(default_factory=dict)

    @property
    def closes(self) -> bool:
        """Whether its bar line ends a section."""
        return self.has_final_line or self.has_double_line or self.repeat_times > 0

    @property
    def ends_music(self) -> bool:
        """Whether it has a final bar line that is not merely a repeat sign's."""
        return self.has_final_line and not self.repeat_times


def to_number(text: str | None, name: str, default: float | None = None) -> float:
    """An element's or attribute's number. Raises a ValueError that a user can read."""
    if default is not None and not (text or "").strip():
        return default
    try:
        value = float((text or "").replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e12:
        raise ValueError(f"<{name}> is {text[:20]!r}, not a number" if text else f"no <{name}>")
    return value
