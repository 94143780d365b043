"""Commands of the operator's day, and where they look for their files."""

import json
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from hpd.config import load_config
from hpd.config.system import DatabaseSettings
from hpd.core.errors import HpdError
from hpd.core.quantities import Quantity
from hpd.domain.plans import Note
from hpd.store import copying
from hpd.store.alerts import raise_alert
from hpd.store.database import Database, resolve_url
from tests.support.fixtures import mosquitto
from tests.support.history import DAY, SHORT_MEMORY, Feeder
from tests.support.publishing import rows
from tests.support.site import edited_config, hpd, make_config, write_config

__all__ = ["mosquitto"]

ROOMS = '[[telemetry.topics]]\ntopic = "room/{house}"\nquantity = "indoor_temp_c"\nunit = "F"\n'


@pytest.fixture
def site(tmp_path):
    """A config that names no database, in a folder that is not the working one."""
    (folder := tmp_path / "site").mkdir()
    write_config(folder)
    edited_config(folder, ('url = "sqlite:///hpd.db"', ""))
    return folder


def places(site):
    config = load_config(site / "hpd.toml")
    return Path(resolve_url(config.database).database).parent, config.publish.folder.parent


def test_data_is_beside_the_config_unless_the_release_left_it_elsewhere(
    site, tmp_path, monkeypatch
):
    with closing(Database.at(tmp_path / "hpd.db")) as stray:
        assert places(site) == (site, site)
        Feeder(load_config(site / "hpd.toml"), stray, before=0, after=0)
    (tmp_path / "plans/2025-01-21").mkdir(parents=True)
    assert places(site) == (tmp_path, tmp_path)
    write_config(tmp_path).rename(tmp_path / "north.toml")
    assert places(site) == (site, site)
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "state"))
    assert places(site) == (tmp_path / "state",) * 2


def test_commands_that_only_read_make_no_database(site, tmp_path):
    said = [
        hpd(tmp_path, "--config", site / "hpd.toml", *command.split())
        for command in ("status", "show", "house show h1", "alerts", "check --offline")
    ]
    assert "Not started yet" in said[0].stdout
    assert "Next step. Daemon" in said[0].stdout
    assert f"no database {site / 'hpd.db'}" in said[0].stderr
    assert [done.returncode for done in said] == [1, 1, 0, 0, 0]
    assert [path.name for path in tmp_path.rglob("*")] == ["site", "hpd.toml"]


def test_under_hpd_admin_a_typed_path_starts_from_the_callers_folder(site, tmp_path):
    env = {"HPD_CALLER_FOLDER": str(site)}
    assert (
        hpd(tmp_path, "--config", "hpd.toml", "report", "--out", "r.html", env=env).returncode == 0
    )
    assert hpd(tmp_path, "--config", "hpd.toml", "report", env=env).returncode == 0
    assert set(tmp_path.rglob("*.html")) == {site / "r.html", tmp_path / "report.html"}


def test_alerts_are_listed_and_acknowledged(config, database, tmp_path):
    with database.write() as connection:
        note = Note("stalled", "[red]Stuck.")
        raise_alert(connection, note, subject="plan", day=DAY, now=int(time.time()))
    assert "[red]Stuck." in hpd(tmp_path, "alerts", "list").stdout
    assert hpd(tmp_path, "alerts", "ack", 2).returncode == 2
    assert hpd(tmp_path, "alerts", "ack", 1).returncode == 0
    [alert] = json.loads(hpd(tmp_path, "alerts", "--json").stdout)
    assert (alert["id"], alert["state"]) == (1, "acknowledged")


def test_watching_says_what_becomes_of_each_message(tmp_path, mosquitto, database):
    config, sensor = make_config(tmp_path, mosquitto.table + ROOMS), mosquitto.client()
    messages = {
        ("room/h1", "68"): "h1 indoor_temp_c = 20",
        ("room/h2", "680"): "outside -10 to 45",
        ("room/h2", "\x1b[2J"): "neither a number",
        ("room/h7", "68"): "no such house",
        ("hall", "68"): "No entry",
    }
    command = [sys.executable, "-m", "hpd", "readings", "watch", "--topic", "#", "--seconds", "100"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watching:
        try:
            assert "Listening" in watching.stdout.readline()
            sensor.publish("ready", "once it has subscribed", retain=True)
            assert "ready" in watching.stdout.readline() + watching.stdout.readline()
            for message, words in messages.items():
                sensor.publish(*message)
                assert "\x1b" not in watching.stdout.readline()
                assert words in watching.stdout.readline()
        finally:
            watching.terminate()
    feeder = Feeder(config, database, before=0, after=0)
    feeder.measure(Quantity.INDOOR_TEMP_C, [int(time.time())], 16.2, house="h2")
    last = json.loads(hpd(tmp_path, "readings", "last", "--json").stdout)
    rooms = [(row["value"], row["state"]) for row in last if row["house"]]
    assert rooms == [(None, "never heard"), (16.2, "ok"), (None, "never heard")]
    assert "16.2 °C, measured" in hpd(tmp_path, "status").stdout


def test_a_database_moves_to_postgresql_and_back(tmp_path, database, postgres, monkeypatch):
    feeder, url = Feeder(make_config(tmp_path, SHORT_MEMORY), database), postgres.new_database()
    feeder.plan()
    feeder.settle()
    with monkeypatch.context() as patch, closing(Database.open(DatabaseSettings(url=url))) as lossy:
        insert = copying._insert
        patch.setattr(copying, "_insert", lambda to, table, own: insert(to, table, own[1:] or own))
        with pytest.raises(HpdError, match="did not arrive"):
            copying.copy_database(database, lossy, lambda _: None)
    assert "checked each" in hpd(tmp_path, "db", "copy", url).stdout
    assert "already holds data" in hpd(tmp_path, "db", "copy", url).stderr
    moved = {"HPD_DATABASE_URL": url}
    assert hpd(tmp_path, "db", "copy", "sqlite:///back.db", env=moved).returncode == 0
    with closing(Database.at(tmp_path / "back.db")) as back:
        for view in ("v_plans", "v_house_days", "v_readings"):
            query = f"SELECT * FROM {view} ORDER BY 1, 2, 3, 4, 5"
            assert rows(back, query) == rows(database, query) != []
    with closing(Database.open(DatabaseSettings(url=url))) as feeder.database:
        assert feeder.plan(DAY.replace(day=22)).plan.controls_any
