"""The likeliest beats, and the likeliest bars, given the network's probabilities."""

from collections.abc import Sequence

import numpy as np

from countem_tf.notation.features import FRAME_S, nearest_index
from countem_tf.notation.network import BAR_PLACES, ON_BEAT, PERIODS_S, PHASE_STEPS

# The lengths that a beat may have, in frames.
_LAGS = np.arange(8, 151)
_LOG_LAGS = np.log(_LAGS).astype(np.float32)
# Costs, in nats: of a beat with no event; and at most of a change of tempo, as at a pause.
_SILENT_BEAT, _JUMP = 0.3, 8.0
# The cost of a change of tempo, for each log of it, where beats usually change by this much.
_STIFFNESS, _USUAL_CHANGE = 6.0, 0.08
# A tempo is the user's within this log, and costs this much a beat for each log beyond.
_SAME_TEMPO, _OTHER_TEMPO = 0.22, 40.0
# An event may miss its beat by so many frames, at this cost for their square.
_SLACK_FRAMES, _OFF_FRAME = 2, 0.2
# Events closer than this tell much the same, and count for less.
_CROWDED_S = 0.25
# The cost of a change of metre; of a bar that is too short or too long; of what cannot be.
_NEW_METER, _ODD_BAR, _NEVER = 20.0, 7.0, 1e6
_PERIOD_WEIGHT, _METER_WEIGHT = 0.5, 0.5
# No one event or beat can rule a path out.
_FLOOR = 0.003


def best_beats(
    time_s: np.ndarray, phase: np.ndarray, period: np.ndarray, about_s: float | None = None
) -> np.ndarray:
    """The beats' times, from before the first event to after the last.

    `phase [events, classes]` and `period [events, PERIODS_S]` are probabilities. A beat is held
    to be `about_s` long, if that is given. Playing that proves steady is followed more stiffly.
    """
    believed_s = np.median(PERIODS_S[period.argmax(axis=1)])
    parts = round(believed_s / about_s) if about_s else 1
    if about_s and parts > 1 and abs(np.log(believed_s / about_s / parts)) < _SAME_TEMPO:
        # The phases are those of a longer beat, which is found and then divided.
        longer_s = best_beats(time_s, phase, period, about_s * parts)
        index = np.arange(len(longer_s))
        return np.interp(np.arange(parts * index[-1] + 1) / parts, index, longer_s)
    gains = _beat_gains(time_s, phase, period)
    if about_s:
        lag = np.clip(about_s / FRAME_S, _LAGS[0], _LAGS[-1])
        gains -= _OTHER_TEMPO * _LAGS / lag * (abs(np.log(_LAGS / lag)) - _SAME_TEMPO).clip(0)
    beat_s = _best_path(time_s, gains, _STIFFNESS)
    if len(beat_s) < 8:
        return beat_s
    change = float(np.median(abs(np.diff(np.log(np.diff(beat_s))))))
    return _best_path(time_s, gains, _STIFFNESS * _USUAL_CHANGE / max(change, _USUAL_CHANGE / 4))


def _beat_gains(time_s: np.ndarray, phase: np.ndarray, period: np.ndarray) -> np.ndarray:
    """`[frames, lags]`: the log probability of what a beat of that start and length would hold.

    Each event counts once on any path, with its probabilities of `phase [events, classes]` and
    `period [events, PERIODS_S]`. Frame 0 is a longest beat before the first event.
    """
    longest, frame = _LAGS[-1], _to_frames(time_s)
    into = np.arange(longest)[::-1, None]
    # The phase is interpolated at four points to a step. The next point stands for "not within".
    fine = np.arange(4 * PHASE_STEPS + 1) / 4
    point = np.where(into < _LAGS, np.rint(into / _LAGS * fine[-1] * 4), len(fine)).astype(np.intp)
    # Later points are for an event that is on a beat, exactly or but for some frames.
    off = np.minimum(into, _LAGS - into)
    point = np.where((off <= _SLACK_FRAMES) & (into < _LAGS), len(fine) + 1 + off, point)
    is_within = (into < _LAGS).astype(np.float32)
    within = phase[:, 1 : PHASE_STEPS + 2] @ _interpolation(fine, np.arange(PHASE_STEPS + 1))
    gap_s = np.gradient(time_s)[:, None]
    weight = np.sqrt(np.minimum(gap_s / _CROWDED_S, 1))
    slack = np.arange(_SLACK_FRAMES + 1)
    beside = np.maximum(phase[:, [1]], phase[:, [PHASE_STEPS + 1]])
    on_beat = weight * np.log(phase[:, [ON_BEAT]] + beside * (slack > 0) + _FLOOR)
    on_beat += _SILENT_BEAT - _OFF_FRAME * slack**2
    of_phase = np.c_[weight * np.log(within + _FLOOR), 0 * weight, on_beat].astype(np.float32)
    lengths = period @ _interpolation(np.log(_LAGS * FRAME_S), np.log(PERIODS_S))
    of_period = (_PERIOD_WEIGHT * weight * np.log(lengths + _FLOOR)).astype(np.float32)
    gains = np.full((frame[-1] + 1, len(_LAGS)), -_SILENT_BEAT, np.float32)
    for index, at in enumerate(frame.tolist()):
        own = of_phase[index].take(point) + is_within * of_period[index]
        gains[at - longest + 1 : at + 1] += own
    return gains


