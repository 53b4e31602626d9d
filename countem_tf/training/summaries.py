"""What a run writes for TensorBoard."""

import html
import logging
import struct
from collections.abc import Callable, Mapping
from pathlib import Path

import tensorflow as tf
from tensorboard.compat.proto.summary_pb2 import Summary

from countem_tf.evaluation.metrics import Metrics

_REPORTED = ("precision", "recall", "f", "offset_f", "histogram_f")
_logger = logging.getLogger(__name__)


class Summaries:
    """Writes to `folder`; with `None`, as on all workers but the chief, it writes nothing."""

    def __init__(self, folder: Path | None) -> None:
        self._writer = None if folder is None else tf.summary.create_file_writer(str(folder))

    def scalars(self, group: str, values: Mapping[str, float], step: int) -> None:
        self._write(lambda: [tf.summary.scalar(f"{group}/{n}", v, step) for n, v in values.items()])

    def metrics(self, name: str, metrics: Metrics, step: int) -> None:
        self.scalars(name, {field: getattr(metrics, field) for field in _REPORTED}, step)

    def text(self, tag: str, text: str, step: int) -> None:
        """Shown as it is, not as Markdown."""
        block = f"<pre>{html.escape(text)}</pre>".encode(errors="replace")
        self._write(lambda: tf.summary.text(tag, block, step))

    def image(self, tag: str, png: bytes, step: int) -> None:
        width, height = struct.unpack(">II", png[16:24])
        image = Summary.Image(height=height, width=width, encoded_image_string=png)
        summary = Summary(value=[Summary.Value(tag=tag, image=image)]).SerializeToString()
        self._write(lambda: tf.summary.experimental.write_raw_pb(summary, step))

    def _write(self, write: Callable[[], object]) -> None:
        if self._writer is None:
            return
        try:
            with self._writer.as_default():
                write()
            self._writer.flush()
        except tf.errors.OpError as error:
            # Curves are not worth a run: a full disk is reported by the next checkpoint.
            _logger.warning("TensorBoard summaries stop here: %s", error.message)
            self._writer = None
