"""Forecast errors for Monte Carlo days, drawn from those of the past."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal

import numpy as np
from sqlalchemy import Connection, select

from hpd.config import Config
from hpd.core.arrays import Floats, Ints
from hpd.core.errors import InputError
from hpd.core.series import bridged, coverage
from hpd.core.timegrid import HOUR, midnight
from hpd.scheduling.horizon import Horizon
from hpd.scheduling.zone_inputs import ZoneInputs
from hpd.store.realised_errors import SITE, ErrorKind
from hpd.store.schema import forecast_errors

Draws = Literal["independent", "history"]

_WHOLE_ENOUGH = 0.8  # of a past day's hours; the rest are bridged
_CHI_SQUARE_DEGREES = 5


@dataclass(frozen=True)
class ErrorDays:
    """Actual minus forecast, as (day, hour)."""

    outdoor_k: Floats
    net_load_kw: Floats

    def __len__(self) -> int:
        return len(self.outdoor_k)


def draw(history: ErrorDays, how: Draws, days: int, seed: int) -> ErrorDays:
    """Whole past days, or hours that share only their mean and spread with the past.

    The latter have the paper's shapes: normal for the temperature, minus chi-square for the power.
    """
    random = np.random.default_rng(seed)
    if how == "history":
        chosen = random.integers(len(history), size=days)
        return ErrorDays(history.outdoor_k[chosen], history.net_load_kw[chosen])

    def like(past: Floats, standard: Floats) -> Floats:
        return np.asarray(past.mean(axis=0) + past.std(axis=0) * standard)

    shape, degrees = (days, history.outdoor_k.shape[1]), _CHI_SQUARE_DEGREES
    skewed = (degrees - random.chisquare(degrees, shape)) / np.sqrt(2 * degrees)
    return ErrorDays(
        like(history.outdoor_k, random.standard_normal(shape)), like(history.net_load_kw, skewed)
    )


def read_error_days(connection: Connection, config: Config, inputs: ZoneInputs) -> ErrorDays:
    """The days in the margins' window of which both errors were known at planning time."""
    zone, horizon = inputs.zone.id, inputs.horizon
    outdoor_k = _by_day(
        connection, config, horizon, "outdoor_temp_c", SITE, inputs.outdoor_c.lead_h
    )
    net_load_kw = _by_day(
        connection, config, horizon, "net_load_kw", zone, inputs.net_load_kw.lead_h
    )
    both = sorted(outdoor_k.keys() & net_load_kw.keys())
    if len(both) < (needed := config.risk.min_days):
        raise InputError(
            f"A study of {horizon.day} needs {needed} earlier days (risk.min_days) with "
            f"errors of both the temperature and the load of zone {zone}, and there are "
            f"{len(both)}: {len(outdoor_k)} of the temperature, {len(net_load_kw)} of the load. "
            "Choose a later day, or load more with `hpd import forecasts` and `hpd import actuals`."
        )
    return ErrorDays(
        np.array([outdoor_k[day] for day in both]), np.array([net_load_kw[day] for day in both])
    )


def _by_day(
    connection: Connection,
    config: Config,
    horizon: Horizon,
    quantity: ErrorKind,
    zone: str,
    leads_h: Ints,
) -> dict[date, Floats]:
    """For each past day and hour, the error whose lead time is nearest to that of the plan."""
    e, hours = forecast_errors.c, len(leads_h)
    query = select(e.day, e.time, e.lead_h, e.actual - e.forecast).where(
        e.quantity == quantity,
        e.zone == zone,
        e.day >= horizon.day - timedelta(days=config.risk.window_days + 1),
        e.known_at <= horizon.as_of,
    )
    found: dict[date, dict[int, list[tuple[int, float]]]] = defaultdict(lambda: defaultdict(list))
    for day, time, lead_h, error in connection.execute(query):
        hour = (time - midnight(day, config.timezone)) // HOUR
        if hour < hours:  # the past day may be longer, by a change of the clocks
            found[day][hour].append((abs(lead_h - leads_h[hour]), error))
    days = {
        day: np.array([min(known[h])[1] if h in known else np.nan for h in range(hours)])
        for day, known in found.items()
    }
    return {day: bridged(row) for day, row in days.items() if coverage(row) >= _WHOLE_ENOUGH}