def _best_path(time_s: np.ndarray, gains: np.ndarray, stiffness: float) -> np.ndarray:
    """The beats' times. A change of tempo costs `stiffness` times its log, or else a jump.

    With G the `gains`, V(t, p) is the best path whose last beat starts at t and is p long:

        V(t, p) = G(t, p) + max over q of V(t - q, q) - min(stiffness |log p/q|, jump)

    The maximum takes two running maxima, so the time is linear in the frames and in the lags.
    """
    longest, block, slope = _LAGS[-1], _LAGS[0], np.float32(stiffness) * _LOG_LAGS
    total, lags = gains.copy(), np.arange(len(_LAGS))
    for start in range(longest, len(total), block):
        frames = np.arange(start, min(start + block, len(total)))
        ending = total[frames[:, None] - _LAGS, lags]
        slower = np.maximum.accumulate(ending + slope, axis=1) - slope
        faster = np.maximum.accumulate((ending - slope)[:, ::-1], axis=1)[:, ::-1] + slope
        jump = ending.max(axis=1, keepdims=True) - _JUMP
        total[frames] += np.maximum(np.maximum(slower, faster), jump)
    passes_end = np.arange(longest)[:, None] + _LAGS >= longest
    last = np.where(passes_end, total[-longest:], -np.inf)
    at, lag = divmod(int(last.argmax()), len(_LAGS))
    path = [len(total) - longest + at]
    path.insert(0, path[0] + _LAGS[lag])
    while path[-1] >= longest:
        cost = np.minimum(abs(slope - slope[lag]), _JUMP)
        lag = int((total[path[-1] - _LAGS, lags] - cost).argmax())
        path.append(path[-1] - _LAGS[lag])
    # A beat that has an event gets its exact time.
    beat, frame = np.array(path[::-1]), _to_frames(time_s)
    event, grid_s = nearest_index(frame, beat), time_s[0] + (beat - longest) * FRAME_S
    return np.where(abs(frame[event] - beat) <= _SLACK_FRAMES, time_s[event], grid_s)


def best_places(
    probability: np.ndarray,
    lengths: Sequence[int],
    known: np.ndarray,
    *,
    is_strict: bool = False,
) -> np.ndarray:
    """`[beats]`: each one's place in bars of these `lengths`, from `[beats, BAR_PLACES]`.

    Places that are `known` (not 0) are kept. Unless it `is_strict`, a bar may end early or repeat
    its last beat, as where a pause has hidden a beat or added one.
    """
    length, place = np.array([(n, p) for n in lengths for p in range(1, n + 1)]).T
    downbeat = probability[:, [p == 1 for _, p in BAR_PLACES]].sum(axis=1, keepdims=True)
    gains = np.log(np.where(place == 1, downbeat, 1 - downbeat) + 10 * _FLOOR)
    if set(lengths) <= {n for n, _ in BAR_PLACES}:
        own = [BAR_PLACES.index(pair) for pair in zip(length, place, strict=True)]
        gains += _METER_WEIGHT * (np.log(probability[:, own] + 10 * _FLOOR) - gains)
    gains -= _NEVER * ((known[:, None] > 0) & (known[:, None] != place))
    is_last, is_same = (place == length)[:, None], length[:, None] == length
    odd = _NEVER / 1e3 if is_strict else _ODD_BAR
    costs = np.where(place == 1, odd * ~is_last + _NEW_METER * ~is_same, _NEVER)
    costs[is_same & (place[:, None] + 1 == place)] = 0
    costs[is_same & is_last & (place == length) & (place > 1)] = odd
    total, came_from = gains[0], np.zeros(gains.shape, np.int16)
    for beat in range(1, len(gains)):
        options = total[:, None] - costs
        came_from[beat], total = options.argmax(axis=0), options.max(axis=0) + gains[beat]
    path = [int(total.argmax())]
    for beat in range(len(gains) - 1, 0, -1):
        path.append(came_from[beat, path[-1]])
    return np.where(known > 0, known, place[path[::-1]]).astype(np.int64)


def _to_frames(time_s: np.ndarray) -> np.ndarray:
    return np.rint((time_s - time_s[0]) / FRAME_S).astype(np.int64) + _LAGS[-1]


def _interpolation(at: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """`[knots, at]`: the matrix that interpolates linearly."""
    return np.array([np.interp(at, knots, row) for row in np.eye(len(knots))])
