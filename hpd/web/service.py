"""What the routes have to work with."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

from flask import current_app, g

from hpd.config import Config
from hpd.errors import InputError
from hpd.store.database import Database
from hpd.telemetry.collector import Collector
from hpd.timegrid import ONE_DAY, Stamp, local_date
from hpd.web.access import Caller


@dataclass(frozen=True)
class Service:
    config: Config
    database: Database
    collector: Collector
    now: Callable[[], Stamp]
    healthy: Callable[[], bool]

    def day(self, text: str) -> date:
        """Read a day from a query string."""
        today = local_date(self.now(), self.config.timezone)
        named = {"yesterday": today - ONE_DAY, "today": today, "tomorrow": today + ONE_DAY}
        try:
            day = named.get(text) or date.fromisoformat(text)
        except ValueError:
            day = date.min
        if not 1990 <= day.year <= 2200:
            raise InputError(f"{text[:40]!r} is not a day. Write 2025-01-21, today or tomorrow.")
        return day


def service() -> Service:
    found: Service = current_app.extensions["hpd"]
    return found


def caller() -> Caller:
    found: Caller = g.caller
    return found
