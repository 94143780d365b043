"""Which stored readings came from simulated houses, so that nothing made of them says measured."""

from sqlalchemy import Connection

from hpd.core.timegrid import Grid, Stamp
from hpd.store.key_value import read_stored, write_stored

_NAME = "simulated_periods"


def mark_simulated(connection: Connection, start: Stamp, end: Stamp) -> None:
    write_stored(connection, _NAME, [*(read_stored(connection, _NAME) or ()), [start, end]])


def is_simulated(connection: Connection, grid: Grid) -> bool:
    periods = read_stored(connection, _NAME) or ()
    return any(start < grid.end and grid.start < end for start, end in periods)
