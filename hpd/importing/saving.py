"""Store what was read, all in one transaction."""

from datetime import time

import numpy as np

from hpd.arrays import Ints
from hpd.config import Config
from hpd.importing.reading import Found
from hpd.quantities import Quantity
from hpd.series import Series
from hpd.store.database import Database
from hpd.store.time_series import Added, add_forecasts, add_readings
from hpd.tabular.sheets import Progress, quietly
from hpd.timegrid import DAY, ONE_DAY, Stamp, at_local, local_date

_PRICES_PUBLISHED = time(13)  # on the day before, as on Europe's day-ahead markets


def save(
    config: Config,
    database: Database,
    series: list[Found],
    *,
    now: Stamp,
    progress: Progress = quietly,
) -> list[Added]:
    added = []
    with database.write() as connection:
        for done, found in enumerate(series):
            progress(done / len(series))
            own = Added()
            for issued_at, values in found.by_issue.items():
                values = _in_days(values)
                if issued_at is not None:
                    own += add_forecasts(connection, found.key, issued_at, values)
                elif found.key.quantity == Quantity.PRICE:
                    known_at = np.minimum(_published_at(config, values.start), now)
                    own += add_readings(connection, found.key, values, known_at=known_at)
                else:
                    own += add_readings(connection, found.key, values)
            added.append(own)
    return added


def _published_at(config: Config, start: Ints) -> Ints:
    days = [local_date(stamp, config.timezone) - ONE_DAY for stamp in start.tolist()]
    return np.array([at_local(day, _PRICES_PUBLISHED, config.timezone) for day in days])


def _in_days(values: Series) -> Series:
    """Cut up any interval of two days or more, since reads look back no further."""
    parts = np.maximum((values.end - values.start) // DAY, 1)
    if parts.max() == 1:
        return values
    nth = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    start = np.repeat(values.start, parts) + nth * DAY
    end = np.where(nth == np.repeat(parts, parts) - 1, np.repeat(values.end, parts), start + DAY)
    return Series(start, end, np.repeat(values.value, parts))
