"""Named stages of the work on one scene, for progress bars, timing and deadlines."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listeners: ContextVar[tuple[Callable[[str], None], ...]] = ContextVar("listeners", default=())


def stage(name: str) -> None:
    """Announce that a stage begins. A listener may raise to abandon the work."""
    for listener in _listeners.get():
        listener(name)


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    token = _listeners.set((*_listeners.get(), listener))
    try:
        yield
    finally:
        _listeners.reset(token)
