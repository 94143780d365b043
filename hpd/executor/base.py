"""The one interface to every way of running tasks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

from hpd.core.errors import HpdError
from hpd.executor.turns import Turns

Result = TypeVar("Result")
_Item = TypeVar("_Item")


class TaskFailed(HpdError):
    """The task raised, overran its deadline, or took its process down with it."""


class Closed(HpdError):
    """The executor was closed, because hpd is stopping."""

    def __init__(self) -> None:
        super().__init__("hpd is stopping.")


@dataclass(frozen=True)
class Task(Generic[Result]):
    """A pure call that can be pickled."""

    call: Callable[[], Result]
    deadline_s: float  # then its process is killed
    warm_up: Callable[[], None] | None = None  # once per process, outside the deadline


class Executor(ABC):
    fallback: str | None = None
    """Why the last task did not run where the config says, if it did not."""

    def __init__(self) -> None:
        self.turns = Turns()

    @property
    @abstractmethod
    def width(self) -> int:
        """How many tasks run at once."""

    def run(self, task: Task[Result]) -> Result:
        """Wait for a free worker and for the result. Any thread may call this."""
        with self.turns.given_up():
            return self._run(task)

    @abstractmethod
    def _run(self, task: Task[Result]) -> Result: ...

    @abstractmethod
    def close(self) -> None:
        """Stop all tasks at once. Their callers get `Closed`."""

    def each(
        self,
        work: Callable[[_Item], Result],
        items: Sequence[_Item],
        advance: Callable[[], None] = lambda: None,
    ) -> list[Result]:
        """Do ``work``, which calls `run`, for all items, in enough threads to fill the workers.

        If one raises, the others still finish first.
        """

        def counted(item: _Item) -> Result:
            result = work(item)
            advance()
            return result

        if len(items) < 2:
            return [counted(item) for item in items]

        def in_turn(item: _Item) -> Result:
            with self.turns.taken():
                return counted(item)

        with self.turns.given_up(), ThreadPoolExecutor(self.width + 1) as threads:
            futures = [threads.submit(copy_context().run, in_turn, item) for item in items]
            try:
                threads.shutdown()
            except KeyboardInterrupt:
                self.close()
                threads.shutdown(cancel_futures=True)
                raise
        return [future.result() for future in futures]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
