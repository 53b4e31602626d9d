"""Listening to a run's recordings, shared out among its workers."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from countem_tf.audio.cache import CachedAudio
from countem_tf.inference.activations import Activations
from countem_tf.inference.predict import Predictor
from countem_tf.training.checkpoints import bytes_to_tree, tree_to_bytes
from countem_tf.training.cluster import Cluster
from countem_tf.training.loop import Loop


@dataclass(frozen=True)
class Listener:
    """The run may be saved or stopped after each recording."""

    predictor: Predictor
    cluster: Cluster
    loop: Loop

    def share_out(
        self,
        recordings: Mapping[str, CachedAudio],
        work: Callable[[str, Activations], Any],
        title: str,
    ) -> Iterator[tuple[str, Any]]:
        """Each recording's name and the tree that `work` makes of it, on every worker."""
        workers = self.cluster.workers
        # Recordings of like length go in one round, so that no worker waits long.
        ordered = sorted(recordings, key=lambda name: recordings[name].num_samples)
        share = ordered[workers.index :: workers.count]
        rounds = range(-(-len(ordered) // workers.count))
        with closing(self.predictor.each(recordings[name] for name in share)) as predictions:
            for index in tqdm(rounds, title, leave=False, disable=None):
                results = [(n, work(n, next(predictions))) for n in share[index : index + 1]]
                if workers.count == 1:
                    yield from results
                else:
                    for message in self.cluster.exchange(tree_to_bytes(results)):
                        yield from bytes_to_tree(message)
                self.loop.pause()
