"""Transcribes in the background: first what a page waits for, and then the rest of the folder."""

import threading
from collections import deque
from pathlib import Path
from typing import Any, NamedTuple

from countem_tf.api.workspace.folder import Recording, Workspace
from countem_tf.api.workspace.hearing import hear, hearing_key, read_summary
from countem_tf.errors import InputError
from countem_tf.studio.worker import Worker


class _Job(NamedTuple):
    recording: Recording
    model: Path
    key: str


class Listener:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._worker = workspace, Worker()
        self._changed = threading.Condition()
        self._wanted: dict[str, _Job] = {}
        self._backlog: deque[_Job] = deque()
        self._is_resting = self._is_closed = False
        #: By hearing key. Such a recording is tried again when it changes, or is opened.
        self.faults: dict[str, str] = {}
        #: The recording that is being heard, and the share that is done once that is known.
        self.progress: dict[str, Any] | None = None
        threading.Thread(target=self._run, daemon=True).start()

    def ready(self, recording: Recording, model: Path) -> str | None:
        """The hearing's key, if it is there. If not, it is made next."""
        if read_summary(self._workspace, key := hearing_key(recording, model)):
            return key
        with self._changed:
            if key in self.faults:
                raise InputError(self.faults.pop(key))
            self._wanted[key] = _Job(recording, model, key)
            self._changed.notify()
        return None

    def queue(self, unheard: dict[str, Recording], model: Path) -> None:
        """Replaces what is to be heard when no page is waiting. The keys are the hearings'."""
        with self._changed:
            self._backlog = deque(_Job(x, model, key) for key, x in unheard.items())
            self._changed.notify()

    def rest(self, is_resting: bool) -> None:
        """Meanwhile it hears only what a page waits for."""
        with self._changed:
            self._is_resting = is_resting
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        self._worker.close()

    def _next(self) -> _Job | None:
        with self._changed:
            while not self._is_closed:
                if self._wanted:
                    return self._wanted.popitem()[1]
                if self._backlog and not self._is_resting:
                    return self._backlog.popleft()
                self._changed.wait()
        return None

    def _run(self) -> None:
        while job := self._next():
            try:
                if job.key not in self.faults and not read_summary(self._workspace, job.key):
                    self._hear(job)
            except InputError as error:
                self.faults[job.key] = self._workspace.shown(error)
            self.progress = None

    def _hear(self, job: _Job) -> None:
        def tell(share: float | None) -> None:
            self.progress = {"key": job.recording.key, "name": job.recording.name, "share": share}

        tell(None)
        self._worker.call(hear, self._workspace, *job, watcher=tell)
