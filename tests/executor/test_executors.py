import math
import os
import signal
import threading
import time
from functools import partial
from pathlib import Path

import pytest
from distributed import LocalCluster

from hpd.config.planning import Planning
from hpd.config.system import ExecutorSettings
from hpd.executor import Closed, Task, TaskFailed, open_executor
from hpd.scheduling.solver_task import solve_task
from tests.support.needs import free_port
from tests.support.problems import winter_day
from tests.support.waiting import wait_for


def test_a_task_that_raises_hangs_or_dies_fails_alone():
    failures = {
        "ValueError: math domain error": Task(partial(math.sqrt, -1), 60),
        "stopped after 0.5 s": Task(partial(time.sleep, 1000), 0.5),
        "ended with status 3": Task(partial(os._exit, 3), 60),
    }
    with open_executor(ExecutorSettings(workers=1)) as executor:
        for message, task in failures.items():
            with pytest.raises(TaskFailed, match=message):
                executor.run(task)
        assert executor.run(Task(partial(print, "noise"), 60)) is None
        assert executor.run(Task(os.getpid, 60)) != os.getpid()


def test_a_worker_that_is_killed_while_idle_is_replaced():
    with open_executor(ExecutorSettings(workers=1)) as executor:
        first = executor.run(Task(os.getpid, 60))
        os.kill(first, signal.SIGKILL)
        assert executor.run(Task(os.getpid, 60)) != first


def test_closing_stops_a_task_at_once():
    executor = open_executor(ExecutorSettings(workers=1))
    threading.Timer(0.5, executor.close).start()
    with pytest.raises(Closed):
        executor.run(Task(partial(time.sleep, 1000), 1000))


def stalling_once(mark, call):
    """The first try says which Dask worker has it, and waits to be killed."""
    if not mark.exists():
        mark.with_suffix(".new").write_text(str(os.getppid()))
        mark.with_suffix(".new").rename(mark)
        time.sleep(1000)
    return call()


def test_dask_gives_the_local_plans_though_a_worker_is_killed_mid_solve(tmp_path):
    tasks = [solve_task(winter_day(seed, 3), Planning(effort="quick")) for seed in range(3)]
    with open_executor(ExecutorSettings(workers=1)) as executor:
        local = executor.each(executor.run, tasks)

    mark = Path(tmp_path, "worker")
    tasks[0] = Task(partial(stalling_once, mark, tasks[0].call), 600, tasks[0].warm_up)
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=tmp_path, **options
        ) as cluster,
        open_executor(ExecutorSettings(dask_scheduler=cluster.scheduler_address)) as executor,
    ):
        own_workers = {nanny.pid for nanny in cluster.workers.values()}

        def kill():
            wait_for(mark.exists)
            if (pid := int(mark.read_text())) in own_workers:
                os.kill(pid, signal.SIGKILL)

        threading.Thread(target=kill, daemon=True).start()
        remote = executor.each(executor.run, tasks)
        assert executor.fallback is None
    assert int(mark.read_text()) in own_workers
    assert [plan.on.tolist() for plan in remote] == [plan.on.tolist() for plan in local]


def test_without_its_cluster_a_task_runs_here_and_says_so(monkeypatch):
    monkeypatch.setattr("hpd.executor.cluster._CONNECT_S", 0.3)
    with open_executor(
        ExecutorSettings(dask_scheduler=f"tcp://127.0.0.1:{free_port()}")
    ) as executor:
        assert executor.run(Task(partial(math.sqrt, 4), 60)) == 2
        assert "ran locally" in executor.fallback
