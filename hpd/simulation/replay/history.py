"""What a replay takes from the operator's database: the weather, the load, and the forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.core.arrays import Floats, take
from hpd.core.errors import InputError
from hpd.core.quantities import Key, Quantity
from hpd.core.series import Series, bridged, coverage, first_known, slot_means
from hpd.core.timegrid import DAY, HOUR, ONE_DAY, Grid, Stamp, days
from hpd.domain.feeder import Zone
from hpd.forecasting.forecasts import LOAD_HISTORY_DAYS, repeat_last_day
from hpd.inputs.forecast_errors import actual_net_load
from hpd.inputs.forecasts import expected_outdoor
from hpd.inputs.measurements import Measurements
from hpd.inputs.plan_forecasts import covers_the_day
from hpd.inputs.prices import read_prices
from hpd.inputs.weather import read_weather
from hpd.jobs.score import catch_up_errors
from hpd.scheduling.horizon import Horizon
from hpd.settlement.day_record import ENOUGH_COVERAGE
from hpd.store.database import Database
from hpd.store.reductions import copy_reductions
from hpd.store.replays import describe
from hpd.store.time_series import add_readings, copy_inputs, sources_of
from hpd.thermal.model import Weather

_ALL_KNOWN: Stamp = 2**62
_SHORT_GAP_S = 4 * HOUR


@dataclass(frozen=True)
class ActualDay:
    """What really happened on one day, apart from the houses. Both are per slot."""

    day: date
    grid: Grid
    weather: Weather  # with stand-ins in its gaps
    net_load_kw: dict[str, Floats]  # by zone, with NaN in its gaps
    lacks: list[str]  # with any of these, the day counts in no policy's figures


def read_actuals(
    config: Config, database: Database, first: date, last: date, *, forecasts: bool = True
) -> list[ActualDay]:
    """Refuse a period of which most days lack something; ``forecasts`` too, if those are needed."""
    period = Grid.between(config.grid(first).start, config.grid(last).end, config.planning.step_s)
    actuals = []
    with database.read() as connection:
        measured = Measurements(connection, period, _ALL_KNOWN)
        measured_c, weather = measured.outdoor_c().value, read_weather(measured, config)
        weather = replace(
            weather, outdoor_c=slot_means(_with_stand_ins(connection, period, measured_c))
        )
        for day in days(first, last):
            grid, horizon = config.grid(day), Horizon.of(config, day, config.planning_time(day))
            slots = slice(period.next_edge(grid.start), period.next_edge(grid.end))
            loads = {zone.id: _net_load_kw(connection, config, zone, day) for zone in config.zones}
            prices = read_prices(connection, config, grid, day_end=grid.end, as_of=_ALL_KNOWN)
            expected = expected_outdoor(connection, horizon.whole, horizon.as_of)
            known = {
                "the outdoor temperature": coverage(measured_c[slots]),
                **{f"the load or PV of zone {zone}": coverage(kw) for zone, kw in loads.items()},
                "prices": prices.coverage,
                "a temperature forecast": not forecasts or covers_the_day(expected, horizon),
            }
            lacks = [what for what, share in known.items() if share < ENOUGH_COVERAGE]
            actuals.append(ActualDay(day, grid, take(weather, slots), loads, lacks))
    unpriced = sum("prices" in day.lacks for day in actuals)
    if "tariff" in config.sources.prices and 2 * unpriced > len(actuals):  # then it is the rule
        actuals = [replace(a, lacks=[x for x in a.lacks if x != "prices"]) for a in actuals]
    if 2 * sum(bool(day.lacks) for day in actuals) > len(actuals):
        raise InputError(
            f"Most of the period is missing: {database.name} lacks {describe(gaps_of(actuals))}. "
            "Load it with `hpd import actuals` and `forecasts`, or choose other days."
        )
    return actuals


def gaps_of(actuals: Sequence[ActualDay]) -> dict[str, list[str]]:
    """By what they lack, the days that are left out."""
    kinds = dict.fromkeys(what for actual in actuals for what in actual.lacks)
    return {what: [str(a.day) for a in actuals if what in a.lacks] for what in kinds}


def prepare(config: Config, database: Database, scratch: Database, first: date, last: date) -> None:
    """Give ``scratch`` all that is known of the period and its past, but nothing of the houses."""
    since = first - timedelta(days=config.risk.window_days + LOAD_HISTORY_DAYS + 2)
    start, end = config.grid(since).start, config.grid(last).end + 2 * DAY
    with database.read() as source, scratch.write() as target:
        copy_inputs(source, target, start, end)
        copy_reductions(source, target, config.grid(first).start, end)
        for zone in config.zones:
            if sources_of(source, Quantity.FEEDER_KW, zone.id, as_of=_ALL_KNOWN):
                for day in days(since, first - ONE_DAY):
                    net_load_kw = _net_load_kw(source, config, zone, day)
                    _add_idle_day(target, zone, config.grid(day), net_load_kw)
    catch_up_errors(config, scratch, as_of=config.planning_time(first))


def _with_stand_ins(connection: Connection, period: Grid, measured_c: Floats) -> Floats:
    """Bridge a short gap. In a long one, take the newest forecast, or else the day before."""
    known = Series.samples(period.edges, measured_c).at(period.edges, bridge_s=_SHORT_GAP_S)
    if np.isnan(known).any():
        known = first_known([known, expected_outdoor(connection, period, _ALL_KNOWN).value])
    return bridged(repeat_last_day(known, period))


def _net_load_kw(connection: Connection, config: Config, zone: Zone, day: date) -> Floats:
    measured = Measurements(connection, config.grid(day), _ALL_KNOWN)
    return actual_net_load(measured, zone, config.timezone).value


def _add_idle_day(connection: Connection, zone: Zone, grid: Grid, net_load_kw: Floats) -> None:
    """The past of a metered feeder, with the real heat pumps taken out of it."""
    add_readings(connection, Key(Quantity.FEEDER_KW, zone.id), Series.means(grid, net_load_kw))
    idle = Series.means(grid.hourly, np.zeros(grid.hourly.slots))
    for house in zone.house_ids:
        add_readings(connection, Key(Quantity.HEAT_PUMP_KW, house=house), idle)
