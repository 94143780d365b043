"""Threads that take turns at Python, in place of fighting over its global lock.

SQLite and NumPy let go of that lock at every row and every small operation. Two busy threads then
spend most of their time handing it back and forth, and together take far longer than in turn.
These threads are hpd's own, which read and write around each task, so a pool cannot do this.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_HANDOVER_S = 0.001


class Turns:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holder: int | None = None

    @contextmanager
    def taken(self) -> Iterator[None]:
        self._take()
        try:
            yield
        finally:
            self._give()

    @contextmanager
    def given_up(self) -> Iterator[None]:
        """For a wait. A thread that does not have the turn is not affected."""
        if self._holder != threading.get_ident():
            yield
            return
        self._give()
        try:
            yield
        finally:
            self._take()

    def offer(self) -> None:
        """Let another thread go first, if one is waiting."""
        with self.given_up():
            time.sleep(_HANDOVER_S)

    def _take(self) -> None:
        self._lock.acquire()
        self._holder = threading.get_ident()

    def _give(self) -> None:
        self._holder = None
        self._lock.release()
