"""Store what was read: all of it or none, and without keeping the daemon from writing."""

import math
from collections import deque
from collections.abc import Iterator
from datetime import time
from time import monotonic, sleep
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.connectors.importing.reading import Found
from hpd.connectors.importing.undo import Undo
from hpd.core.arrays import Ints
from hpd.core.quantities import Key, Quantity
from hpd.core.series import Series
from hpd.core.tabular.sheets import Progress, quietly
from hpd.core.timegrid import DAY, ONE_DAY, Stamp, at_local, local_date
from hpd.store.database import Database, DatabaseError
from hpd.store.time_series import Added, add_forecasts, add_readings

_PRICES_PUBLISHED = time(13)  # on the day before, as on Europe's day-ahead markets
_VALUES_AT_ONCE = 10_000
_TURN_S = 0.4
_PAUSE_S = 0.12  # a writer that waits for SQLite's lock tries again every 0.1 s


class _Batch(NamedTuple):
    series: int  # its place in the list
    key: Key
    issued_at: Stamp | None
    values: Series


def save(
    config: Config,
    database: Database,
    series: list[Found],
    *,
    now: Stamp,
    progress: Progress = quietly,
) -> list[Added]:
    """SQLite has one writer at a time, so there it takes turns, and undoes them on a failure."""
    added, waiting = [Added()] * len(series), deque(_batches(series))
    count, committed = len(waiting), list[Undo]()
    try:
        while waiting:
            with database.write() as connection:
                deadline, undos = monotonic() + (_TURN_S if database.path else math.inf), []
                while waiting:
                    progress(1 - len(waiting) / count)
                    batch = waiting.popleft()
                    if database.path:
                        undos.append(Undo.before(connection, *batch[1:]))
                    added[batch.series] += _add(config, connection, batch, now)
                    if monotonic() >= deadline:
                        break
                committed += undos  # before the commit, since an interrupt may follow it at once
            if waiting:
                sleep(_PAUSE_S)
    except BaseException as error:
        _take_back(database, committed, error)
        raise
    return added


def _batches(series: list[Found]) -> Iterator[_Batch]:
    for index, found in enumerate(series):
        for issued_at, values in found.by_issue.items():
            values = _in_days(values)
            for first in range(0, len(values), _VALUES_AT_ONCE):
                rows = slice(first, first + _VALUES_AT_ONCE)
                part = Series(values.start[rows], values.end[rows], values.value[rows])
                yield _Batch(index, found.key, issued_at, part)


def _add(config: Config, connection: Connection, batch: _Batch, now: Stamp) -> Added:
    _, key, issued_at, values = batch
    if issued_at is not None:
        return add_forecasts(connection, key, issued_at, values)
    if key.quantity == Quantity.PRICE:
        known_at = np.minimum(_published_at(config, values.start), now)
        return add_readings(connection, key, values, known_at=known_at)
    return add_readings(connection, key, values)


def _take_back(database: Database, committed: list[Undo], cause: BaseException) -> None:
    try:
        while committed:
            with database.write() as connection:
                deadline = monotonic() + _TURN_S
                committed.pop().apply(connection)
                while committed and monotonic() < deadline:
                    committed.pop().apply(connection)
            sleep(_PAUSE_S)
    except (DatabaseError, KeyboardInterrupt):
        raise DatabaseError(
            f"{cause} The import stopped, and a part of it stays stored. Run the same command "
            "again to complete it.".strip()
        ) from cause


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
