"""A MusicXML file as notes."""

import itertools
import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from countem_tf.notes import Notes
from countem_tf.scores.limits import MAX_BARS, MAX_NOTES, MAX_UNFOLDINGS, check_length
from countem_tf.scores.musicxml.document import read_parts
from countem_tf.scores.musicxml.parts import parts_to_bars
from countem_tf.scores.musicxml.perform import perform, time_bars
from countem_tf.scores.musicxml.repeats import split_at_inner_repeats
from countem_tf.scores.musicxml.routes import RoadMap, Route
from countem_tf.scores.musicxml.tablature import drop_doubled_tablature
from countem_tf.scores.score import Unfolding

logger = logging.getLogger(__name__)


def read_musicxml(path: Path) -> tuple[Notes, Iterator[Unfolding]]:
    """The notes as written, and the other ways through the repeats, worked out when asked for."""
    remarks: Counter[str] = Counter()
    bars = parts_to_bars(path, read_parts(path), remarks)
    drop_doubled_tablature(bars, remarks)
    bars = split_at_inner_repeats(bars)
    check_length(path, jumps=sum(bar.jump is not None for bar in bars))
    road_map = RoadMap(bars, remarks)
    written = road_map.follow(Route())
    check_length(path, bars=len(written), notes=sum(len(bars[i].notes) for i in written))
    for remark, times in (+remarks).items():
        logger.warning("%s: %s%s.", path, remark, f" ({times} times)" if times > 1 else "")
    timed = time_bars(bars)

    def unfoldings() -> Iterator[Unfolding]:
        seen = {tuple(written)}
        # Together they take no more memory than two scores of the greatest length.
        budget = 2 * MAX_NOTES
        for route in itertools.islice(road_map.other_routes(), 2 * MAX_UNFOLDINGS):
            order = road_map.follow(route)
            if tuple(order) in seen or len(order) > MAX_BARS:
                continue
            seen.add(tuple(order))
            budget -= sum(len(bars[index].notes) for index in order)
            if budget < 0 or len(seen) > MAX_UNFOLDINGS + 1:
                return
            yield Unfolding(route.description, perform(timed, order))

    return perform(timed, written), unfoldings()
