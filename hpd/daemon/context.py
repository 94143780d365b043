"""What the daemon's duties share."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from hpd.config import Config
from hpd.connectors.publish.alerts import Alerter
from hpd.core.timegrid import Stamp
from hpd.daemon.scheduler import report_failure
from hpd.executor import Closed, Executor
from hpd.store.database import Database, DatabaseError


@dataclass(frozen=True)
class Context:
    config: Config
    database: Database
    executor: Executor
    alerter: Alerter
    now: Callable[[], Stamp]
    stop: threading.Event
    revising: threading.Lock  # or two jobs might each revise a plan without seeing the other

    @contextmanager
    def reporting_failure(self, job: str) -> Iterator[None]:
        """Report a failure of this step, and carry on with the next, unless hpd is stopping."""
        try:
            yield
        except (Closed, DatabaseError):
            raise
        except Exception as error:
            if not self.stop.is_set():
                report_failure(self.alerter, job, error)
        if self.stop.is_set():
            raise Closed
