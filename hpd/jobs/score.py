"""The scoring job: store the realised forecast errors of past days, and their load."""

from datetime import date, timedelta

from hpd.config import Config
from hpd.feeder import Zone
from hpd.forecast import LOAD_HISTORY_DAYS
from hpd.inputs import forecast_errors
from hpd.inputs.measurements import Measurements
from hpd.quantities import Key, Quantity
from hpd.store.database import Database
from hpd.store.realised_errors import SITE, add_forecast_errors, read_scored_days
from hpd.store.time_series import DERIVED, add_readings
from hpd.store.unplanned_loads import add_unplanned_load
from hpd.timegrid import ONE_DAY, Stamp, days, local_date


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
    """`catch_up_errors` for one zone's net load or, with no zone, for the weather."""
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
        measured = Measurements(connection, grid, as_of)
        if zone is None:
            errors = forecast_errors.weather_errors(measured, config, day)
        else:
            net = forecast_errors.actual_net_load(measured, zone, config.timezone)
            errors = forecast_errors.net_load_errors(connection, config, zone, day, net)
            load_kw = forecast_errors.hourly_load(measured, zone, net)
            unplanned_kw = forecast_errors.unplanned_load_kw(measured, config, zone)
    with database.write() as connection:
        add_forecast_errors(connection, zone.id if zone else SITE, day, errors, known_at=grid.end)
        if zone:
            key = Key(Quantity.LOAD_KW, zone.id, source=DERIVED)
            add_readings(connection, key, load_kw, known_at=grid.end)
            if unplanned_kw is not None:
                add_unplanned_load(connection, zone.id, day, grid, unplanned_kw)
