import csv

import pytest

from hpd.connectors.publish.outbox import deliver_once
from hpd.core.quantities import Quantity
from hpd.core.timegrid import HOUR
from hpd.report.status import Status
from hpd.report.tables import as_csv
from hpd.report.words import number
from hpd.store.key_value import write_stored
from tests.support.history import SHORT_MEMORY, Feeder
from tests.support.site import make_config


@pytest.fixture
def feeder(tmp_path, any_database):
    web = '[web]\noperator_token = { env = "TOKEN" }\n'
    return Feeder(make_config(tmp_path, SHORT_MEMORY + web), any_database)


def test_each_trouble_comes_and_goes(feeder):
    noon = feeder.grid.edge(48)

    def attention(now=noon):
        with feeder.database.read() as connection:
            return [note.code for note in Status.read(connection, feeder.config, now).attention]

    assert attention() == ["no_plan"]
    feeder.plan()
    assert attention() == ["undelivered"]
    deliver_once(feeder.config, feeder.database, now=noon)
    assert attention() == []
    feeder.measure(Quantity.INDOOR_TEMP_C, [noon - 3 * HOUR], 20, house="h1")
    assert attention() == ["stale_sensors"]
    feeder.measure(Quantity.INDOOR_TEMP_C, [noon], 16, house="h1")
    with feeder.database.write() as connection:
        write_stored(connection, "daemon", {"heartbeat": noon - HOUR})
    assert attention() == ["cold_now", "daemon_down"]
    assert {"no_plan", "not_settled"} <= set(attention(noon + 24 * HOUR))


def test_no_text_in_a_csv_can_be_taken_for_a_formula():
    row = {"a": "=1+1", "b": " @x", "c": -2.5, "d": float("nan")}
    assert list(csv.reader(as_csv("abcd", [row]).splitlines()))[1] == ["'=1+1", "' @x", "-2.5", ""]


def test_a_figure_is_never_rounded_into_something_better():
    assert [number(0.9997, ".1%"), number(None), number(-0.01)] == ["99.9%", "–", "0.0"]
