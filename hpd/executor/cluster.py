"""A Dask cluster. While it cannot be used, tasks run on this machine, and say so."""

import threading
import time
from concurrent.futures import CancelledError
from functools import cache
from typing import Any, cast

from hpd.core.errors import InputError
from hpd.executor.base import Closed, Executor, Result, Task, TaskFailed
from hpd.executor.local import LocalExecutor

try:
    import distributed
except ImportError:
    raise InputError("executor.dask_scheduler needs Dask: install hpd's dask extra.") from None

_CONNECT_S = 5
_RECONNECT_AFTER_S = 300
_SPARE_S = 120  # for the queue, a worker's warm-up, or a second try after a worker is lost


@cache
def _processes() -> LocalExecutor:
    return LocalExecutor(workers=256)  # Dask decides how many are used


def _on_worker(task: Task[Result]) -> Result:
    """A Dask thread cannot be killed, so it hands its task to a process that can."""
    return _processes().run(task)


class DaskExecutor(Executor):
    def __init__(self, address: str, *, standby: Executor) -> None:
        super().__init__()
        self._address, self._standby = address, standby
        self._lock = threading.Lock()
        self._client: Any = None
        self._threads = 0
        self._places = threading.Semaphore()
        self._retry_at = 0.0
        self._closed = False

    @property
    def width(self) -> int:
        return self._threads if self._connect() else self._standby.width

    def _run(self, task: Task[Result]) -> Result:
        if client := self._connect():
            try:
                with self._places:
                    future = client.submit(_on_worker, task, pure=False)
                    return cast(Result, future.result(timeout=2 * task.deadline_s + _SPARE_S))
            except TaskFailed:
                raise
            except (Exception, CancelledError) as error:
                self._give_up(client, error)
        return self._standby.run(task)

    def close(self) -> None:
        self._closed = True
        self._standby.close()
        if client := self._client:
            client.close(timeout=_CONNECT_S)

    def _connect(self) -> Any:
        with self._lock:
            if self._closed:
                raise Closed
            if self._client is None and time.monotonic() >= self._retry_at:
                client = None
                try:
                    client = cast(Any, distributed).Client(
                        self._address, timeout=_CONNECT_S, set_as_default=False
                    )
                    client.wait_for_workers(1, timeout=_CONNECT_S)
                    self._threads = sum(client.nthreads().values())
                except Exception as error:
                    self._give_up(client, error)
                else:
                    self._places = threading.Semaphore(self._threads)
                    self._client, self.fallback = client, None
            return self._client

    def _give_up(self, client: Any, error: BaseException) -> None:
        self._client, self._retry_at = None, time.monotonic() + _RECONNECT_AFTER_S
        self.fallback = f"The Dask cluster failed ({type(error).__name__}), so this ran locally."
        if client:
            client.close(timeout=_CONNECT_S)
