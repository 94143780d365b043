"""The price of energy in each slot."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.core.arrays import Floats
from hpd.core.quantities import Key, Quantity
from hpd.core.series import first_known
from hpd.core.timegrid import DAY, HOUR, Grid, Stamp
from hpd.domain.plans import Note
from hpd.forecasting.forecasts import repeat_last_day
from hpd.store.time_series import read_readings

_LOOK_BACK_S = 7 * DAY
USUALLY_UNPUBLISHED_S = HOUR  # Octopus's day ends at 23:00


@dataclass(frozen=True)
class SlotPrices:
    per_kwh: Floats
    notes: list[Note]
    coverage: float = 1  # the share of the day that a market has published, if one is configured


def read_prices(
    connection: Connection, config: Config, grid: Grid, *, day_end: Stamp, as_of: Stamp
) -> SlotPrices:
    """From the first source that has each slot; market prices carry the surcharge.

    An unpublished slot repeats the latest earlier day or, with none in a week, takes the tariff.
    That is noted for slots before ``day_end``: a look-ahead's prices are seldom out.
    """
    tariff = config.tariff.timetable.on(grid, config.timezone)
    sources = list(config.sources.prices)
    markets = sources[: sources.index("tariff")] if "tariff" in sources else sources
    if not markets:
        return SlotPrices(tariff, [])

    wide = Grid.between(grid.start - _LOOK_BACK_S, grid.end, grid.step_s)
    keys = [Key(Quantity.PRICE, source=source) for source in markets]
    found = read_readings(connection, keys, wide.start, wide.end, as_of=as_of)
    layers = [series.mean(wide, hold_s=HOUR) + config.sources.surcharge_per_kwh for series in found]
    published = first_known(layers)
    repeated = repeat_last_day(published, wide)[-grid.slots :]

    in_day = grid.starts < day_end
    unpublished = np.isnan(published[-grid.slots :]) & in_day
    if "tariff" in sources and unpublished[in_day].all():
        repeated[:] = np.nan
    stand_ins = {
        ("price_source", "come from a later source in the list"): (
            np.isnan(layers[0][-grid.slots :]) & in_day & ~unpublished
        ),
        ("prices_from_tariff", "are unknown, so the tariff stands in"): (
            unpublished & np.isnan(repeated)
        ),
    }
    late = unpublished & np.isfinite(repeated)
    only_the_end = not late[grid.starts < day_end - USUALLY_UNPUBLISHED_S].any()
    code = "last_prices_repeated" if only_the_end else "prices_repeated"
    stand_ins[code, "are not published, so an earlier day's stand in"] = late
    notes = [
        Note(code, f"Prices for {slots.sum() * grid.slot_hours:.3g} h {what}.")
        for (code, what), slots in stand_ins.items()
        if slots.any()
    ]
    known = 1 - float(unpublished[in_day].mean())
    return SlotPrices(first_known([repeated, tariff]), notes, known)
