"""A printed score, from MusicXML, MuseScore or Guitar Pro, as notes."""

import itertools
import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from countem_tf.errors import InputError
from countem_tf.notes import Notes
from countem_tf.scores import guitar_pro
from countem_tf.scores.beats import Beats
from countem_tf.scores.doubts import overrule
from countem_tf.scores.limits import MAX_BARS, MAX_NOTES, MAX_UNFOLDINGS, check_length
from countem_tf.scores.musicxml.bars import Bar
from countem_tf.scores.musicxml.document import read_parts
from countem_tf.scores.musicxml.form import bars_name, likely_movements
from countem_tf.scores.musicxml.optional import mark_optional_notes
from countem_tf.scores.musicxml.parts import parts_to_bars
from countem_tf.scores.musicxml.perform import TimedBar, perform, perform_beats, time_bars
from countem_tf.scores.musicxml.routes import RoadMap, Route
from countem_tf.scores.musicxml.signs import settle_signs
from countem_tf.scores.musicxml.tablature import drop_doubled_tablature
from countem_tf.scores.score import Unfolding
from countem_tf.system.file_tree import listed

_VOICE_PROGRAM = 53
_VERSES = "Only its repeats are counted. With a recording, the verses that are heard are kept"
logger = logging.getLogger(__name__)


class Piece:
    """A score's bars, or some of its movements', and the ways to play them."""

    def __init__(self, bars: list[Bar], timed: list[TimedBar], remarks: Counter[str]) -> None:
        self._bars, self._timed = bars, timed
        self._road_map = RoadMap(bars, remarks)
        #: The bars in playing order, as written.
        self.order = self._road_map.follow(Route())
        self.name = bars_name(bars, 0, len(bars) - 1)
        visits = Counter(self.order)
        unsung = [n for index, n in enumerate(self._road_map.verses) if n > max(visits[index], 1)]
        if unsung:
            remarks[f"has words for {max(unsung)} verses. {_VERSES}"] += 1

    def as_written(self) -> Notes:
        return perform(self._timed, self.order)

    def beats(self) -> Beats:
        """In the time of `as_written`."""
        return perform_beats(self._timed, self.order)

    def programs(self) -> dict[str, int]:
        """A General MIDI program for each part, from the top down. One with words is sung."""
        worded = Counter(name for bar in self._bars for name in bar.lyric_lines)
        return {
            s.name: _VOICE_PROGRAM if worded[s.name] > len(self._bars) / 4 else max(s.program, 0)
            for s in sorted({note.staff for bar in self._bars for note in bar.notes})
        }

    def without_repeats(self) -> Notes:
        return perform(self._timed, self._road_map.follow(self._road_map.without_repeats()))

    def unfoldings(self) -> Iterator[Unfolding]:
        """The other ways through the repeats."""
        seen = {tuple(self.order)}
        # Together they take no more memory than two scores of the greatest length.
        budget = 2 * MAX_NOTES
        for route in itertools.islice(self._road_map.other_routes(), 2 * MAX_UNFOLDINGS):
            order = self._road_map.follow(route)
            if tuple(order) in seen or len(order) > MAX_BARS:
                continue
            seen.add(tuple(order))
            budget -= sum(len(self._bars[index].notes) for index in order)
            if budget < 0 or len(seen) > MAX_UNFOLDINGS + 1:
                return
            beats = perform_beats(self._timed, order)
            yield Unfolding(route.description, perform(self._timed, order), beats)

    def movement_edges(self) -> list[int]:
        """The first bar of each movement, and the number of bars."""
        return [*likely_movements(self._bars, self._road_map.legs), len(self._bars)]

    def between(self, start: int, stop: int) -> "Piece":
        """The bars between two `movement_edges`."""
        return Piece(self._bars[start:stop], self._timed[start:stop], Counter())


def read_piece(path: Path) -> Piece:
    """Reads a file, and reports whatever is left out or uncertain."""
    remarks: Counter[str] = Counter()
    piece = _to_piece(path, remarks)
    for remark, times in (+remarks).items():
        logger.warning("%s: %s%s.", path, remark, f" ({times} times)" if times > 1 else "")
    return piece


def read_programs(path: Path) -> list[tuple[int, Notes]]:
    """Each part that has notes, with its General MIDI program. For rendering: it logs nothing."""
    piece = _to_piece(path, Counter())
    if not len(notes := overrule(piece.as_written()).likely()):
        raise InputError(f"{path}: has no notes.")
    own = notes.groups("part")
    return [(p, notes.select(own[name])) for name, p in piece.programs().items() if name in own]


def read_with_beats(path: Path) -> tuple[Notes, Beats]:
    """The likely notes and the beats, as written. For training: it logs nothing."""
    piece = _to_piece(path, Counter())
    return overrule(piece.as_written()).likely(), piece.beats()


def _to_piece(path: Path, remarks: Counter[str]) -> Piece:
    if path.suffix.lower() in guitar_pro.SUFFIXES:
        bars = guitar_pro.read_bars(path, remarks)
    else:
        bars = parts_to_bars(path, read_parts(path), remarks)
        drop_doubled_tablature(bars, remarks)
        mark_optional_notes(bars)
    check_length(path, bars=sum(1 + len(bar.inner_lines) for bar in bars))
    bars = settle_signs(bars, remarks) or [Bar()]
    check_length(path, jumps=sum(bar.jump is not None for bar in bars))
    piece = Piece(bars, time_bars(bars), remarks)
    check_length(path, bars=len(piece.order), notes=sum(len(bars[i].notes) for i in piece.order))
    if unplayed := dict.fromkeys(_unplayed(bars, set(piece.order))):
        remarks[f"its repeats and jumps never reach {listed(unplayed)}. Check those signs"] += 1
    return piece


def _unplayed(bars: list[Bar], played: set[int]) -> Iterator[str]:
    for is_played, run in itertools.groupby(range(len(bars)), played.__contains__):
        indices = list(run)
        if not is_played:
            yield bars_name(bars, indices[0], indices[-1])
