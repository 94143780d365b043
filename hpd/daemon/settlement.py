"""Settle each day soon after it ends and once more for late readings; then learn from it."""

from datetime import date, timedelta

from hpd.core.timegrid import HOUR, MINUTE, ONE_DAY, local_date
from hpd.daemon.context import Context
from hpd.jobs.fetch import fetch_outcomes
from hpd.jobs.fit import fit_due
from hpd.jobs.settle import settle_day
from hpd.store.key_value import read_stored, write_stored
from hpd.store.outbox import first_planned_day
from hpd.store.plans import read_revisions

_STATE_KEY = "settled_through"
_FURTHEST_BACK = timedelta(days=90)  # about as far as the weather of past days can be fetched


class SettlementDuties:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._config = context.config
        self._settled: date | None = None
        self._fitted: date | None = None
        self._has_fit_succeeded = False

    def settle_what_is_due(self) -> None:
        """One day at a time, the oldest first. To settle a day twice does no harm."""
        settings = self._config.daemon
        delays_s = {
            "once": settings.settle_after_minutes * MINUTE,
            "again": settings.settle_again_hours * HOUR,
        }
        now, timezone = self._context.now(), self._config.timezone
        last_due = {name: local_date(now - s, timezone) - ONE_DAY for name, s in delays_s.items()}
        through = self._read_progress(list(delays_s))
        if behind := [name for name in last_due if through[name] < last_due[name]]:
            oldest = min(through[name] for name in behind) + ONE_DAY
            day = max(oldest, last_due["again"] - _FURTHEST_BACK)
            day = self._skip_days_before_hpd(day, last_due["once"])
            self._settle(day)
            through |= {name: max(min(day, last_due[name]), through[name]) for name in behind}
            self._write_progress(through)
        if through["once"] >= last_due["once"]:
            self._settled = through["once"]

    def fit_once_a_day(self) -> None:
        """A turn with nothing to do says nothing of the last fit, so it clears no alert."""
        context, settled = self._context, self._settled
        if settled != self._fitted:
            self._has_fit_succeeded = False
            with context.reporting_failure("fit"):
                fit_due(self._config, context.database, context.executor, now=context.now())
                self._has_fit_succeeded = True
            self._fitted = settled
        context.alerter.keep_open(("job_failed", "fit"), not self._has_fit_succeeded)

    def _skip_days_before_hpd(self, day: date, last: date) -> date:
        """A wrong clock may have set the progress back to before the first plan."""
        with self._context.database.read() as connection:
            first = first_planned_day(connection, day - _FURTHEST_BACK)
        return min(max(day, first or day), max(day, last))

    def _settle(self, day: date) -> None:
        context, config, database = self._context, self._config, self._context.database
        with context.reporting_failure("fetch outcomes"):
            fetch_outcomes(config, database, day, now=context.now(), stop=context.stop)
        with context.reporting_failure(f"settle {day}"):  # one bad day must not block the rest
            settle_day(config, database, day, now=context.now())

    def _read_progress(self, passes: list[str]) -> dict[str, date]:
        """By pass, the last day done. A new daemon begins with today, or a planned yesterday.

        Days that were settled while the clock was ahead are settled again when they are over.
        """
        yesterday = local_date(self._context.now(), self._config.timezone) - ONE_DAY
        with self._context.database.read() as connection:
            if stored := read_stored(connection, _STATE_KEY):
                through = {name: date.fromisoformat(stored[name]) for name in passes}
                if max(through.values()) <= yesterday:
                    return through
                through = {name: min(day, yesterday) for name, day in through.items()}
            else:
                planned = any(
                    read_revisions(connection, z.id, yesterday) for z in self._config.zones
                )
                through = dict.fromkeys(passes, yesterday - ONE_DAY if planned else yesterday)
        self._write_progress(through)
        return through

    def _write_progress(self, through: dict[str, date]) -> None:
        with self._context.database.write() as connection:
            write_stored(connection, _STATE_KEY, {name: str(day) for name, day in through.items()})
