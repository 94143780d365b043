"""What is asked for each house: its configured band, and the operator's overrides."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import Bools, Floats
from hpd.config import Config
from hpd.feeder import Band, Zone, band_of
from hpd.quantities import Key, Quantity
from hpd.screening.marks import are_bad
from hpd.store.overrides import read_overrides
from hpd.store.parameters import read_set_points
from hpd.store.time_series import read_marks
from hpd.thermal.operation import Thermostat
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


def read_distrusted(connection: Connection, zone: Zone, as_of: Stamp) -> Bools:
    """The houses whose room sensors have a fault that goes on."""
    rooms = [Key(Quantity.INDOOR_TEMP_C, house=house) for house in zone.house_ids]
    return read_faulty(connection, rooms, as_of)


def read_faulty(connection: Connection, sensors: Sequence[Key], as_of: Stamp) -> Bools:
    found, now = read_marks(connection, sensors, as_of, as_of, as_of=as_of), np.array([as_of])
    return np.array([are_bad(now, (m for m in marks if m.kind != "spike"))[0] for marks in found])


def read_thermostat(
    connection: Connection, config: Config, zone: Zone, comfort_min_c: Floats, as_of: Stamp
) -> Thermostat:
    """How each house behaves when it is left alone."""
    learnt_c = (
        read_set_points(connection, zone.house_ids, as_of=as_of) if config.learning.enabled else {}
    )
    return config.thermostat.of(zone.houses, comfort_min_c, learnt_c)
