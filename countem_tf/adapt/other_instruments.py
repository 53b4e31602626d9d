"""A fixed set of rendered clips, which shows what an adapted model has forgotten."""

import functools
from concurrent.futures import ThreadPoolExecutor
from statistics import mean

import numpy as np

from countem_tf.evaluation.tracks import evaluate_activations
from countem_tf.inference.predict import Predictor
from countem_tf.models.contract import Transcriber
from countem_tf.notes import Notes
from countem_tf.synthesis import scenes
from countem_tf.synthesis.clip import render
from countem_tf.synthesis.sources import ADDITIVE, Sources
from countem_tf.system.cores import usable_cores

_SCENES = ("piano", "guitar", "bowed", "blown", "sung")
_CLIPS, _CLIP_S = 2, 10
_SEED = 2**31 + 3  # past every --seed, so that no replayed clip is among them


def measure_other_instruments(model: Transcriber, predictor: Predictor) -> dict[str, float]:
    """The mean F on each kind of instrument."""
    found = {}
    with ThreadPoolExecutor(min(usable_cores(), len(_SCENES))) as pool:
        for scene, clips in zip(_SCENES, pool.map(_clips, _SCENES), strict=True):
            audio, true = zip(*clips, strict=True)
            pairs = zip(predictor.each(audio), true, strict=True)
            found[scene] = mean(evaluate_activations(model, *pair).f for pair in pairs)
    return found


@functools.cache
def _clips(scene: str) -> list[tuple[np.ndarray, Notes]]:
    rng, sources = np.random.default_rng([_SEED, _SCENES.index(scene)]), Sources([ADDITIVE])
    pieces = (scenes.compose(rng, _CLIP_S, scene) for _ in range(_CLIPS))
    clips = [render(rng, parts, _CLIP_S, sources) for parts in pieces]
    return [(audio, truth.notes) for audio, truth in clips]
