"""Pitches in German, Dutch or solfège names, or in hertz, as English names or MIDI numbers."""

import logging
import re
import statistics
import unicodedata
from collections.abc import Sequence

from countem_tf.scores import cells
from countem_tf.scores.tables import Row

logger = logging.getLogger(__name__)

#: Header spellings for a column of frequencies.
HZ_ALIASES = dict.fromkeys(
    ("freq", "frequency", "f0", "freq_hz", "frequency_hz", "f0_hz", "pitch_hz", "note_hz"), "hz"
)

_OCTAVE = r" ?(-1|\d)"
_GERMAN = re.compile(rf"([a-h])(isis|is|eses|es|(?<=[ae])s(?:es|as)?|#|b|){_OCTAVE}")
_SYLLABLES = {"do": "c", "ut": "c", "re": "d", "mi": "e", "fa": "f", "sol": "g", "so": "g"}
_SYLLABLES |= {"la": "a", "si": "b", "ti": "b"}
_SHARP, _FLAT = "#|diesis|diese|sostenido|sustenido|sharp", "b|bemolle|bemol|flat"
_SOLFEGE = re.compile(rf"({'|'.join(_SYLLABLES)})[ -]?(?:({_SHARP})|({_FLAT}))?{_OCTAVE}")
_GERMAN_SIGNS = {"": "", "#": "#", "b": "b", "is": "#", "isis": "##", "es": "b", "s": "b"}
# Numbers within this many semitones of equal temperament, on average, are taken for hertz.
_HZ_TOLERANCE = 0.06
_KEYS_HZ = (26, 4300)

_Cell = tuple[Row, str, str]


def rewrite_pitches(rows: Sequence[Row], columns: Sequence[str]) -> None:
    """Changes the cells to English names or MIDI numbers, and says how they were read."""
    if not rows:
        return
    found = [(r, c, _plain(r[c])) for c in columns if c in rows[0] for r in rows if r[c]]
    _rewrite_solfege(found)
    _rewrite_german(found)
    if "hz" in rows[0] and not found:
        for row in rows:
            row["pitch"] = row["hz"] and _hz_to_text(row, cells.to_number(_bare(row["hz"])))
    else:
        _rewrite_frequencies(found)


def _plain(cell: str) -> str:
    if cell.isascii():
        return cell.casefold().strip("='\" ")
    text = unicodedata.normalize("NFKD", cell.casefold()).replace("♯", "#").replace("♭", "b")
    return "".join(letter for letter in text if not unicodedata.combining(letter)).strip("='\" ")


def _bare(cell: str) -> str:
    return cell.casefold().removesuffix("hz").strip()


def _rewrite_solfege(found: list[_Cell]) -> None:
    named = [(row, c, match) for row, c, text in found if (match := _SOLFEGE.fullmatch(text))]
    for row, column, match in named:
        sign = "#" if match[2] else "b" if match[3] else ""
        row[column] = f"{_SYLLABLES[match[1]].upper()}{sign}{match[4]}"
    if named:
        logger.warning(
            "%s: the names were read as solfège, with Do as C and Do4 as middle C. If your middle "
            "C is Do3, add 1 to each octave.",
            named[0][0].path,
        )


def _rewrite_german(found: list[_Cell]) -> None:
    """An H or an ending such as -is makes a table German, where a bare B needs an H beside it."""
    named = [(row, c, match) for row, c, text in found if (match := _GERMAN.fullmatch(text))]
    has_h = any(match[1] == "h" for _, _, match in named)
    if not has_h and all(match[2] in ("", "#", "b") for _, _, match in named):
        return
    # Dutch has the German endings, but its B is English.
    is_dutch = not has_h and any(m[1] == "b" and m[2] in ("es", "is") for _, _, m in named)
    has_b_flat = any(match[1] == "b" and match[2] for _, _, match in named)
    for row, column, match in named:
        letter, sign = match[1], _GERMAN_SIGNS.get(match[2], "bb")
        if letter == "b" and not sign and not is_dutch:
            if not has_h or has_b_flat:
                raise row.error(
                    f"{row[column]!r} is B flat in German and B natural in English, and the table "
                    "does not show which. Write H or Bb, or MIDI numbers."
                )
            sign = "b"
        row[column] = f"{letter.replace('h', 'b').upper()}{sign}{match[3]}"
    how = "Dutch: Bes is B flat" if is_dutch else "German: H is B natural, B is B flat"
    logger.warning("%s: the names were read as %s, and C4 is middle C.", named[0][0].path, how)


def _rewrite_frequencies(found: list[_Cell]) -> None:
    """Whole numbers up to 127 are MIDI numbers. Others are hertz if that fits them better."""
    numbers = [(r, c, hz) for r, c, text in found if (hz := cells.to_number(_bare(text)))]
    values = [value for _, _, value in numbers]
    has_unit = any(text.endswith("hz") for _, _, text in found)
    if not values or not (has_unit or any(value % 1 or value > 127 for value in values)):
        return
    off_as_midi = statistics.fmean(abs(value - round(value)) for value in values)
    is_hz = has_unit
    if not is_hz and all(_KEYS_HZ[0] < value < _KEYS_HZ[1] for value in values):
        off_as_hz = statistics.fmean(abs(p - round(p)) for p in map(cells.hz_to_pitch, values))
        is_high = max(values) > 127
        is_hz = off_as_hz < _HZ_TOLERANCE and (is_high or 2 * off_as_hz < off_as_midi)
        is_hz |= statistics.median(values) > 127
    path = numbers[0][0].path
    if is_hz:
        for row, column, value in numbers:
            row[column] = _hz_to_text(row, value)
        logger.warning("%s: the pitches were read as frequencies in Hz, at A440.", path)
    elif off_as_midi > 2 * _HZ_TOLERANCE and _KEYS_HZ[0] < min(values) <= max(values) <= 127:
        logger.warning(
            "%s: the pitches were read as MIDI numbers, and rounded. If they are frequencies, "
            "name their column hz.",
            path,
        )


def _hz_to_text(row: Row, hz: float | None) -> str:
    if hz is None or not 8 <= hz <= 12_800:
        raise row.error("the frequency is no number from 8 to 12,800. Give it in Hz.")
    return str(round(cells.hz_to_pitch(hz)))
