"""Where movements begin, and where each da capo or dal segno leads. Bars go by their index.

Few files mark their movements, so this goes by bar numbers, titles, bar lines and time signatures.
"""

import itertools
from collections import Counter
from typing import NamedTuple

from countem_tf.scores.musicxml.bars import Bar, Heading

_TITLED = Heading.NUMBER | Heading.TEMPO | Heading.DANCE


class Leg(NamedTuple):
    """After a jump, play from `target` to `exit` (Fine or To Coda), and go on at `resume`."""

    target: int
    exit: int | None
    resume: int
    #: False if the score does not say where the leg ends.
    is_stated: bool = True


def certain_movements(bars: list[Bar]) -> set[int]:
    """The first bar, and those where the numbers start again or a numbered title stands."""
    starts = {0}
    for index, (before, bar) in enumerate(itertools.pairwise(bars), start=1):
        if any(Heading.TRIO in b.heading or b.coda is not None for b in bars[index : index + 2]):
            continue
        # A bare "II" may be a string or a position, so it needs more.
        is_titled = Heading.NUMBER in bar.heading and (
            before.ends_music or before.jump or (before.closes and bar.heading != Heading.NUMBER)
        )
        if Heading.BAR_ONE in bar.heading or is_titled:
            starts.add(index)
    return starts


def likely_movements(bars: list[Bar], legs: dict[int, Leg]) -> list[int]:
    """Every bar at which an album's track might begin. No jump crosses one."""
    starts = certain_movements(bars) | {leg.target for s, leg in legs.items() if _is_capo(bars[s])}
    starts |= {i for i in range(1, len(bars)) if _may_begin(bars, i)}
    for source, leg in legs.items():
        starts -= set(range(leg.target + 1, max(source, leg.resume * _has_coda(bars, leg)) + 1))
    return sorted(starts)


def plan_legs(bars: list[Bar], remarks: Counter[str]) -> dict[int, Leg]:
    """The leg of each jump, by the bar that it leaves."""
    movements = certain_movements(bars)
    legs: dict[int, Leg] = {}
    for source, bar in enumerate(bars):
        # A "da capo" in the first bar is part of a title.
        if not bar.jump or (source == 0 and len(bars) > 1):
            continue
        if leg := _Planner(bars, movements, legs, source, remarks).plan():
            legs[source] = leg
    return legs


def bar_number(bars: list[Bar], index: int, step: int = -1) -> int:
    """The printed number of a bar, or of its neighbour if it has none."""
    for near in range(index, len(bars) if step > 0 else -1, step)[:4]:
        if (number := bars[near].number) is not None:
            return number
    return index + 1


def bars_name(bars: list[Bar], first: int, last: int) -> str:
    """`bar 3` or `bars 3-8`, as printed."""
    low, high = bar_number(bars, first, 1), bar_number(bars, last)
    return f"bar {high}" if low == high or first == last else f"bars {low}-{high}"


def _is_capo(bar: Bar) -> bool:
    return bar.jump is not None and bar.jump.segno is None


def _has_coda(bars: list[Bar], leg: Leg) -> bool:
    return leg.resume < len(bars) and bars[leg.resume].coda is not None


def _may_begin(bars: list[Bar], index: int) -> bool:
    """Whether a bar could open a movement, in a score that is known to have several."""
    before, bar = bars[index - 1], bars[index]
    if Heading.TRIO in bar.heading or bar.ending_start is not None:
        return False
    if before.ends_music and not before.ending_stop:
        return True
    if Heading.NEW_METRE in bar.heading and (bar.repeat_start or bar.heading & _TITLED):
        return True
    return before.closes and bool(bar.heading & (Heading.METRE | Heading.DANCE))


