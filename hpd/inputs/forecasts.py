"""What was forecast for a grid, as it was known at some time. Missing stays NaN."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.core.arrays import Floats, Ints
from hpd.core.quantities import Key, Quantity
from hpd.core.timegrid import DAY, HOUR, Grid, Stamp
from hpd.domain.feeder import Zone
from hpd.forecasting.forecasts import (
    LOAD_HISTORY_DAYS,
    Issue,
    Merged,
    forecast_load,
    merge_powers,
    merge_temperatures,
)
from hpd.store.realised_errors import SITE
from hpd.store.time_series import DERIVED, read_forecasts, read_readings, sources_of

_REACH_S = 6 * HOUR


@dataclass(frozen=True)
class NetLoad:
    load_kw: Floats
    pv: Merged
    has_pv: bool
    issued_at: Floats  # per slot: of the older of the two forecasts

    @property
    def kw(self) -> Floats:
        """No PV is counted on where none is forecast."""
        return self.load_kw - np.nan_to_num(self.pv.value)


def expected_outdoor(connection: Connection, grid: Grid, as_of: Stamp) -> Merged:
    """Per edge."""
    return merge_temperatures(_issues(connection, Quantity.OUTDOOR_TEMP_C, SITE, grid, as_of), grid)


def expected_mean(
    connection: Connection, quantity: Quantity, zone: str, grid: Grid, as_of: Stamp
) -> Merged:
    """PV or irradiance, per slot."""
    return merge_powers(_issues(connection, quantity, zone, grid, as_of), grid)


def expected_net_load(
    connection: Connection, config: Config, zone: Zone, grid: Grid, *, day: date, as_of: Stamp
) -> NetLoad:
    """Per slot, as the plan for ``day`` sees it. Its load rests on what was known when due."""
    due = config.planning_time(day)
    key = Key(Quantity.LOAD_KW, zone.id, source=DERIVED)
    since = due - LOAD_HISTORY_DAYS * DAY
    [history] = read_readings(connection, [key], since, due, as_of=min(due, as_of))
    pv = expected_mean(connection, Quantity.PV_KW, zone.id, grid, as_of)
    return NetLoad(
        load_kw=forecast_load(history, grid, config.timezone),
        pv=pv,
        has_pv=bool(zone.roofs or sources_of(connection, Quantity.PV_KW, zone.id, as_of=as_of)),
        issued_at=np.fmin(pv.issued_at, due),
    )


def lead_hours(stamps: Ints, issued_at: Floats) -> Ints:
    return np.maximum(np.round((stamps - issued_at) / HOUR), 0).astype(np.int64)


def _issues(
    connection: Connection, quantity: Quantity, zone: str, grid: Grid, as_of: Stamp
) -> list[Issue]:
    start, end = grid.start - _REACH_S, grid.end + _REACH_S
    return read_forecasts(connection, quantity, zone, start, end, as_of=as_of)
