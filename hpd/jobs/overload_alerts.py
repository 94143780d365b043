"""Raise an alert when a meter shows a limit passed, and clear it when the load is back under."""

from datetime import date
from math import inf, isnan

from hpd.plans import Note
from hpd.store.alerts import clear, raise_alert
from hpd.store.database import Database
from hpd.timegrid import Stamp

OVERLOADED = "overloaded"


class OverloadAlerts:
    """`see` needs no database, and what it finds waits for `store`."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._limits_kw: dict[str, tuple[Stamp, float, float]] = {}
        self._unstored: dict[str, Note] = {}
        self._is_over: dict[str, bool] = {}
        self._is_cleared: set[str] = set()

    def see(self, point: str, load_kw: float, limit_kw: float, slot_start: Stamp) -> None:
        """The reading may be from the slot before, so the higher of the two limits counts."""
        start, present_kw, before_kw = self._limits_kw.get(point, (slot_start, -inf, -inf))
        before_kw = before_kw if start == slot_start else present_kw
        self._limits_kw[point] = slot_start, limit_kw, before_kw
        if isnan(load_kw):
            return
        subject, is_over = point or "head", load_kw > max(limit_kw, before_kw)
        if is_over and not self._is_over.get(subject):
            message = f"The meter shows {load_kw:.1f} kW, above the limit of {limit_kw:g} kW."
            self._unstored[subject] = Note(OVERLOADED, message)
        self._is_over[subject] = is_over

    def store(self, day: date, now: Stamp) -> None:
        unstored = dict(self._unstored)
        under = {subject for subject, is_over in list(self._is_over.items()) if not is_over}
        if not (unstored or under - self._is_cleared):
            return
        with self._database.write() as connection:
            for subject, note in unstored.items():
                raise_alert(connection, note, subject=subject, day=day, now=now)
            clear(connection, [(OVERLOADED, subject) for subject in under], now)
        self._is_cleared = under
        for subject in unstored:
            del self._unstored[subject]
