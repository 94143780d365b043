"""Seed the error history from Open-Meteo's earlier runs, so that the first plan has margins."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.connectors.sources.providers import Providers, Values
from hpd.core.timegrid import HOUR, ONE_DAY, Stamp, days, local_date, midnight
from hpd.forecasting.lead_times import Errors
from hpd.inputs.plan_forecasts import read_errors
from hpd.jobs.score import catch_up_errors, score_day
from hpd.store.bulk import insert_tuples
from hpd.store.database import Database
from hpd.store.realised_errors import SITE, ErrorKind
from hpd.store.schema import forecasts
from hpd.store.time_series import add_readings, series_ids

_DAYS_PER_REQUEST = 30
_PUBLISHED_WITHIN_S = 6 * HOUR  # of a run's start, from which Open-Meteo counts the lead


@dataclass(frozen=True)
class History:
    """The errors that a plan now draws on: of the temperature, or of one zone's net load."""

    zone: str
    days: int
    errors: int
    mean: float | None
    rms: float | None
    is_enough: bool  # for margins in place of the prior

    @classmethod
    def of(cls, zone: str, errors: Errors, min_days: int) -> "History":
        count, value = len(np.unique(errors.day)), errors.value
        mean, rms = (
            (float(value.mean()), float(np.sqrt(np.mean(value**2)))) if count else (None,) * 2
        )
        return cls(zone, count, len(value), mean, rms, count >= min_days)


def backfill(
    config: Config,
    database: Database,
    day_count: int,
    *,
    now: Stamp,
    advance: Callable[[], None] = lambda: None,
    warn: Callable[[str], None] = lambda _: None,
) -> list[History]:
    """Fetch and score the days before today, calling ``advance`` after each. It can be repeated.

    ``warn`` is told what the provider lacks.
    """
    today = local_date(now, config.timezone)
    wanted = list(days(today - timedelta(days=day_count), today - ONE_DAY))
    providers = Providers(config, database, now)
    # The newest first: they count most, should the provider stop answering.
    for last in range(len(wanted), 0, -_DAYS_PER_REQUEST):
        part = wanted[max(0, last - _DAYS_PER_REQUEST) : last]
        _fetch(config, database, providers, part[0], part[-1])
    for note in dict.fromkeys(providers.remarks):
        warn(note.message)
    for day in wanted:
        for zone in (None, *config.zones):
            score_day(config, database, zone, day, as_of=now)
        advance()
    catch_up_errors(config, database, as_of=now)
    with database.read() as connection:
        return error_history(connection, config, now)


def error_history(connection: Connection, config: Config, now: Stamp) -> list[History]:
    """That of the temperature first, then each zone's."""
    subjects: list[tuple[ErrorKind, str]] = [("outdoor_temp_c", SITE)]
    subjects += [("net_load_kw", zone.id) for zone in config.zones]
    return [
        History.of(zone, read_errors(connection, config, kind, zone, now), config.risk.min_days)
        for kind, zone in subjects
    ]


def _fetch(
    config: Config, database: Database, providers: Providers, first: date, last: date
) -> None:
    start, end = midnight(first, config.timezone), midnight(last + ONE_DAY, config.timezone)
    runs, outcomes = providers.earlier_runs(start, end), providers.outcomes(start, end)
    with database.write() as connection:
        for lead_s, values in runs.items():
            _add_run(connection, values, lead_s - _PUBLISHED_WITHIN_S)
        for key, series in outcomes.items():
            add_readings(connection, key, series)


def _add_run(connection: Connection, values: Values, lead_s: int) -> None:
    """Each hour is a forecast of its own, issued ``lead_s`` before it. None stored is replaced."""
    filled = {key: series for key, series in values.items() if series}
    ids = series_ids(connection, filled)
    rows = (
        (ids[key], start - lead_s, start, end - start, value)
        for key, s in filled.items()
        for start, end, value in zip(
            s.start.tolist(), s.end.tolist(), s.value.tolist(), strict=True
        )
    )
    insert_tuples(connection, forecasts, rows)