class _Planner:
    """Finds where one jump leads, where the passage played again ends, and what follows.

    The passage ends at To Coda, at Fine, or before a section titled Trio, Minore, Menuet II or the
    like. Failing those, its end is guessed and reported. The coda follows, or the bar after the
    jump.
    """

    def __init__(
        self,
        bars: list[Bar],
        movements: set[int],
        earlier: dict[int, Leg],
        source: int,
        remarks: Counter[str],
    ) -> None:
        jump = bars[source].jump
        assert jump is not None
        self._bars, self._source, self._jump, self._remarks = bars, source, jump, remarks
        self._earlier = earlier
        self._end = min((i for i in movements if i > source), default=len(bars))
        self._start = max(i for i in movements if i <= source)
        has_own_fine = any(bar.fine for bar in bars[self._start : self._end])
        if jump.al_fine and not has_own_fine and self._start and bars[self._start - 1].fine:
            # A middle section whose bars are numbered anew.
            self._start = max(i for i in movements if i < self._start)

    def plan(self) -> Leg | None:
        target = self._segno() if self._jump.segno is not None else self._capo()
        if target is None:
            self._remark("has no segno to go to, and is not taken")
            return None
        bars, source, jump = self._bars, self._source, self._jump
        fines = [i for i in range(target, self._end) if bars[i].fine]
        fine = max((i for i in fines if i <= source), default=min(fines, default=None))
        to_coda = self._to_coda(target)
        wants_fine = fine is not None and jump.al_fine and not jump.al_coda
        if to_coda is not None and source + 1 < self._end and not wants_fine:
            codas = [i for i in range(source + 1, self._end) if bars[i].coda is not None]
            named = [i for i in codas if bars[i].coda and bars[i].coda == bars[to_coda].to_coda]
            return Leg(target, to_coda, (named or codas or [source + 1])[0])
        if fine is not None and (fine <= source or jump.al_fine):
            return Leg(target, fine, max(source, fine) + 1)
        if (last := self._before_trio(target)) is not None:
            return Leg(target, last, source + 1)
        if (last := self._likeliest_end(target)) is not None:
            self._remark(f"has no Fine, and is taken to end at bar {bar_number(bars, last)}")
        elif jump.al_coda or jump.al_fine or jump.names_dance:
            missing = "To Coda" if jump.al_coda else "Fine"
            self._remark(f"finds no {missing}, so the music is played through again")
        return Leg(target, last, source + 1, is_stated=False)

    def _segno(self) -> int | None:
        bars, name = self._bars, self._jump.segno
        signs = [i for i in range(self._source + 1) if bars[i].segno is not None]
        # Only a name can show that a sign in an earlier movement is meant.
        named = [i for i in signs if name and bars[i].segno == name]
        signs = named or [i for i in signs if i >= self._start]
        # Prefer an earlier bar: the segno is often printed again beside "D.S.".
        return max(signs, key=lambda i: (i < self._source, i), default=None)

    def _capo(self) -> int:
        """The start of the da capo's own movement, which need not be the score's first bar."""
        bars, source, start = self._bars, self._source, self._start
        previous = max((i for i in self._earlier if i >= start), default=None)
        if previous is not None:
            after = self._earlier[previous].resume
            since = bars[previous + 1 : source + 1]
            has_own_end = any(b.fine or b.to_coda is not None for b in since)
            has_own_end |= any(Heading.TRIO in b.heading for b in since[2:])
            is_titled = since[0].heading & _TITLED and bars[previous].closes
            if _is_capo(bars[previous]) and not has_own_end and not is_titled:
                return self._earlier[previous].target  # a rondo, or a second trio
            if (has_own_end or is_titled) and _is_capo(bars[previous]):
                start = min(after, source)
        span = range(start + 1, source + 1)
        ends = [i for i in range(start, source) if bars[i].fine or bars[i].to_coda is not None]
        trios = [i - 1 for i in span if Heading.TRIO in bars[i].heading]
        if not (ends or trios):
            # A last final bar line with no title after it ends the first part.
            lines = [i - 1 for i in span if bars[i - 1].ends_music]
            ends = [i for i in lines[-1:] if not bars[i + 1].heading & _TITLED]
        # The movement begins before the end of its first part.
        within = max(ends[-1:] + trios[-1:], default=source)
        # In a single piece, a da capo goes back past a change of tempo or metre.
        goes_on = source + 1 < self._end and bars[source + 1].coda is None
        is_among_others = self._jump.names_dance or trios or (goes_on and not self._jump.al_coda)
        for index in range(within, start, -1):
            if _may_begin(bars, index) and (is_among_others or bars[index - 1].ends_music):
                return index
        return start

    def _to_coda(self, target: int) -> int | None:
        bars, span = self._bars, range(target, self._source + 1)
        if marked := [i for i in span if bars[i].to_coda is not None]:
            return next((i for i in marked if bars[i].to_coda == self._jump.coda), marked[0])
        # Of two coda signs, the first is the place to leave.
        signs = [i for i in span[:-1] if bars[i].has_late_coda_sign]
        signs += [i - 1 for i in span[1:] if bars[i].coda is not None]
        if self._jump.al_segno:
            signs += [i - 1 for i in span[1:] if bars[i].segno is not None]
        return min(signs, default=None)

    def _before_trio(self, target: int) -> int | None:
        span = range(target + 1, self._source + 1)
        return next((i - 1 for i in span if Heading.TRIO in self._bars[i].heading), None)

    def _likeliest_end(self, target: int) -> int | None:
        """A final bar line; or in a dance, the change of key or the second of four strains."""
        bars, span = self._bars, range(target, self._source)
        if lines := [i for i in span if bars[i].ends_music]:
            return lines[0]
        if not self._jump.names_dance:
            return None
        opened = [i for i in span if bars[i].closes or bars[i + 1].repeat_start]
        opened = [i for i in opened if bars[i + 1].ending_start is None]
        new_keys = [i for i in opened if Heading.NEW_KEY in bars[i + 1].heading]
        # A dance and its trio have two strains each.
        return next(iter(new_keys or (opened[1:2] if len(opened) == 3 else [])), None)

    def _remark(self, text: str) -> None:
        self._remarks[f"the jump in bar {bar_number(self._bars, self._source)} {text}"] += 1
