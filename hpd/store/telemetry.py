"""Live readings: one sample each from many series, and the count of those that were faulty."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, delete

from hpd.quantities import Key
from hpd.store.bulk import insert_into
from hpd.store.schema import reading_faults, readings, scored_days
from hpd.store.time_series import series_ids
from hpd.timegrid import Stamp


class Sample(NamedTuple):
    key: Key
    time: Stamp
    value: float
    known_at: Stamp


class FaultKind(NamedTuple):
    day: date
    quantity: str
    zone: str
    house: str
    fault: str


def add_samples(connection: Connection, samples: Sequence[Sample], first_day: date) -> list[Sample]:
    """Store samples, none from before ``first_day``. Return those whose time was already taken."""
    ids = series_ids(connection, {sample.key for sample in samples})
    rows = [
        {
            "series_id": ids[key],
            "start": time,
            "length_s": 0,
            "delay_s": max(0, known_at - time),  # a sensor's clock may run a little ahead
            "value": value,
        }
        for key, time, value, known_at in samples
    ]
    insert = insert_into(connection, readings).on_conflict_do_nothing()
    stored = connection.execute(insert.returning(readings.c.series_id, readings.c.start), rows)
    new = {tuple(row) for row in stored}
    if new:
        connection.execute(delete(scored_days).where(scored_days.c.day >= first_day))
    repeats = []
    for sample in samples:
        if (place := (ids[sample.key], sample.time)) in new:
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
