"""All that a running studio holds: its folder as last seen, and its workers."""

import os
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from countem_tf.api.workspace import lessons
from countem_tf.api.workspace.folder import Listing, Recording, Workspace
from countem_tf.api.workspace.hearing import hearing_key
from countem_tf.api.workspace.overview import describe
from countem_tf.errors import InputError
from countem_tf.studio.listener import Listener
from countem_tf.studio.teacher import Teacher
from countem_tf.studio.worker import Worker


class NotReadyError(Exception):
    """A recording is still to be heard. The page asks again."""


class Session:
    def __init__(self, workspace: Workspace, steps: int) -> None:
        self.workspace = workspace
        self._listing = Listing()
        #: Held while a request changes a file, so that each sees what the last one wrote.
        self.writing = threading.Lock()
        #: Held while a recording is converted, so that two requests do not both do it.
        self.converting = threading.Lock()
        self.listener, self.engraver = Listener(workspace), Worker()
        self.teacher = Teacher(workspace, steps, self.listener.rest)
        self._looking = threading.Lock()
        threading.Thread(target=self._look_ahead, daemon=True).start()

    def close(self) -> None:
        self.teacher.cancel()
        self.listener.close()
        self.engraver.close()

    @property
    def model(self) -> Path:
        return lessons.chosen_model(self.workspace)[1]

    def look(self) -> dict[str, Any]:
        """Reads the folder again, and queues what has not been heard."""
        with self._looking:
            return self._look()

    def _look_ahead(self) -> None:
        """While the browser starts. The page meets any fault again, and shows it."""
        with suppress(InputError):
            self.look()

    def _look(self) -> dict[str, Any]:
        self._listing = listing = self.workspace.scan()
        model, rows, unheard = self.model, [], {}
        for recording in listing.recordings.values():
            row = describe(self.workspace, recording, key := hearing_key(recording, model))
            if fault := self.listener.faults.get(key):
                row["fault"] = fault
            elif "seconds" not in row:
                unheard[key] = recording
            rows.append(row)
        self.listener.queue(unheard, model)
        return {"recordings": rows, "notices": listing.notices}

    def recording(self, key: str) -> Recording:
        known = self._listing.recordings.get(key)
        if not (known and os.path.lexists(known.path)):
            self._listing = self.workspace.scan()
        if not (known := self._listing.recordings.get(key)):
            raise InputError("this recording is no longer in the folder.")
        return known

    def heard(self, recording: Recording, model: Path | None = None) -> str:
        """The key of its hearing, by default by the chosen model."""
        if not (key := self.listener.ready(recording, model or self.model)):
            raise NotReadyError
        return key
