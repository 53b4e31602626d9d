"""Follows level and tuning through a recording, for files, streams and exports alike.

Each block is measured, the changes of level and then of tuning are found, and the stretches between
them are measured as whole recordings are. It runs on arrays and on tensors.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from countem_tf.inference import measures
from countem_tf.inference.level import follow_level, soon
from countem_tf.inference.measures import BLOCK_S, EARLIER_WINDOWS, VOTES, WINDOW_SAMPLES
from countem_tf.inference.passages import Passages
from countem_tf.inference.tuning import follow_tuning, votes_to_tuning
from countem_tf.models.ops import collect, ops_for
from countem_tf.notes import VELOCITY_DB_PER_DECADE

_WINDOWS_AT_A_TIME, _SPREAD_WINDOWS = 64, 128
# Most windows of music have more novelty than this, and hardly any of noise or knocks.
_LEAST_NOVELTY = 0.12
# A block has less say in the tuning below this share of the level.
_FAINT = 0.25


class Course(NamedTuple):
    """The passages, and the tuning of all the notes together: 0 unless they agree on one."""

    passages: Passages
    tuning_semitones: Any
    is_steady: Any


def follow_recording(
    read: Callable[[Any, Any], Any],
    num_samples: Any,
    target_rms: float | None,
    tuning_semitones: float | None,
    measure: Callable[[Any], Any] = measures.measure_by_fft,
) -> Course:
    """`follow` for a whole recording, which `read` gives piece by piece, between two samples."""
    ops = ops_for(num_samples)
    spare = ops.maximum(num_samples - WINDOW_SAMPLES, 0)
    count = ops.minimum(spare // (WINDOW_SAMPLES // 2) + 1, _SPREAD_WINDOWS)
    gaps = ops.maximum(count - 1, 1)

    def read_window(index: Any) -> tuple[Any, ...]:
        start = index * (spare // gaps) + index * (spare % gaps) // gaps  # within 32 bits
        return read(start, ops.minimum(start + WINDOW_SAMPLES, num_samples)), index + 1

    # Windows from all over it, and silence, go before the recording: an export has one `measure`.
    lead, spread = count + EARLIER_WINDOWS, collect(count, read_window, [])
    spread = ops.pad(spread, [[0, lead * WINDOW_SAMPLES - ops.size(spread)]])

    def measure_piece(window: Any) -> tuple[Any, ...]:
        first, stop = ops.maximum(window - EARLIER_WINDOWS, 0), window + _WINDOWS_AT_A_TIME
        span = (
            ops.minimum(ops.maximum(x - lead, 0) * WINDOW_SAMPLES, num_samples)
            for x in (first, stop)
        )
        audio = ops.concat([spread[first * WINDOW_SAMPLES : stop * WINDOW_SAMPLES], read(*span)], 0)
        rows = ops.convert_to_tensor(measure(audio))
        return rows[2 * (window - first) : 2 * (stop - first)], stop

    rows = collect(lead + num_samples // WINDOW_SAMPLES + 1, measure_piece, [measures.NUM_MEASURES])
    votes = ops.reduce_sum(rows[: 2 * lead, VOTES], 0)
    return follow(rows[2 * lead :], target_rms, tuning_semitones, votes=votes)


def follow(
    blocks: Any,
    target_rms: float | None,
    tuning_semitones: float | None,
    *,
    votes: Any = None,
    near_semitones: float | None = None,
) -> Course:
    """From the rows of `measure`. A given tuning holds throughout, and no target means no gain.

    `votes` replace the blocks' for a whole of steady level: stored outputs depend on their windows.
    The first passage's tuning lies within half a semitone of `near_semitones`, or else of A440.
    """
    ops, levels = ops_for(blocks), blocks[:, measures.LEVEL]
    novel = ops.cast(is_novel(blocks), "float32")
    heard_rms, counts, whole_rms, has_one_level = follow_level(levels, novel)
    gain = scale = ones = ops.ones_like(levels)
    if target_rms is not None:
        gain = target_rms / heard_rms
        scale = (heard_rms / whole_rms) ** (20 / VELOCITY_DB_PER_DECADE)
    if tuning_semitones is None:
        own = blocks[:, VOTES] * (counts / heard_rms)[:, None]
        total = ops.reduce_sum(own, 0)
        total = total if votes is None else has_one_level * votes + (1 - has_one_level) * total
        say = counts * soon(novel) * ops.minimum(levels / (_FAINT * heard_rms), 1.0)
        tuning = follow_tuning(own, say, heard_rms, total, near_semitones)
        overall, is_steady = votes_to_tuning(total)
    else:
        overall, is_steady, tuning = tuning_semitones, 1.0, tuning_semitones * ones
    changes = abs(gain[1:] - gain[:-1]) + abs(tuning[1:] - tuning[:-1]) > 0
    starts = ops.reshape(ops.where(ops.concat([[True], changes], 0)), [-1])
    columns = (ops.cast(ops.gather(column, starts), "float32") for column in (gain, tuning, scale))
    return Course(Passages(ops.cast(starts, "float32") * BLOCK_S, *columns), overall, is_steady)


def is_novel(rows: Any) -> Any:
    """Whether each row of `measure` has the new partials of something that is being played."""
    return rows[..., measures.NOVELTY] > _LEAST_NOVELTY
