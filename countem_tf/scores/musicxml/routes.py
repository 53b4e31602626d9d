"""The order in which bars are played: as written, and as a player might depart from it."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from countem_tf.scores.limits import MAX_BARS
from countem_tf.scores.musicxml.bars import Bar
from countem_tf.scores.musicxml.form import Leg, bar_number, bars_name, certain_movements, plan_legs
from countem_tf.scores.musicxml.repeats import Ending, Repeat, find_repeats

# With more repeats than this, not every combination of skipping them is offered.
_MAX_COMBINED = 4
_MAX_VERSES = 12


@dataclass(frozen=True)
class Route:
    """A player's choices. The defaults are the score as written."""

    description: str = ""
    times: dict[Repeat, int] = field(default_factory=dict)
    takes_jumps: bool = True
    repeats_after_jump: bool | None = None
    #: For the bar of a jump, the bar at which its leg ends.
    exits: dict[int, int] = field(default_factory=dict)
    #: How often all of it is played.
    rounds: int = 1


class RoadMap:
    """The repeats and jumps of a score. Bars go by their index."""

    def __init__(self, bars: list[Bar], remarks: Counter[str]) -> None:
        self._bars = bars
        self._repeats = find_repeats(bars, certain_movements(bars), remarks)
        self._endings: dict[int, tuple[Repeat, Ending]] = {}
        self._closing: dict[int, list[int]] = defaultdict(list)
        for position, repeat in enumerate(self._repeats):
            self._endings.update({ending.first: (repeat, ending) for ending in repeat.endings})
            for last in [ending.last for ending in repeat.endings] or [repeat.last]:
                self._closing[last] += [] if repeat.by_jump else [position]
        self.legs = plan_legs(bars, remarks)
        self.verses = [min(max(bar.lyric_lines.values(), default=0), _MAX_VERSES) for bar in bars]

    def follow(self, route: Route) -> list[int]:
        """The bars in playing order. Stops just past `MAX_BARS`."""
        order: list[int] = []
        passes: dict[Repeat, int] = {}
        jumps_from: Counter[Repeat] = Counter()  # its voltas, which then count the passes
        legs = dict(self.legs) if route.takes_jumps else {}
        leg: Leg | None = None
        leg_end = index = 0

        def times(repeat: Repeat) -> int:
            if leg and repeat.first <= leg_end:
                stated = self._bars[leg_end].stated_repeats
                as_written = repeat.after_jump if stated is None else stated
                if not (
                    as_written if route.repeats_after_jump is None else route.repeats_after_jump
                ):
                    return 1
            return route.times.get(repeat, repeat.times)

        def is_pending(repeat: Repeat) -> bool:
            return not repeat.by_jump and passes.get(repeat, 1) < times(repeat)

        while index < len(self._bars) and len(order) <= MAX_BARS:
            if index in self._endings:
                repeat, ending = self._endings[index]
                if jumps_from[repeat]:
                    chosen = repeat.ending_for(jumps_from[repeat] + 1, repeat.times)
                elif repeat.by_jump:
                    chosen = repeat.ending_for(2 if leg or not route.takes_jumps else 1, 2)
                else:
                    chosen = repeat.ending_for(passes.get(repeat, 1), times(repeat))
                if ending is not chosen:
                    index = ending.last + 1
                    continue
            order.append(index)
            closing = [p for p in self._closing.get(index, ()) if is_pending(self._repeats[p])]
            if closing:
                repeat = self._repeats[closing[0]]
                passes[repeat] = passes.get(repeat, 1) + 1
                for inner in self._inside(closing[0]):
                    passes.pop(inner, None)
                index = repeat.first
            elif leg and index == route.exits.get(leg_end, leg.exit):
                index, leg = leg.resume, None
            elif index in legs and not any(
                repeat.first <= index <= repeat.last and is_pending(repeat)
                for repeat in self._repeats
            ):
                leg, leg_end = legs.pop(index), index
                for repeat in self._repeats:
                    if repeat.by_jump and repeat.endings[0].first <= index <= repeat.last:
                        jumps_from[repeat] += 1
                        legs |= {index: leg} if jumps_from[repeat] + 1 < repeat.times else {}
                passes.clear()
                index = leg.target
            else:
                index += 1
        return order * route.rounds

    def without_repeats(self) -> Route:
        """Each bar at most once."""
        return Route("", dict.fromkeys(self._repeats, 1), takes_jumps=False)

    def other_routes(self) -> Iterator[Route]:
        """Departures from the score, the commonest first. Some may give the same order of bars.

        Jumps are skipped, or taken with or without repeats. Up to four repeats are skipped in every
        combination; with more, each one, all, or all but one. A section is played once more.
        Where there are several lines of words, a section or all of it is played for each.
        """
        written = [r for r in self._repeats if r.times > 1 and not r.by_jump]
        yield from self._jump_routes()
        yield from self._verse_routes()
        skips = list(self._skip_routes(written))
        yield from skips
        yield from self._exit_routes()
        for repeat in self._repeats:
            yield Route(
                f"plays {self._name(repeat)} once more than written", {repeat: repeat.times + 1}
            )
        for skip, jump in itertools.product(skips, self._jump_routes()):
            description = f"{skip.description}, and {jump.description}"
            yield Route(description, skip.times, jump.takes_jumps, jump.repeats_after_jump)

    def _jump_routes(self) -> list[Route]:
        if not self.legs:
            return []
        name = " and ".join(
            f"the {self._jump_name(index)}" for index in itertools.islice(self.legs, 3)
        )
        return [
            Route(f"takes no repeats after {name}", repeats_after_jump=False),
            Route(f"takes the repeats after {name}", repeats_after_jump=True),
            Route(f"skips {name}", takes_jumps=False),
        ]

    def _verse_routes(self) -> Iterator[Route]:
        sung = [r for r in self._repeats if max(self.verses[r.first : r.last + 1], default=0) > 1]
        for verses in range(max(self.verses), 1, -1):
            yield Route(f"has {verses} verses", dict.fromkeys(sung, verses))
            yield Route(f"has {verses} verses, each from the beginning", rounds=verses)
            for repeat in sung[:_MAX_COMBINED]:
                yield Route(f"has {verses} verses in {self._name(repeat)}", {repeat: verses})

    def _exit_routes(self) -> Iterator[Route]:
        """A da capo with no Fine may end after any of its first sections."""
        for source, leg in self.legs.items():
            ends = [i for i in range(leg.target, source) if self._bars[i].closes]
            for end in () if leg.is_stated else ends[:_MAX_COMBINED]:
                where = f"the {self._jump_name(source)} at bar {bar_number(self._bars, end)}"
                yield Route(f"ends {where}", exits={source: end})
                yield Route(f"ends {where}, with no repeats", {}, True, False, {source: end})

    def _jump_name(self, source: int) -> str:
        jump = self._bars[source].jump
        kind = "dal segno" if jump and jump.segno is not None else "da capo"
        return f"{kind} in bar {bar_number(self._bars, source)}"

    def _skip_routes(self, repeats: list[Repeat]) -> Iterator[Route]:
        if len(repeats) > 1:
            yield Route("skips every repeat", dict.fromkeys(repeats, 1))
        for size in range(1, len(repeats) + 1 if len(repeats) <= _MAX_COMBINED else 2):
            for skipped in itertools.combinations(repeats, size):
                names = " and of ".join(map(self._name, skipped))
                yield Route(f"skips the repeat of {names}", dict.fromkeys(skipped, 1))
        for kept in repeats[: 4 * _MAX_COMBINED] if len(repeats) > _MAX_COMBINED else ():
            others = {repeat: 1 for repeat in repeats if repeat is not kept}
            yield Route(f"skips every repeat but that of {self._name(kept)}", others)

    def _inside(self, position: int) -> Iterator[Repeat]:
        outer = self._repeats[position]
        for earlier in range(position - 1, -1, -1):
            if self._repeats[earlier].first < outer.first:
                return
            yield self._repeats[earlier]

    def _name(self, repeat: Repeat) -> str:
        return bars_name(self._bars, repeat.first, repeat.last)
