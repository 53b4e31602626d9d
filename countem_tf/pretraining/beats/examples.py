"""Takes as the beat network's inputs and targets, and batches of those."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator
from tqdm import trange

from countem_tf.notation import features, network
from countem_tf.pretraining.beats.passage import Take, in_beats
from countem_tf.pretraining.beats.settings import BeatSettings
from countem_tf.pretraining.beats.sources import Sources
from countem_tf.synthesis.curves import pick

if TYPE_CHECKING:
    import tensorflow as tf

CLIP_EVENTS, CLIP_BEATS = 256, 100
#: A clip has its true beats, and those of a wrong pulse.
PULSES = 2
_HINTED_SHARE = 0.2
# By its period in true beats, where a wrong pulse may start.
_WRONG_PULSES = {
    1: features.OFF_BEATS,
    1 / 2: (0,),
    2: (0, 1, 1 / 2),
    2 / 3: (0, 1 / 3),
    3 / 2: (0, 1 / 2, 1),
    3 / 4: (0, 1 / 4, 1 / 2),
    4 / 3: (0, 1 / 3, 2 / 3, 1),
}
Example = dict[str, np.ndarray]


def draw_example(rng: Generator, sources: Sources) -> Example:
    """Now and then with a user's hints. A tempo that the user names may be any."""
    has_tempo, has_meter = rng.random(2) < _HINTED_SHARE
    _, take = sources.draw(rng, CLIP_EVENTS, *[0.45] * int(has_tempo))
    step = pick(rng, (1, 1, 1, 1 / 2, 2, *_WRONG_PULSES))
    example = to_example(take, step, pick(rng, _WRONG_PULSES[step]))
    beat_s = np.median(network.PERIODS_S[example["period"][example["event_mask"][:, 0] > 0]])
    example["hints"] = features.describe_hints(
        beat_s * rng.lognormal(0, 0.1) if has_tempo and take.beats else None,
        take.meter_at(0) if has_meter else None,
    )
    return example


def to_example(take: Take, step: float, start: float) -> Example:
    """Its first events and beats, padded to a clip's. The wrong pulse is an `other_pulse`."""
    whole = features.describe_events(take.notes)
    events = features.Events(*(column[:CLIP_EVENTS] for column in vars(whole).values()))
    time_s, has_beats = events.time_s, bool(take.beats and len(take.beats.place) > 1)
    beat_s, place = time_s[0] + np.arange(2), np.ones(2, int)
    if take.beats and has_beats:
        beat_s, place = take.beats.time_s, take.beats.place
    position = in_beats(time_s, beat_s)
    phase = 1 + np.rint(position % 1 * network.PHASE_STEPS).astype(np.int32)
    nearest = features.nearest_index(time_s, beat_s)
    is_on = abs(time_s[nearest] - beat_s) < features.ON_BEAT_S
    phase[nearest[is_on]], position[nearest[is_on]] = network.ON_BEAT, np.flatnonzero(is_on)
    period_s = np.diff(beat_s)[np.clip(position, 0, len(beat_s) - 2).astype(int)]
    of_events: Example = {
        "events": events.features.astype(np.float16),
        "phase": phase if has_beats else np.full_like(phase, network.NO_PULSE),
        "period": features.nearest_index(network.PERIODS_S, period_s).astype(np.int32),
        "event_mask": np.ones((len(time_s), 1), np.float32),
    }
    true, wrong = (features.other_pulse(events, beat_s, *how) for how in ((1, 0), (step, start)))
    places = _bar_places(place)[features.nearest_index(beat_s, true)], network.WRONG_PULSE
    pulses = []
    for pulse_s, own in zip((true, wrong), places, strict=True):
        is_known = has_beats and place.all() and len(pulse_s) > 0
        chosen, described = features.describe_beats(events, pulse_s if is_known else time_s[:1])
        of_beats: Example = {
            "chosen": chosen.astype(np.int32),
            "beats": described.astype(np.float16),
            "place": np.full(len(chosen), own if is_known else 0, np.int32),
            "beat_mask": np.full((len(chosen), 1), is_known, np.float32),
        }
        pulses.append(_padded(of_beats, CLIP_BEATS))
    both = {name: np.stack([pulse[name] for pulse in pulses], axis=1) for name in pulses[0]}
    return _padded(of_events, CLIP_EVENTS) | {
        n: x.reshape(-1, *x.shape[2:]) for n, x in both.items()
    }


class Clips:
    """Prepared once, and drawn by the seed and the step alone, as `Loop` needs."""

    failure = None

    def __init__(self, sources: Sources, settings: BeatSettings) -> None:
        self._settings = settings
        self.examples = [
            draw_example(np.random.default_rng([settings.seed, number]), sources)
            for number in trange(settings.clips, desc="playing", leave=False, disable=None)
        ]

    def batch(self, step: int) -> Example:
        """Each array is `[rows * batch, ...]`, with the clips side by side."""
        size, count = self._settings.batch_size, len(self.examples)
        epoch, start = divmod(step * size, count)
        order = np.random.default_rng([self._settings.seed, epoch, 1]).permutation(count)
        chosen = [self.examples[order[(start + n) % count]] for n in range(size)]
        batch = {name: np.stack([x[name] for x in chosen], axis=1) for name in chosen[0]}
        batch["chosen"] = batch["chosen"] * size + np.arange(size, dtype=np.int32)[:, None]
        hints = np.tile(batch.pop("hints").T, (CLIP_EVENTS, 1))
        return {name: x.reshape(-1, *x.shape[2:]) for name, x in batch.items()} | {"hints": hints}

    def batches(self, first_step: int, last_step: int, _context: object) -> "tf.data.Dataset":
        import tensorflow as tf

        like = self.batch(0)

        def read(step: tf.Tensor) -> dict[str, tf.Tensor]:
            types = [x.dtype for x in like.values()]
            arrays = tf.numpy_function(lambda n: list(self.batch(n).values()), [step], types)
            return {n: tf.ensure_shape(x, like[n].shape) for n, x in zip(like, arrays, strict=True)}

        options = tf.data.Options()
        options.autotune.enabled = False
        return tf.data.Dataset.range(first_step, last_step).map(read).with_options(options)


def _bar_places(place: np.ndarray) -> np.ndarray:
    """`[beats]`: indices into `BAR_PLACES`. The last bar is as long as the one before."""
    bar = np.cumsum(place == 1)
    lengths = np.zeros(bar[-1] + 1, int)
    np.maximum.at(lengths, bar, place)
    lengths[-1] = lengths[-2:].max()
    index = {pair: n for n, pair in enumerate(network.BAR_PLACES)}
    pairs = zip(lengths[bar].tolist(), place.tolist(), strict=True)
    return np.array([index.get(pair, index[0, 1 + (pair[1] > 1)]) for pair in pairs], np.int32)


def _padded(arrays: Example, rows: int) -> Example:
    return {
        name: np.concatenate([x[:rows], np.zeros((max(rows - len(x), 0), *x.shape[1:]), x.dtype)])
        for name, x in arrays.items()
    }
