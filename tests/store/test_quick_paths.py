"""The shortcuts of the store give what the plain way gives."""

from contextlib import closing

import numpy as np
from sqlalchemy import bindparam, select

from hpd.core.quantities import Key, Quantity
from hpd.store.bulk import select_numbers, select_tuples
from hpd.store.database import Database
from hpd.store.packing import pack_temperatures, unpack_temperatures
from hpd.store.schema import series
from hpd.store.time_series import series_ids

ROOM, TANK = Quantity.INDOOR_TEMP_C, Quantity.TANK_TEMP_C


def test_a_query_is_reused_with_other_values_and_lists_of_any_length(any_database):
    s = series.c
    query = (
        select(s.house, s.quantity)
        .where(s.quantity.in_([ROOM, Quantity.LOAD_KW]), s.zone == "")
        .where(s.house.in_(bindparam("houses")) | (s.house == bindparam("also")))
        .where(s.house.in_(bindparam("houses")) | (s.house >= bindparam("also")))
        .order_by(s.house)
    )
    with any_database.write() as connection:
        series_ids(connection, [Key(q, house=house) for q in (ROOM, TANK) for house in "abcd"])
        for houses, also in (("ab", "d"), ("ca", "x"), ("b", "a"), ("", "c"), ("", "x")):
            found = select_tuples(connection, query, houses=list(houses), also=also)
            assert found == [(house, ROOM) for house in "abcd" if house in houses + also]


def test_numbers_keep_their_columns_without_rows_and_show_a_later_write(any_database):
    query = select(series.c.id, series.c.id + 10).where(series.c.house == bindparam("house"))
    with any_database.read() as connection:
        assert select_numbers(connection, query, house="a").shape == (0, 2)
    with any_database.write() as connection:
        [id_] = series_ids(connection, [Key(ROOM, house="a")]).values()
    with any_database.read() as connection:
        assert select_numbers(connection, query, house="a").tolist() == [[id_, id_ + 10]]


def test_changing_an_unpacked_curve_does_not_change_the_next_one():
    blob = pack_temperatures(np.array([20.0, 20.5]))
    unpack_temperatures(blob)[:] = 0
    assert unpack_temperatures(blob).tolist() == [20.0, 20.5]


def test_a_database_waits_for_the_disk_unless_told_otherwise(database, tmp_path):
    def waits(own):
        with own.read() as connection:
            return connection.exec_driver_sql("PRAGMA synchronous").scalar_one() > 0

    with closing(Database.at(tmp_path / "scratch.db", durable=False)) as scratch:
        assert waits(database)
        assert not waits(scratch)
