"""Thin old telemetry. Errors, plans and outcomes are never touched."""

from collections.abc import Callable

import numpy as np

from hpd.arrays import take
from hpd.inputs.measurements import POWER_HOLD_S, STATE_HOLD_S
from hpd.quantities import Quantity
from hpd.series import Series
from hpd.store.database import Database
from hpd.store.retention import measured_series, read_samples, replace_samples
from hpd.timegrid import Grid, Stamp


def prune(
    database: Database, *, before: Stamp, step_s: int, progress: Callable[[float], object]
) -> int:
    """Leave one value for each step. Return how many rows fewer there are.

    Each series is a transaction of its own, so that the daemon can write in between.
    """
    before, removed = before - before % step_s, 0
    with database.read() as connection:
        found = measured_series(connection)
    for done, (series_id, quantity) in enumerate(found):
        progress(done / len(found))
        with database.write() as connection:
            samples = read_samples(connection, series_id, before)
            if len(samples) > 1:
                thin = _thinned(samples, quantity, step_s)
                if len(thin) < len(samples):
                    removed += replace_samples(connection, series_id, int(samples.start[-1]), thin)
    return removed


def _thinned(samples: Series, quantity: Quantity, step_s: int) -> Series:
    """A temperature keeps its last sample. Powers and states become means, which keep the energy.

    The very last sample is left where it is, since it holds on into the time that is not thinned.
    """
    if quantity.is_temperature:
        return take(samples, np.flatnonzero(np.diff(-samples.start // step_s)))
    first, last = samples.start[[0, -1]].tolist()
    hold_s = STATE_HOLD_S if quantity == Quantity.HEAT_PUMP_ON else POWER_HOLD_S
    grid = Grid.between(first - first % step_s, last - last % step_s, step_s)
    grids = [grid, Grid(grid.end, last - grid.end, 1)] if last > grid.end else [grid]
    parts = [(g.starts, g.edges[1:], samples.mean(g, hold_s=hold_s)) for g in grids]
    return Series.of(*map(np.concatenate, zip(*parts, strict=True)))
