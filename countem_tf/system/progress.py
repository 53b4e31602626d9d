"""How far long work has come, for a program that has no terminal to show it in."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: Takes the stage, "listening" or "training", and the share of it that is done.
Watcher = Callable[[str, float], object]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def tell_progress(stage: str, share: float) -> None:
    if watcher := _watcher.get():
        watcher(stage, share)


@contextmanager
def watching_progress(watcher: Watcher) -> Iterator[None]:
    """Of the work that this thread does."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
