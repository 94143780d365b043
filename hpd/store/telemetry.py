"""Live readings: one sample each from many series, and the count of those that were faulty."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, delete

from hpd.core.quantities import Key
from hpd.core.timegrid import Stamp
from hpd.store.bulk import insert_into, insert_returning_keys
from hpd.store.schema import reading_faults, readings, scored_days
from hpd.store.time_series import series_ids

_UNSCORE = delete(scored_days).where(scored_days.c.day >= bindparam("first_day"))


class Sample(NamedTuple):
    key: Key
    time: Stamp
    value: float
    known_at: Stamp
    mean_of_s: int = 0  # if it is the mean over so long before its time


class FaultKind(NamedTuple):
    day: date
    quantity: str
    zone: str
    house: str
    fault: str


def add_samples(connection: Connection, samples: Sequence[Sample], first_day: date) -> list[Sample]:
    """Store samples, none from before ``first_day``. Return those whose time was already taken."""
    ids = series_ids(connection, {sample.key for sample in samples})
    # A sensor's clock may run a little ahead, but no reading is known before its time.
    rows = [
        (ids[key], time - mean_of_s, mean_of_s, max(0, known_at - time), value)
        for key, time, value, known_at, mean_of_s in samples
    ]
    new = insert_returning_keys(connection, readings, rows)
    if new:
        connection.execute(_UNSCORE, {"first_day": first_day})
    repeats = []
    for sample in samples:
        if (place := (ids[sample.key], sample.time - sample.mean_of_s)) in new:
            new.remove(place)
        else:
            repeats.append(sample)
    return repeats


def add_faults(connection: Connection, counts: Mapping[FaultKind, int]) -> None:
    if counts:
        insert = insert_into(connection, reading_faults)
        total = {"count": reading_faults.c["count"] + insert.excluded["count"]}
        connection.execute(
            insert.on_conflict_do_update(index_elements=FaultKind._fields, set_=total),
            [kind._asdict() | {"count": count} for kind, count in counts.items()],
        )
