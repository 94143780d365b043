"""The feeder of `site` with synthetic history, and the nightly jobs at hand."""

from datetime import date, timedelta

import numpy as np

from hpd.core.quantities import Key
from hpd.core.series import Series
from hpd.executor import Executor
from hpd.jobs.plan import plan_day
from hpd.jobs.settle import settle_day
from hpd.simulation.demo.weather import write_history
from hpd.store.plans import read_plan
from hpd.store.time_series import add_readings

DAY = date(2025, 1, 21)
SHORT_MEMORY = "[risk]\nwindow_days = 6\nmin_days = 3\n"
SELDOM_GUARDED = SHORT_MEMORY + "[guard]\nevery_minutes = 60\nmax_replans_per_day = 3\n"


class Inline(Executor):
    """Saves the start of a worker, where a test is not about workers."""

    width = 1

    def _run(self, task):
        return task.call()

    def close(self):
        pass


class Feeder:
    def __init__(self, config, database, day=DAY, *, before=6, after=2):
        self.config, self.database, self.day = config, database, day
        self.grid = config.grid(day)
        write_history(config, database, day - timedelta(before), day + timedelta(after), seed=0)

    def plan(self, day=None, *, now=None, executor=None, **options):
        """The first zone's result, by default at planning time."""
        day = day or self.day
        now = now or self.config.planning_time(day)
        return plan_day(self.config, self.database, executor or Inline(), day, now=now, **options)[
            0
        ]

    def settle(self, day=None):
        day = day or self.day
        return settle_day(self.config, self.database, day, now=self.config.grid(day).end)[0]

    def in_force(self, day=None, zone="z1"):
        with self.database.read() as connection:
            return read_plan(connection, zone, day or self.day)

    def measure(self, quantity, stamps, values, **owner):
        samples = Series.samples(stamps, np.broadcast_to(values, np.shape(stamps)))
        with self.database.write() as connection:
            add_readings(connection, Key(quantity, **owner), samples)


def codes(plan):
    return {note.code for note in plan.notes}
