"""Raise an alert when a meter shows a limit passed, and clear it when the load is back under."""

from collections.abc import Callable
from datetime import date
from math import inf, isnan

from hpd.core.timegrid import MINUTE, Stamp
from hpd.domain.plans import Note
from hpd.inputs.measurements import POWER_HOLD_S
from hpd.store.alerts import clear, raise_alert
from hpd.store.database import Database

_CODE = "overloaded"
_GRACE_S = MINUTE  # for the load to follow a limit that has changed; dispatch is up to 20 s ahead


class OverloadAlerts:
    """`watch` needs no database, and what it finds waits for `store`."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._limits: dict[str, tuple[float, float, Stamp]] = {}  # before, after, and since when
        self._unstored: dict[str, Note] = {}
        self._is_over: dict[str, bool] = {}
        self._cleared: set[str] = set()

    def watch(
        self, subject: str, load_since: Callable[[Stamp], float], limit_kw: float, now: Stamp
    ) -> None:
        """Hold the latest reading against the limit that was in force when it was taken."""
        before_kw, after_kw, changed_at = self._limits.get(subject, (inf, inf, now))
        if limit_kw != after_kw:
            before_kw, after_kw, changed_at = after_kw, limit_kw, now
        self._limits[subject] = before_kw, after_kw, changed_at
        since = now - POWER_HOLD_S
        if now < changed_at + _GRACE_S:
            limit_kw = before_kw
        else:
            since = max(since, changed_at + _GRACE_S)
        if isnan(load_kw := load_since(since)) or limit_kw == inf:
            return
        if load_kw > limit_kw and not self._is_over.get(subject):
            message = f"The meter shows {load_kw:.1f} kW, above the limit of {limit_kw:g} kW."
            self._unstored[subject] = Note(_CODE, message)
        self._is_over[subject] = load_kw > limit_kw

    def store(self, day: date, now: Stamp) -> None:
        unstored = dict(self._unstored)
        under = {subject for subject, is_over in list(self._is_over.items()) if not is_over}
        if not (unstored or under - self._cleared):
            return
        with self._database.write() as connection:
            for subject, note in unstored.items():
                raise_alert(connection, note, subject=subject, day=day, now=now)
            clear(connection, [(_CODE, subject) for subject in under], now)
        self._cleared = under
        for subject in unstored:
            del self._unstored[subject]
