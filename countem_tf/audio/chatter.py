"""Keeps the MP3 decoder's notes off the terminal. It prints them from C, and has no switch."""

import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_CHATTER = re.compile(rb"((?<![A-Za-z])(Note|Warning): |\[[^\]\n]*\.[ch]:[^\]\n]*\] ).*\n")
_LOCK = threading.Lock()


@contextmanager
def without_chatter() -> Iterator[None]:
    """Holds back standard error, and then passes on whatever other threads wrote to it."""
    if sys.__stderr__ is None:  # started without one, so descriptor 2 may be any file
        yield
        return
    with _LOCK, tempfile.TemporaryFile(buffering=0) as held:
        saved = os.dup(2)
        try:
            os.dup2(held.fileno(), 2)
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)
            held.seek(0)
            if others := _CHATTER.sub(b"", held.read()):
                with suppress(OSError):
                    os.write(2, others)
