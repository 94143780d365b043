import sqlite3
from contextlib import closing

import pytest

from hpd.connectors.publish.alerts import Alerter
from hpd.domain.plans import Note
from hpd.store.database import Database
from tests.support.publishing import DAY, rows
from tests.support.site import make_config


@pytest.fixture
def config(tmp_path, hook):
    return make_config(tmp_path, f'[alerts.webhook]\nurl = "{hook.url}"')


@pytest.mark.parametrize("later_s", [15, -3600], ids=["in time", "after a clock step"])
def test_an_alert_is_retried_until_taken_and_then_not_again_that_day(
    config, any_database, hook, later_s
):
    now = config.grid(DAY).start + 7200
    alerter = Alerter(config, any_database, now=lambda: now)
    hook.status = lambda document: 400 if document["code"] == "first" else 200
    for code in ("first", "second"):
        alerter.report(Note(code, "It broke."), "z1")
    alerter.send()
    hook.status = lambda document: 200
    alerter.send()
    assert [document["code"] for document in hook.documents] == ["second"]

    now += later_s
    alerter.report(Note("second", "It broke again."), "z1")
    for _ in range(2):
        alerter.send()
    assert [document["code"] for document in hook.documents] == ["second", "first"]
    assert hook.documents[0]["text"] == "Feeder, z1, 2025-01-21: It broke."


def test_a_database_failure_is_sent_straight_away_and_stored_later(config, database, hook):
    now = config.grid(DAY).start
    with closing(Database(database.url, wait_s=0.01)) as impatient:
        alerter = Alerter(config, impatient, now=lambda: now)
        with closing(sqlite3.connect(database.path)) as other:
            other.execute("BEGIN IMMEDIATE")
            alerter.report(Note("job_failed", "It broke."), "plan")
            for _ in range(2):
                alerter.send()
            assert [d["code"] for d in hook.documents] == ["job_failed", "database_failed"]
        alerter.send()
    assert hook.calls == 2
    assert rows(database, "SELECT sent_at FROM alerts") == [(now,), (now,)]


def test_an_open_alert_has_its_newest_message_and_is_told_once(config, any_database, hook):
    first = now = config.grid(DAY).start
    alerter = Alerter(config, any_database, now=lambda: now)
    for mistakes in (["The first."], ["The second."], ["The third.", "The fourth."]):
        for mistake in mistakes:
            alerter.report_state("config_refused", "config", mistake)
        alerter.send()
        stored = rows(any_database, "SELECT message, raised_at FROM alerts")
        assert stored == [(mistakes[-1], first)]
        now += 60
    assert [document["message"] for document in hook.documents] == ["The first."]


def test_a_changed_message_is_not_told_again_while_the_database_is_down(config, database, hook):
    with closing(Database(database.url, wait_s=0.01)) as impatient:
        alerter = Alerter(config, impatient, now=lambda: config.grid(DAY).start)
        with closing(sqlite3.connect(database.path)) as other:
            other.execute("BEGIN IMMEDIATE")
            for count in (1, 2):
                alerter.report(Note("readings_dropped", f"{count} dropped."), "telemetry")
                alerter.send()
        alerter.send()
    assert [d["code"] for d in hook.documents] == ["readings_dropped", "database_failed"]
    assert rows(database, "SELECT message FROM alerts ORDER BY id")[0] == ("2 dropped.",)
