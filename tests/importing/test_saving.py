import os
import signal
from contextlib import closing

import pytest
from typer.testing import CliRunner

from hpd.cli import app
from hpd.connectors.importing import saving
from hpd.connectors.importing.saving import save
from hpd.core.quantities import IMPORTED, Key, Quantity
from hpd.core.series import Series
from hpd.core.timegrid import DAY, HOUR
from hpd.store.database import Database, DatabaseError
from hpd.store.time_series import Added, add_readings, read_readings
from tests.support.publishing import rows

MIDNIGHT = 1737435600
NOW = MIDNIGHT + 9 * DAY


def two_columns(last=2):
    lines = (f"{MIDNIGHT + n * HOUR},{last if n == 249 else 1},3\n" for n in range(250))
    return "time,load_kw,pv_kw\n" + "".join(lines)


def test_a_repeat_adds_nothing_and_a_correction_keeps_the_old_value(read, config, any_database):
    def added(text):
        return sum(save(config, any_database, read(text).series, now=NOW), Added())

    assert added(two_columns()) == Added(new=500)
    assert added(two_columns()) == Added(repeated=500)
    assert added(two_columns(last=7)) == Added(changed=1, repeated=499)
    assert rows(any_database, "SELECT count(*), max(value) FROM readings") == [(500, 7)]
    assert rows(any_database, "SELECT value FROM replaced_values") == [(2,)]


def test_an_interrupted_import_leaves_nothing_behind(read, config, any_database):
    def interrupt(share):
        if share:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        save(config, any_database, read(two_columns()).series, now=NOW, progress=interrupt)
    assert rows(any_database, "SELECT * FROM series") == []


@pytest.fixture
def between_turns(monkeypatch):
    """Makes each 100 values a turn, and calls the given function in place of each pause."""
    monkeypatch.setattr(saving, "_VALUES_AT_ONCE", 100)
    monkeypatch.setattr(saving, "_TURN_S", 0)
    return lambda action: monkeypatch.setattr(saving, "sleep", lambda _: action())


def contents(database):
    tables = "series", "readings", "forecasts", "replaced_values"
    return [rows(database, f"SELECT * FROM {table} ORDER BY 1, 2, 3") for table in tables]


def test_the_daemon_can_write_during_a_large_import(read, config, database, between_turns):
    stamps = []

    def add_a_reading():
        stamps.append(NOW + 9 * DAY + len(stamps))
        with closing(Database(database.url, wait_s=0)) as other, other.write() as connection:
            add_readings(connection, Key(Quantity.LOAD_KW, "z1"), Series.samples(stamps[-1:], [9]))

    between_turns(add_a_reading)
    assert save(config, database, read(two_columns()).series, now=NOW) == [Added(new=250)] * 2
    assert rows(database, "SELECT count(*), sum(value = 9) FROM readings") == [(505, 5)]


@pytest.mark.parametrize("kind", ["actuals", "forecasts"])
def test_a_failure_undoes_the_turns_before_it(read, config, database, between_turns, kind):
    def series(text):
        return read(text.replace("load_kw", "ghi_w_m2"), kind, issued_at="2025-01-20").series

    def fail(share):
        if share > 0.8:
            assert contents(database) != before
            raise DatabaseError("The disk is full.")

    between_turns(lambda: None)
    for value in (7, 8):  # so that there is a replaced value to keep
        earlier = f"time,load_kw\n{MIDNIGHT},{value}\n{MIDNIGHT + HOUR},1\n"
        save(config, database, series(earlier), now=NOW)
    before = contents(database)
    with pytest.raises(DatabaseError, match="full"):
        save(config, database, series(two_columns()), now=NOW, progress=fail)
    assert contents(database) == before


def test_an_import_that_is_told_to_end_leaves_nothing(config, database, tmp_path, between_turns):
    signals = [signal.SIGTERM]
    between_turns(lambda: signals and os.kill(os.getpid(), signals.pop()))
    (path := tmp_path / "load.csv").write_text(two_columns())
    command = ["--config", str(tmp_path / "hpd.toml"), "import", "actuals", str(path)]
    assert CliRunner().invoke(app, command).exit_code == 130
    assert contents(database) == [[]] * 4


@pytest.mark.parametrize(
    ("key", "known_at"),
    [
        (Key(Quantity.LOAD_KW, "z1"), MIDNIGHT + HOUR),
        (Key(Quantity.PRICE, source=IMPORTED), MIDNIGHT - 11 * HOUR),
    ],
)
def test_each_value_counts_as_known_when_it_could_have_been(read, config, database, key, known_at):
    save(config, database, read(f"time,load_kw,price\n{MIDNIGHT},1,0.2\n").series, now=NOW)
    with database.read() as connection:
        seen = [read_readings(connection, [key], 0, NOW, as_of=known_at + s)[0] for s in (-1, 0)]
    assert list(map(len, seen)) == [0, 1]
