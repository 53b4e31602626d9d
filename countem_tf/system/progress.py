"""How far listening has come, for a program that has no terminal to show it in."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: Takes the share of a recording that is done.
Watcher = Callable[[float], object]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def tell_progress(share: float) -> None:
    if watcher := _watcher.get():
        watcher(share)


@contextmanager
def watching_progress(watcher: Watcher) -> Iterator[None]:
    """Of the work that this thread does."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
