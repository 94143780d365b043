"""Generated feeders that have readings: dispatch's time for a slot, and the time to fit."""

import time
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import numpy as np
from measuring import DAY, run_hpd, write_feeder, write_past

from hpd.config import load_config
from hpd.connectors.publish.active_schedule import ActiveSchedule
from hpd.connectors.publish.command_log import CommandLog
from hpd.connectors.telemetry.collector import Collector
from hpd.core.quantities import Key, Quantity
from hpd.core.series import Series
from hpd.core.timegrid import Grid
from hpd.domain.command import THERMOSTAT
from hpd.jobs.dispatch import DispatchJob
from hpd.simulation.replay.builtin_plant import BuiltinPlant
from hpd.simulation.replay.history import read_actuals
from hpd.store.database import Database
from hpd.store.replays import Scenario
from hpd.store.time_series import add_readings

FIT_DAYS = 28
_SLOTS_TIMED = 12


def reflex_seconds(folder: Path) -> tuple[float, float]:
    """For the slowest of some slots of a planned day, and for the first one after a start.

    Every house reports, some are at their floors, and every feeder is over its plan.
    """
    config, random = load_config(folder / "hpd.toml"), np.random.default_rng(0)
    config = config.model_copy(update={"is_replayed": True})  # so that every house is driven
    grid, seconds = config.grid(DAY), []
    with closing(Database.open(config.database)) as database:
        now = grid.start
        collector = Collector(config, database, now=lambda: now)
        schedule = ActiveSchedule(config, database, collector.latest)
        schedule.refresh(now)
        dispatch = DispatchJob(config, database, schedule, collector.latest)
        log = CommandLog(config, database, schedule)
        for now in grid.starts[grid.slots // 2 :][: _SLOTS_TIMED + 1].tolist():
            for house, room_c in zip(
                config.houses, np.linspace(18, 22, 97).tolist() * 999, strict=False
            ):
                collector.add(Key(Quantity.INDOOR_TEMP_C, house=house), room_c)
                collector.add(Key(Quantity.TANK_TEMP_C, house=house), 40)
                collector.add(
                    Key(Quantity.HEAT_PUMP_KW, house=house), 4.5 * (random.random() < 0.4)
                )
            for zone in config.zones:
                collector.add(Key(Quantity.FEEDER_KW, zone.id), 450)
            began = time.perf_counter()
            dispatch.act(now)
            log.record(now, now + grid.step_s)
            log.store()
            dispatch.refresh(now)
            seconds.append(time.perf_counter() - began)
    return max(seconds[1:]), seconds[0]


def fit_seconds(folder: Path, houses: int) -> float:
    """`hpd fit`, on readings every 5 minutes from houses that differ from their config."""
    write_past(path := write_feeder(folder, houses, full=True))
    config, first, last = load_config(path), DAY - timedelta(FIT_DAYS), DAY - timedelta(1)
    scenario = Scenario(first_day=first, last_day=last, mismatch=0.15, unmodelled=True)
    with closing(Database.open(config.database)) as database:
        actuals = read_actuals(config, database, first, last)
        plant, traces = BuiltinPlant(config, actuals, scenario, by_tank=False), []
        for day in actuals:
            for _ in range(day.grid.slots):
                plant.step(dict.fromkeys(config.houses, THERMOSTAT))
            traces.append(
                [(t.indoor_c[:, 1:], t.tank_c[:, 1:], t.power_kw) for t in plant.truth().values()]
            )
        grid = Grid.between(actuals[0].grid.start, actuals[-1].grid.end, config.planning.step_s)
        values = np.concatenate([np.concatenate(day, axis=1) for day in traces], axis=2)
        values[:2] += np.random.default_rng(0).normal(0, 0.1, values[:2].shape)
        with database.write() as connection:
            for house, (room_c, tank_c, power_kw) in zip(
                config.houses, values.round(2).swapaxes(0, 1), strict=True
            ):
                readings = {
                    Quantity.INDOOR_TEMP_C: Series.samples(grid.edges[1:], room_c),
                    Quantity.TANK_TEMP_C: Series.samples(grid.edges[1:], tank_c),
                    Quantity.HEAT_PUMP_KW: Series.means(grid, power_kw),
                }
                for quantity, series in readings.items():
                    add_readings(connection, Key(quantity, house=house), series)
    return run_hpd(folder, "fit", "--to", last).seconds
