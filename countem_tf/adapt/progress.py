"""`progress.json`: how far a run has come, for a program that has started it."""

import json
import time
from contextlib import suppress
from pathlib import Path

from countem_tf.errors import InputError
from countem_tf.system.atomic import atomic_path

_EVERY_S = 1.0


class Progress:
    """The stages are `listening`, `training`, `saving` and `finished`."""

    def __init__(self, path: Path, steps: int) -> None:
        self._path, self._steps = path, steps
        self._stage, self._written_s = "", 0.0
        #: The time and the number of this process's first step, which includes tracing.
        self._first: tuple[float, int] | None = None

    def tell(self, stage: str, step: int) -> None:
        """The time left is for all the steps, at the pace so far. A run may stop sooner."""
        now_s, left_s = time.monotonic(), None
        if stage == "training":
            since_s, first = self._first = self._first or (now_s, step)
            if step > first:
                left_s = round((now_s - since_s) * (self._steps - step) / (step - first))
        if stage == self._stage and now_s - self._written_s < _EVERY_S:
            return
        self._stage, self._written_s = stage, now_s
        content = {"stage": stage, "step": step, "steps": self._steps, "seconds_left": left_s}
        # No run should end because its watcher holds the file open.
        with suppress(InputError), atomic_path(self._path, durable=False) as partial:
            partial.write_text(json.dumps(content), encoding="ascii")
