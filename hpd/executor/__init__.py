"""Where the heavy work runs: in local processes, or on a Dask cluster."""

from hpd.config.system import ExecutorSettings
from hpd.executor.base import Closed, Executor, Task, TaskFailed
from hpd.executor.local import LocalExecutor

__all__ = ["Closed", "Executor", "Task", "TaskFailed", "open_executor"]


def open_executor(settings: ExecutorSettings) -> Executor:
    """Nothing is started or connected until the first task."""
    local = LocalExecutor(settings.workers)
    if settings.dask_scheduler is None:
        return local
    from hpd.executor.cluster import DaskExecutor

    return DaskExecutor(settings.dask_scheduler, standby=local)
