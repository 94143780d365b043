"""Long work says what it is and how far it has come: to a command's user, or else to the log."""

import itertools
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import NamedTuple

import structlog

Bar = Callable[[str], AbstractContextManager[Callable[[float], None]]]


class _Display(NamedTuple):
    bar: Bar
    say: Callable[[str], object]


def _no_bar(_: str) -> AbstractContextManager[Callable[[float], None]]:
    return nullcontext(lambda _: None)


_LOG = _Display(_no_bar, lambda sentence: structlog.get_logger().info(sentence))
_display = ContextVar("display", default=_LOG)


@contextmanager
def shown_by(bar: Bar, say: Callable[[str], object]) -> Iterator[None]:
    before = _display.set(_Display(bar, say))
    try:
        yield
    finally:
        _display.reset(before)


@contextmanager
def progress(what: str, total: int) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each step. Work within a step gets no bar of its own."""
    display, steps = _display.get(), itertools.count(1)
    with display.bar(what) as show, shown_by(_no_bar, display.say):
        yield lambda: show(next(steps) / total)


@contextmanager
def explained(sentence: str, *, after_s: float) -> Iterator[None]:
    """For work that cannot be counted: say what it is, once it has proved to be slow."""
    timer = threading.Timer(after_s, _display.get().say, [sentence])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
