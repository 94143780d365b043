"""What is asked for each house: its configured band, and the operator's overrides."""

from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import Bools
from hpd.feeder import Band, Zone, band_of
from hpd.store.overrides import read_overrides
from hpd.timegrid import Grid, Stamp


def read_band(
    connection: Connection, zone: Zone, grid: Grid, timezone: ZoneInfo, as_of: Stamp
) -> Band:
    band = band_of(zone.houses, grid, timezone)
    row = {house: index for index, house in enumerate(zone.house_ids)}
    for override in read_overrides(connection, grid.start, grid.end, as_of=as_of):
        during = (grid.starts >= override.start) & (grid.starts < override.end)
        for ends_c, c in zip(band, (override.comfort_min_c, override.comfort_max_c), strict=True):
            if c is not None and override.house in row:
                ends_c[row[override.house], during] = c
    return band


def read_controlled(connection: Connection, zone: Zone, grid: Grid, as_of: Stamp) -> Bools:
    """A house that is released for any part of the grid is left alone for all of it."""
    overrides = read_overrides(connection, grid.start, grid.end, as_of=as_of)
    return ~np.isin(zone.house_ids, [o.house for o in overrides if o.released])
