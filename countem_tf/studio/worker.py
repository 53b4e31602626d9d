"""A process for slow work, so that the server stays alive. It never outlives the server."""

import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from tqdm import tqdm

from countem_tf.errors import InputError
from countem_tf.system import runtime
from countem_tf.system.progress import Watcher, watching_progress

_Result = TypeVar("_Result")
_logger = logging.getLogger(__name__)


class Worker:
    """Runs one call at a time. Its process starts at the first, and again if it has died."""

    def __init__(self) -> None:
        self._calling, self._starting = threading.Lock(), threading.Lock()
        self._running: tuple[BaseProcess, Connection] | None = None
        self._is_closed = False

    def call(
        self, function: Callable[..., _Result], *arguments: Any, watcher: Watcher | None = None
    ) -> _Result:
        """Waits for the result. Every failure is an `InputError`, for a page to show."""
        with self._calling:
            process, pipe = self._started()
            try:
                pipe.send((function, arguments))
                while (message := pipe.recv())[0] == "progress":
                    if watcher:
                        watcher(message[1])
            except (EOFError, OSError) as error:
                process.join()
                raise InputError(
                    "the work was cut short, perhaps for lack of memory. Close other programs, and "
                    "try again."
                ) from error
        kind, value = message
        if kind == "crash":
            _logger.error("%s", value)
            raise InputError("this failed unexpectedly. The studio's terminal has the details.")
        if kind == "refusal":
            raise value
        return value

    def close(self) -> None:
        """Ends any call at once, and refuses later ones."""
        with self._starting:
            self._is_closed = True
            if self._running:
                self._running[0].kill()
                self._running[0].join()

    def _started(self) -> tuple[BaseProcess, Connection]:
        with self._starting:
            if self._is_closed:
                raise InputError("the work was stopped.")
            if not (self._running and self._running[0].is_alive()):
                context = multiprocessing.get_context("spawn")
                ours, theirs = context.Pipe()
                process = context.Process(target=_serve, args=(theirs, tempfile.gettempdir()))
                process.start()
                theirs.close()
                self._running = process, ours
            return self._running


def _serve(pipe: Connection, scratch: str) -> None:
    # Ctrl-C reaches every process of a terminal, and the server decides what it means.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    # The pages show the progress, and the server's terminal the crashes.
    sys.stderr = open(os.devnull, "w", errors="replace")  # noqa: PTH123, SIM115
    # Its usual lock is the system's, and would be reported as leaked when this process is killed.
    tqdm.set_lock(threading.RLock())
    runtime.is_command, tempfile.tempdir = True, scratch
    with watching_progress(lambda share: pipe.send(("progress", share))):
        while True:
            function, arguments = pipe.recv()
            try:
                pipe.send(("result", function(*arguments)))
            except InputError as error:
                pipe.send(("refusal", error))
            except Exception:  # a fault of ours, which need not end the other work
                pipe.send(("crash", traceback.format_exc()))


def _end_with_the_server() -> None:
    """Even if that is killed, and so can tell no one."""
    server = multiprocessing.parent_process()
    assert server
    server.join()
    os._exit(1)
