"""Which sensors have a fault that goes on."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from sqlalchemy import Connection

from hpd.control.outage import strikes_many
from hpd.core.arrays import Bools
from hpd.core.quantities import Key, Quantity
from hpd.core.timegrid import HOUR, Stamp
from hpd.domain.feeder import Zone
from hpd.estimation.screening.marks import are_bad
from hpd.store.time_series import read_marks, read_readings

SILENT_AFTER_S = 3 * HOUR


def read_faulty(connection: Connection, sensors: Sequence[Key], as_of: Stamp) -> Bools:
    return _read_faults(connection, sensors, as_of)[1]


def read_room_faults(connection: Connection, zone: Zone, as_of: Stamp) -> tuple[Bools, Bools]:
    """By house, whether its room sensor is silent, and whether it has that or any other fault."""
    return _read_faults(connection, _rooms(zone), as_of)


def is_outage(connection: Connection, zone: Zone, is_silent: Bools, as_of: Stamp) -> bool:
    """Whether so many room sensors are silent that the cause is not in their houses.

    Those that are halfway to being called silent count too, as no two stop in the same second.
    """
    if not is_silent.any():
        return False
    since = as_of - 2 * SILENT_AFTER_S
    lately = read_readings(connection, _rooms(zone), since, as_of, as_of=as_of, raw=True)
    heard_at = np.array([readings.end[-1] if readings else np.nan for readings in lately])
    has_stopped = is_silent | (as_of - heard_at > SILENT_AFTER_S / 2)
    return strikes_many(has_stopped, is_silent | np.isfinite(heard_at))


def _rooms(zone: Zone) -> list[Key]:
    return [Key(Quantity.INDOOR_TEMP_C, house=house) for house in zone.house_ids]


def _read_faults(
    connection: Connection, sensors: Sequence[Key], as_of: Stamp
) -> tuple[Bools, Bools]:
    """A silence ends with the first reading, however far ahead it was marked."""
    found, now = read_marks(connection, sensors, as_of, as_of, as_of=as_of), np.array([as_of])
    is_bad = [are_bad(now, (m for m in marks if m.kind != "spike"))[0] for marks in found]
    kinds = [{mark.kind for mark in marks} for marks in found]
    is_silent = np.array(["silent" in own and "good" not in own for own in kinds], np.bool_)
    if marked := list(compress(sensors, is_silent)):
        since = as_of - SILENT_AFTER_S + 1
        heard = read_readings(connection, marked, since, as_of, as_of=as_of, raw=True)
        is_silent[is_silent] = [not readings for readings in heard]
    return is_silent, is_silent | np.array(is_bad, np.bool_)
