"""What a run writes for TensorBoard.

Python writes the event file, since on Windows `tf.summary` cannot open every folder.
"""

import html
import logging
import os
import struct
import time
from collections.abc import Mapping
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from tensorboard.plugins.scalar.summary_v2 import scalar_pb
from tensorboard.plugins.text.summary_v2 import text_pb
from tensorboard.summary.writer.record_writer import RecordWriter

from countem_tf.evaluation.metrics import Metrics
from countem_tf.system.atomic import remove
from countem_tf.training.settings import RunSettings

_REPORTED = ("precision", "recall", "f", "offset_f", "histogram_f")
_PREFIX = "events.out.tfevents."
_logger = logging.getLogger(__name__)


class Summaries:
    """Writes to `folder`; with `None`, as on all workers but the chief, it writes nothing."""

    def __init__(self, folder: Path | None) -> None:
        # TensorBoard reads a folder's files in the order of their names.
        self._path = folder and folder / f"{_PREFIX}{time.time():.6f}.{os.getpid()}"

    def begin(self, settings: RunSettings) -> None:
        """Starts afresh, with the settings as text and for the HParams view."""
        if self._path:
            # TensorBoard would go on showing the settings of a start that saved nothing.
            for earlier in self._path.parent.glob(f"{_PREFIX}*"):
                remove(earlier)
        values = {name: "" if x is None else x for name, x in settings.values().items()}
        # NumPy's numbers, and paths that are not UTF-8, become text too.
        shown = {n: x if isinstance(x, int | float) else _utf8(x) for n, x in values.items()}
        flags = text_pb("flags", f"<pre>{html.escape(_utf8(settings.flagfile()))}</pre>")
        self._write([hparams_pb(shown), flags], 0)

    def scalars(self, group: str, values: Mapping[str, float], step: int) -> None:
        self._write([scalar_pb(f"{group}/{name}", x) for name, x in values.items()], step)

    def metrics(self, name: str, metrics: Metrics, step: int) -> None:
        self.scalars(name, {field: getattr(metrics, field) for field in _REPORTED}, step)

    def image(self, tag: str, png: bytes, step: int) -> None:
        width, height = struct.unpack(">II", png[16:24])
        image = Summary.Image(height=height, width=width, encoded_image_string=png)
        self._write([Summary(value=[Summary.Value(tag=tag, image=image)])], step)

    def _write(self, summaries: list[Summary], step: int) -> None:
        if self._path is None:
            return
        events = [Event(wall_time=time.time(), step=step, summary=each) for each in summaries]
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("ab") as stream:
                if not stream.tell():
                    events.insert(0, Event(wall_time=time.time(), file_version="brain.Event:2"))
                for event in events:
                    RecordWriter(stream).write(event.SerializeToString())
        except OSError as error:
            # Curves are not worth a run: a full disk is reported by the next checkpoint.
            _logger.warning("%s: TensorBoard's curves stop here (%s).", self._path, error.strerror)
            self._path = None


def _utf8(value: object) -> str:
    return str(value).encode(errors="replace").decode()
