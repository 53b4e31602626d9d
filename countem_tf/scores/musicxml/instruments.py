"""What a part's entry in the part list says of its instrument."""

import re
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from countem_tf.scores import doubts
from countem_tf.scores.musicxml.words import plain

GUITAR_STRINGS = (64, 59, 55, 50, 45, 40)
#: Open strings as they sound, from string 1 down. The first name that matches counts.
_STRINGS = {
    r"bass ?guitar|electric bass|e-bass|pluck\.bass": (43, 38, 33, 28),
    r"guitar|gitarre|chitarra": GUITAR_STRINGS,
    r"contrab[ae]ss(?!oon| ?clar)|kontrabass|double ?bass": (43, 38, 33, 28),
    r"cell[oei]": (57, 50, 43, 36),
    r"viola\b|bratsche|^alto$": (69, 62, 55, 48),
    r"violin|violon|geige|fiddle": (76, 69, 62, 55),
}
_FRETTED = re.compile(r"guitar|gitarre|chitarra|electric bass|ukulele|banjo|mandolin|pluck\.bass")
_DRUM_CHANNEL = "10"


@dataclass(frozen=True)
class Instrument:
    """`drum_ids` are the part's MIDI instruments that are drums. A `doubt` is on all of it."""

    strings: tuple[int, ...] = ()
    is_fretted: bool = False
    drum_ids: frozenset[str | None] = frozenset()
    doubt: str = ""
    program: int = -1


def read_name(entry: Element, index: int) -> str:
    """From a `<score-part>`, which is at `index` in the list."""
    names = (e.text or "" for tag in ("part-name", "instrument-name") for e in entry.iter(tag))
    return next(filter(str.strip, names), f"Part {index + 1}")


def read_instrument(entry: Element, index: int) -> Instrument:
    """From a `<score-part>`, which is at `index` in the list."""
    tags = ("part-name", "instrument-name", "instrument-sound")
    names = [plain(e.text or "") for tag in tags for e in entry.iter(tag)]
    strings = next((s for p, s in _STRINGS.items() if any(re.search(p, n) for n in names)), ())
    number = entry.findtext("midi-instrument/midi-program", "").strip()
    program = int(number) - 1 if re.fullmatch(r"\d\d?|1[01]\d|12[0-8]", number) else -1
    is_named_drums = doubts.seems_unpitched(read_name(entry, index), program)

    def is_drum(midi: Element) -> bool:
        if midi.find("midi-unpitched") is not None:
            return True
        # Some programs number the channels through, so that the tenth part lands on the drums'.
        is_pitched = strings or index == 9 or midi.findtext("midi-program", "1").strip() != "1"
        is_on_channel = midi.findtext("midi-channel", "").strip() == _DRUM_CHANNEL
        return is_on_channel and (is_named_drums or not is_pitched)

    midis = entry.findall("midi-instrument")
    drum_ids = frozenset(midi.get("id") for midi in midis if is_drum(midi))
    is_muted = re.fullmatch(r"\s*0+(\.0*)?\s*", entry.findtext("midi-instrument/volume", ""))
    doubt = doubts.MUTED if is_muted else doubts.UNPITCHED * is_named_drums
    doubt = doubts.DRUMS if midis and all(map(is_drum, midis)) else doubt
    return Instrument(strings, any(map(_FRETTED.search, names)), drum_ids, doubt, program)
