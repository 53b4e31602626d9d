"""One lesson at a time, each in a process of its own."""

import threading
from collections.abc import Callable
from typing import Any

from countem_tf.api.workspace import lessons
from countem_tf.api.workspace.folder import ConflictError, Workspace
from countem_tf.errors import InputError
from countem_tf.studio.worker import Worker


class Teacher:
    """`on_busy` is told when a lesson begins and when it ends."""

    def __init__(self, workspace: Workspace, steps: int, on_busy: Callable[[bool], None]) -> None:
        self._workspace, self._steps, self._on_busy = workspace, steps, on_busy
        self._lock = threading.Lock()
        self._running: tuple[Worker, threading.Thread] | None = None
        self._is_cancelled = False
        was_interrupted = lessons.remove_unfinished(workspace)
        self._state: dict[str, Any] = {"stage": "interrupted" if was_interrupted else "idle"}

    @property
    def state(self) -> dict[str, Any]:
        """While it `isBusy`, the run's progress.

        Otherwise the `stage` is idle, finished, failed, cancelled, or interrupted if the studio
        was ended during the last lesson.
        """
        if not (state := self._state).get("isBusy"):
            return state
        return state | lessons.progress_of(self._workspace, state["number"])

    def begin(self) -> None:
        with self._lock:
            if self._running and self._running[1].is_alive():
                raise ConflictError("a lesson is under way. Wait for it, or cancel it.")
            number, worker = lessons.begin_lesson(self._workspace), Worker()
            self._is_cancelled = False
            self._state = {"stage": "preparing", "isBusy": True, "number": number}
            thread = threading.Thread(target=self._teach, args=(worker, number), daemon=True)
            self._running = worker, thread
            thread.start()

    def cancel(self) -> None:
        """Returns when the lesson's process has ended, and its files are gone."""
        with self._lock:
            self._is_cancelled = True
            if self._running:
                self._running[0].close()
                self._running[1].join()

    def _teach(self, worker: Worker, number: int) -> None:
        self._on_busy(True)
        ending: dict[str, Any] = {"stage": "interrupted"}
        try:
            worker.call(lessons.teach, self._workspace, number, self._steps)
            ending = {"stage": "finished", "number": number}
        except InputError as error:
            ending = {"stage": "failed", "fault": self._workspace.shown(error)}
            ending = {"stage": "cancelled"} if self._is_cancelled else ending
        finally:
            worker.close()
            lessons.remove_unfinished(self._workspace)
            self._on_busy(False)
            self._state = ending
