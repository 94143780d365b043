"""Work out the realised forecast errors of past days.

A day is held against the forecasts as they stood on each of the three evenings before it, so
that an old forecast, too, has errors of its own lead time to draw margins from.
"""

from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import Floats
from hpd.config import Config
from hpd.feeder import Zone
from hpd.forecast import LOAD_HISTORY_DAYS
from hpd.inputs.commands import planned_duty, read_plans
from hpd.inputs.forecasts import expected_net_load, expected_outdoor, expected_pv, lead_hours
from hpd.inputs.measurements import Measurements, Sourced
from hpd.quantities import Key, Quantity
from hpd.series import Series, first_known
from hpd.store.database import Database
from hpd.store.realised_errors import (
    SITE,
    ErrorKind,
    ForecastError,
    add_forecast_errors,
    read_scored_days,
)
from hpd.store.time_series import DERIVED, add_readings
from hpd.timegrid import ONE_DAY, Grid, Stamp, days, local_date, midnight

_EVENINGS = 3


def catch_up_errors(config: Config, database: Database, *, as_of: Stamp) -> None:
    """Score every finished day that a plan made at ``as_of`` draws on, unless it is up to date."""
    for zone in (None, *config.zones):
        catch_up(config, database, zone, as_of=as_of)


def catch_up(
    config: Config,
    database: Database,
    zone: Zone | None,
    *,
    as_of: Stamp,
    before: date | None = None,
) -> None:
    """`catch_up_errors` for one zone's net load or, with no zone, for the temperature."""
    last = (before or local_date(as_of, config.timezone)) - ONE_DAY
    first = last - timedelta(days=config.risk.window_days + (LOAD_HISTORY_DAYS if zone else 0))
    with database.read() as connection:
        done = read_scored_days(connection, zone.id if zone else SITE, first)
    for day in days(first, last):  # in order: each day's load feeds the forecasts of the next
        if day not in done:
            score_day(config, database, zone, day, as_of=as_of)


def score_day(
    config: Config, database: Database, zone: Zone | None, day: date, *, as_of: Stamp
) -> None:
    grid = config.grid(day)
    with database.read() as connection:
        measurements = Measurements(connection, grid, as_of)
        if zone is None:
            errors, load = _temperature_errors(config, measurements, day), None
        else:
            net = actual_net_load(measurements, zone, config.timezone)
            errors = _net_load_errors(connection, config, zone, day, net)
            load = (
                Key(Quantity.LOAD_KW, zone.id, source=DERIVED),
                _hourly_load(measurements, zone, net),
            )
    with database.write() as connection:
        add_forecast_errors(connection, zone.id if zone else SITE, day, errors, known_at=grid.end)
        if load:
            add_readings(connection, *load, known_at=grid.end)


def actual_net_load(measured: Measurements, zone: Zone, timezone: ZoneInfo) -> Sourced:
    plans = read_plans(measured.connection, zone.houses, measured.grid, timezone)
    return measured.net_load_kw(zone, planned_duty(plans, zone.houses, measured.grid))


def _evenings(config: Config, day: date) -> list[tuple[date, Stamp]]:
    """Each plan whose horizon could reach the day, with the last moment before it began."""
    planned = [day - timedelta(days=back) for back in range(_EVENINGS)]
    return [(other, midnight(other, config.timezone) - 1) for other in planned]


def _temperature_errors(
    config: Config, measurements: Measurements, day: date
) -> list[ForecastError]:
    actual, errors = measurements.outdoor_c(), []
    for _, as_of in _evenings(config, day) if np.isfinite(actual.value).any() else ():
        expected = expected_outdoor(measurements.connection, measurements.grid, as_of)
        errors += _errors(
            "outdoor_temp_c", measurements.grid, expected.value, expected.issued_at, actual
        )
    return errors


def _net_load_errors(
    connection: Connection, config: Config, zone: Zone, day: date, actual: Sourced
) -> list[ForecastError]:
    grid, errors = config.grid(day), []
    for planned, as_of in _evenings(config, day) if np.isfinite(actual.value).any() else ():
        expected = expected_net_load(connection, config, zone, grid, day=planned, as_of=as_of)
        errors += _errors("net_load_kw", grid, expected.kw, expected.issued_at, actual)
    return errors


def _errors(
    kind: ErrorKind, grid: Grid, forecast: Floats, issued_at: Floats, actual: Sourced
) -> list[ForecastError]:
    """One for the first slot of each hour. An hour's mean would hide how far a slot can deviate."""
    slots = np.arange(0, grid.slots, grid.slots_per_hour)
    slots = slots[np.isfinite(forecast[slots] + actual.value[slots])]
    leads = lead_hours(grid.starts[slots], issued_at[slots]).tolist()
    return [
        ForecastError(
            kind, grid.edge(s), lead_h, float(forecast[s]), float(actual.value[s]), actual.source[s]
        )
        for s, lead_h in zip(slots.tolist(), leads, strict=True)
    ]


def _hourly_load(measurements: Measurements, zone: Zone, net: Sourced) -> Series:
    """Household load for the load forecast: as metered, or else net load with the PV put back."""
    grid = measurements.grid
    load_kw = measurements.zone_kw(zone, Quantity.LOAD_KW).value
    if (np.isnan(load_kw) & np.isfinite(net.value)).any():
        forecast = expected_pv(measurements.connection, zone, grid, grid.start)
        pv_kw = first_known([measurements.zone_kw(zone, Quantity.PV_KW).value, forecast.value])
        load_kw = first_known([load_kw, net.value + np.nan_to_num(pv_kw)])
    return Series.means(grid.hourly, Series.means(grid, load_kw).mean(grid.hourly))
