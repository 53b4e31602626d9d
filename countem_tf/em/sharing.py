"""Listening to a run's recordings, shared out among its workers."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

from countem_tf.audio.cache import CachedAudio
from countem_tf.datasets.track import Track
from countem_tf.evaluation.tracks import ReferenceTrack
from countem_tf.inference.activations import Activations
from countem_tf.inference.predict import Predictor
from countem_tf.training.checkpoints import bytes_to_tree, tree_to_bytes
from countem_tf.training.cluster import Cluster
from countem_tf.training.loop import Loop

_Item = TypeVar("_Item", Track, ReferenceTrack)


@dataclass(frozen=True)
class Listener:
    """The run may be saved or stopped after each recording."""

    predictor: Predictor
    audio: dict[Path, CachedAudio]
    cluster: Cluster
    loop: Loop
    #: By step and recording.
    _kept: dict[tuple[int, Path], Activations] = field(default_factory=dict, init=False)

    def share_out(
        self,
        items: Sequence[_Item],
        work: Callable[[_Item, Activations], Any],
        title: str,
        *,
        keep: bool = False,
    ) -> Iterator[tuple[str, Any]]:
        """Each item's name and result, on every worker, while each works on its own share.

        With `keep`, these recordings need not be predicted again until the weights have changed.
        """
        workers = self.cluster.workers
        # Recordings of like length go in one round, so that no worker waits long.
        ordered = sorted(items, key=lambda item: self.audio[item.audio_path].num_samples)
        share = ordered[workers.index :: workers.count]
        rounds = range(-(-len(ordered) // workers.count))
        with closing(self._predict([i.audio_path for i in share], keep)) as predictions:
            for index in tqdm(rounds, title, leave=False, disable=None):
                results = [
                    (item.name, work(item, next(predictions))) for item in share[index : index + 1]
                ]
                if workers.count == 1:
                    yield from results
                else:
                    for message in self.cluster.exchange(tree_to_bytes(results)):
                        yield from bytes_to_tree(message)
                self.loop.pause()

    def _predict(self, paths: list[Path], keep: bool) -> Generator[Activations, None, None]:
        if keep and any(step != self.loop.step for step, _ in self._kept):
            self._kept.clear()
        known = [self._kept.get((self.loop.step, path)) for path in paths]
        new = (self.audio[path] for path, found in zip(paths, known, strict=True) if not found)
        with closing(self.predictor.each(new)) as predictions:
            for path, found in zip(paths, known, strict=True):
                activations = found or next(predictions)
                if keep:
                    self._kept[self.loop.step, path] = activations
                yield activations
