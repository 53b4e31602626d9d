"""Trains the beat network, and measures it on music that is held out."""

import hashlib
from collections import defaultdict
from typing import Any

import numpy as np

from countem_tf.evaluation.beats import BeatMetrics, compare_beats, mean_beat_metrics
from countem_tf.notation.network import BUNDLED_WEIGHTS, Network, load_network
from countem_tf.notation.tracking import find_beats
from countem_tf.pretraining.beats.examples import CLIP_EVENTS, Clips
from countem_tf.pretraining.beats.settings import BeatSettings
from countem_tf.pretraining.beats.sources import Sources
from countem_tf.system import runtime
from countem_tf.system.atomic import atomic_path
from countem_tf.training.run_folder import RunFolder
from countem_tf.training.workers import Workers

_VALIDATION_SEED, _MOST_VALIDATION_TAKES = 2**31, 200


def pretrain_beats(settings: BeatSettings) -> dict[str, BeatMetrics]:
    """Writes `beat_network.npz`; resumes if it can. Returns the metrics by kind of music."""
    folder = RunFolder(settings, "pretrain_beats")
    settings = folder.settings
    with folder.held():
        runtime.require_tensorflow()
        import keras

        from countem_tf.pretraining.beats.model import BeatModel, BeatTrainer
        from countem_tf.system.devices import share_cores
        from countem_tf.training.cluster import Cluster
        from countem_tf.training.loop import Loop

        if runtime.is_command:
            share_cores(settings.batch_size)  # the products are too small to split
        cluster = Cluster(Workers.from_environment(), 1)
        sources = Sources.read(settings)
        folder.tie_to_data(_digests(sources))
        training, held_out = sources.split()
        clips: Any = Clips(training, settings)
        keras.utils.set_random_seed(settings.seed)
        with cluster.strategy.scope():
            model: Any = BeatModel(clips.examples[0], settings.channels)
        trainer = BeatTrainer(model, model.all_heads, cluster.strategy, settings)
        loop = Loop(trainer, cluster, folder, settings)
        loop.restore()
        with loop.saving_on_signals():
            loop.train(clips, settings.steps, range(settings.steps))
        loop.save()
        with atomic_path(path := folder.path / BUNDLED_WEIGHTS.name) as partial:
            np.savez(partial, **model.arrays())
    return validate(load_network(path), held_out, min(settings.clips, _MOST_VALIDATION_TAKES))


def validate(network: Network, sources: Sources, takes: int) -> dict[str, BeatMetrics]:
    """The mean over so many random takes, by kind of music."""
    found = defaultdict(list)
    for number in range(takes):
        kind, take = sources.draw(np.random.default_rng([_VALIDATION_SEED, number]), CLIP_EVENTS)
        if beats := take.beats:
            first_s, last_s = take.notes.onset_s[[0, -1]]
            true = beats.select((beats.time_s > first_s - 0.1) & (beats.time_s < last_s + 0.1))
            found[kind].append(compare_beats(true, find_beats(take.notes, network=network)))
    return {kind: mean_beat_metrics(found[kind]) for kind in sorted(found)}


def _digests(sources: Sources) -> dict[str, str]:
    return {
        f"--{kind}_dir": hashlib.sha256(
            b"".join(t.notes.pitch.tobytes() for t in takes)
        ).hexdigest()
        for kind, takes in sources.takes.items()
    }
