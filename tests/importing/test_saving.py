import pytest

from hpd.importing.saving import save
from hpd.quantities import IMPORTED, Key, Quantity
from hpd.store.time_series import Added, read_readings
from hpd.timegrid import DAY, HOUR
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
