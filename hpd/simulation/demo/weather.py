"""Synthetic winter weather, PV and household load, and forecasts of them that are duly wrong."""

from datetime import date, time

import numpy as np
from scipy.signal import lfilter

from hpd.config import Config
from hpd.core.arrays import Floats, Ints
from hpd.core.quantities import IMPORTED, MEASURED, Key, Quantity
from hpd.core.series import Series
from hpd.core.timegrid import HOUR, ONE_DAY, Grid, at_local, days, midnight, wall_clock
from hpd.domain.feeder import Zone
from hpd.store.database import Database
from hpd.store.time_series import add_forecasts, add_readings

_ISSUED = time(21)
_FORECAST_HOURS = 54
_PV_KWP_PER_HOUSE = 2.5  # for a zone that lists no roofs


def write_history(
    config: Config,
    database: Database,
    first: date,
    last: date,
    *,
    seed: int,
    source: str = MEASURED,
) -> None:
    """Store what happened on these days, and a forecast from the evening before each."""
    random = np.random.default_rng(seed)
    start = midnight(first - ONE_DAY, config.timezone)
    end = config.grid(last).end
    grid = Grid.between(start, end + _FORECAST_HOURS * HOUR, HOUR)
    weekday, minute = wall_clock(grid.starts, config.timezone)
    hour = minute / 60

    outdoor_c = 2 + 3 * np.cos((hour - 15) * np.pi / 12) + 3.5 * _wander(random, grid.slots, 60)
    cloud = _wander(random, grid.slots, 12)
    happened = grid.starts <= end
    with database.write() as connection:
        temperatures = Series.samples(grid.starts[happened], outdoor_c[happened].round(2))
        add_readings(connection, Key(Quantity.OUTDOOR_TEMP_C, source=source), temperatures)
        for zone in config.zones:
            powers_kw = {
                Quantity.PV_KW: _pv_kw(zone, hour, cloud),
                Quantity.LOAD_KW: _load_kw(zone, weekday, hour, random),
            }
            for quantity, power_kw in powers_kw.items():
                means = Series.means(grid, np.where(grid.starts < end, power_kw, np.nan))
                add_readings(connection, Key(quantity, zone.id, source=source), means)

        for day in days(first, last):
            issued_at = at_local(day - ONE_DAY, _ISSUED, config.timezone)
            ahead = np.arange(_FORECAST_HOURS) + grid.next_edge(issued_at)
            span = grid.part(int(ahead[0]), int(ahead[-1]) + 1)
            expected_c = (outdoor_c[ahead] - _temperature_error_k(random)).round(2)
            key = Key(Quantity.OUTDOOR_TEMP_C, source=IMPORTED)
            add_forecasts(connection, key, issued_at, Series.samples(span.starts, expected_c))
            expected_cloud = 0.8 * cloud[ahead] + 0.6 * _wander(random, _FORECAST_HOURS, 6)
            for zone in config.zones:
                means = Series.means(span, _pv_kw(zone, hour[ahead], expected_cloud))
                key = Key(Quantity.PV_KW, zone.id, source=IMPORTED)
                add_forecasts(connection, key, issued_at, means)


def _wander(random: np.random.Generator, hours: int, memory_hours: float) -> Floats:
    """A first-order autoregressive process with mean 0 and standard deviation 1."""
    keep = np.exp(-1 / memory_hours)
    shocks = random.standard_normal(hours)
    shocks[1:] *= np.sqrt(1 - keep**2)
    return np.asarray(lfilter([1], [1, -keep], shocks))


def _temperature_error_k(random: np.random.Generator) -> Floats:
    """Biased, skewed, and growing with the lead time, as those of real forecasts are."""
    z = _wander(random, _FORECAST_HOURS, 8)
    return 0.3 + (0.8 + np.arange(_FORECAST_HOURS) / 50) * (z + 0.15 * (z**2 - 1))


def _pv_kw(zone: Zone, hour: Floats, cloud: Floats) -> Floats:
    kwp = sum(roof.kwp for roof in zone.roofs) or _PV_KWP_PER_HOUSE * len(zone.houses)
    sun = np.sin(np.pi * np.clip((hour - 7) / 9, 0, 1)) ** 1.5
    return np.asarray((0.5 * kwp * sun * (0.6 - 0.4 * np.tanh(cloud))).round(3))


def _load_kw(zone: Zone, weekday: Ints, hour: Floats, random: np.random.Generator) -> Floats:
    def bump(at_hour: float, width_hours: float) -> Floats:
        return np.exp(-(((hour - at_hour) / width_hours) ** 2))

    morning = np.where(weekday >= 5, 0.7 * bump(11, 3), 0.45 * bump(7, 1.5))
    usual_kw = 0.45 + morning + 0.25 * bump(13, 3) + 0.95 * bump(18.5, 2.5)
    noise = 0.4 / np.sqrt(len(zone.houses)) * _wander(random, len(hour), 2)
    return np.asarray((len(zone.houses) * usual_kw * np.exp(noise)).round(3))
