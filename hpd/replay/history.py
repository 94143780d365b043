"""What a replay takes from the operator's database: the weather, the load, and the forecasts."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import Floats
from hpd.config import Config
from hpd.errors import InputError, some
from hpd.feeder import Zone
from hpd.forecast import LOAD_HISTORY_DAYS
from hpd.inputs.forecast_errors import catch_up_errors
from hpd.inputs.measurements import Measurements, slot_means
from hpd.inputs.state_estimation import planned_duty
from hpd.quantities import Key, Quantity
from hpd.series import Series, bridged, coverage
from hpd.settlement.outcome import ENOUGH_COVERAGE
from hpd.store.database import Database
from hpd.store.time_series import add_readings, copy_inputs, sources_of
from hpd.timegrid import DAY, ONE_DAY, Grid, Stamp, days

_ALL_KNOWN: Stamp = 2**62


@dataclass(frozen=True)
class ActualDay:
    """What really happened on one day, apart from the houses. Both are per slot."""

    day: date
    grid: Grid
    outdoor_c: Floats  # with its gaps bridged
    net_load_kw: dict[str, Floats]  # by zone, with NaN in its gaps


def read_actuals(config: Config, database: Database, first: date, last: date) -> list[ActualDay]:
    """Refuse a period with days of which too little is known."""
    world, lacking = [], dict[str, list[str]]()
    with database.read() as connection:
        for day in days(first, last):
            grid = config.grid(day)
            edges_c = Measurements(connection, grid, _ALL_KNOWN).outdoor_c().value
            loads = {zone.id: _net_load_kw(connection, config, zone, day) for zone in config.zones}
            named = {f"the load or PV of zone {zone}": kw for zone, kw in loads.items()}
            for what, values in {"the outdoor temperature": edges_c[:-1], **named}.items():
                if coverage(values) < ENOUGH_COVERAGE:
                    lacking.setdefault(what, []).append(str(day))
            world.append(ActualDay(day, grid, slot_means(bridged(edges_c)), loads))
    if lacking:
        what, when = next(iter(lacking.items()))
        raise InputError(
            f"{database.name} lacks {what} for most of {some(when, 3)}. "
            "Load it with `hpd import actuals`, or choose other days."
        )
    return world


def prepare(config: Config, database: Database, scratch: Database, first: date, last: date) -> None:
    """Give ``scratch`` all that is known of the period and its past, but nothing of the houses."""
    since = first - timedelta(days=config.risk.window_days + LOAD_HISTORY_DAYS + 2)
    start, end = config.grid(since).start, config.grid(last).end + 2 * DAY
    with database.read() as source, scratch.write() as target:
        copy_inputs(source, target, start, end)
        for zone in config.zones:
            if sources_of(source, Quantity.FEEDER_KW, zone.id):
                for day in days(since, first - ONE_DAY):
                    _add_idle_day(
                        target, zone, config.grid(day), _net_load_kw(source, config, zone, day)
                    )
    catch_up_errors(config, scratch, as_of=config.planning_time(first))


def _net_load_kw(connection: Connection, config: Config, zone: Zone, day: date) -> Floats:
    grid = config.grid(day)
    assumed = planned_duty(connection, config, zone.houses, grid)
    return Measurements(connection, grid, _ALL_KNOWN).net_load_kw(zone, assumed).value


def _add_idle_day(connection: Connection, zone: Zone, grid: Grid, net_load_kw: Floats) -> None:
    """The past of a metered feeder, with the real heat pumps taken out of it."""
    add_readings(connection, Key(Quantity.FEEDER_KW, zone.id), Series.means(grid, net_load_kw))
    idle = Series.means(grid.hourly, np.zeros(grid.hourly.slots))
    for house in zone.house_ids:
        add_readings(connection, Key(Quantity.HEAT_PUMP_KW, house=house), idle)
