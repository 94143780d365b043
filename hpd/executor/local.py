"""Worker processes on this machine, each of which can be killed at its deadline.

They are fresh interpreters, never forks: HiGHS can hang after a fork, and can overrun its own
time limit.

Pebble 5.2 does not serve. Its pool breaks for good when a worker is killed while no task runs, as
happens to an idle daemon short of memory. And it cannot start inside a Dask worker, since
``multiprocessing`` allows a daemonic process no children.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, cast

from hpd.core.waits import explained
from hpd.executor.base import Closed, Executor, Result, Task, TaskFailed

_WARM_UP_S = 600
_USUAL_WARM_UP_S = 4
_COMPILING = "Starting the planner. Once after an install, it compiles for about half a minute."
_MOST_BY_DEFAULT = 8


class _Died(TaskFailed):
    pass


class _Worker:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "hpd.executor.worker", str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # so that Ctrl-C reaches hpd alone
        )
        self._requests = cast(IO[bytes], self._process.stdin)
        self._replies = cast(IO[bytes], self._process.stdout)
        self._warmed: set[Callable[[], None] | None] = {None}

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def run(self, task: Task[Result]) -> Result:
        if task.warm_up and task.warm_up not in self._warmed:
            with explained(_COMPILING, after_s=_USUAL_WARM_UP_S):
                self._call(task.warm_up, _WARM_UP_S)
            self._warmed.add(task.warm_up)
        return self._call(task.call, task.deadline_s)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def discard(self) -> None:
        self.kill()
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()

    def _call(self, call: Callable[[], Result], deadline_s: float) -> Result:
        overran = threading.Event()

        def give_up() -> None:
            overran.set()
            self.kill()

        timer = threading.Timer(deadline_s, give_up)
        timer.daemon = True
        timer.start()
        try:
            pickle.dump(call, self._requests)
            self._requests.flush()
            failure, result = pickle.load(self._replies)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.kill()
            if overran.is_set():
                raise TaskFailed(f"it was stopped after {deadline_s:g} s") from None
            raise _Died(f"its process ended with status {self._process.returncode}") from None
        finally:
            timer.cancel()
        if failure:
            raise TaskFailed(failure)
        return cast(Result, result)


class LocalExecutor(Executor):
    def __init__(self, workers: int | None = None) -> None:
        super().__init__()
        self._width = workers or min(_usable_cores(), _MOST_BY_DEFAULT)
        self._places = threading.Semaphore(self._width)
        self._lock = threading.Lock()
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._closed = False

    @property
    def width(self) -> int:
        return self._width

    def _run(self, task: Task[Result]) -> Result:
        with self._places:
            try:
                return self._attempt(task)
            except _Died:  # perhaps killed from outside, through no fault of the task
                return self._attempt(task)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.kill()
            while self._idle:
                self._idle.pop().discard()

    def _attempt(self, task: Task[Result]) -> Result:
        with self._lock:
            if self._closed:
                raise Closed
            worker = self._idle.pop() if self._idle else _Worker()
            self._busy.add(worker)
        try:
            return worker.run(task)
        except TaskFailed:
            if self._closed:
                raise Closed from None
            raise
        except BaseException:
            worker.kill()  # it may be in the middle of a reply
            raise
        finally:
            with self._lock:
                self._busy.remove(worker)
                if worker.is_alive:
                    self._idle.append(worker)
                else:
                    worker.discard()


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
