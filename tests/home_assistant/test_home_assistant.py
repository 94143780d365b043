"""The real daemon, Mosquitto and Home Assistant together. `make test-home-assistant` runs it."""

import itertools
import json
import os
import shutil
import subprocess
import time
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from hpd.core.timegrid import DAY, HOUR, iso, local_date
from hpd.store.database import Database
from tests.daemon.stepped import Daemon
from tests.support.broker import Mosquitto
from tests.support.needs import ROOT, lacking
from tests.support.publishing import DAY as PAST_DAY
from tests.support.publishing import rows, store_plan
from tests.support.site import make_config
from tests.support.waiting import wait_for

HERE = Path(__file__).parent
TABLES = """
[publish]
home_assistant = true
relay_revert_minutes = 3
[web]
port = 0
[guard]
enabled = false
[[telemetry.topics]]
topic = "hpd/{house}/indoor_temp_c"
quantity = "indoor_temp_c"
"""
LEAVER = '[[houses]]\nid = "leaver"\nr_k_per_kw = 3\n'


class Home:
    """Its houses rest for the first hour of `plan`, and then run for one."""

    def __init__(self, folder, python, stack):
        self.folder, self._stack = folder, stack
        self.mosquitto = stack.enter_context(closing(Mosquitto(folder)))
        self.config = make_config(folder, LEAVER + self.mosquitto.table + TABLES)
        self.database = stack.enter_context(closing(Database.open(self.config.database)))
        day = local_date(int(time.time()) + 2 * DAY, self.config.timezone)
        self.plan = store_plan(self.config, self.database, day, on=[(4, 8)])
        self.start_daemon()

        shutil.copy(HERE / "configuration.yaml", folder)
        shutil.copytree(ROOT / "deploy/home-assistant", folder / "blueprints/automation/hpd")
        command = [python, "-I", HERE / "core.py", folder, str(self.mosquitto.port)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._core = stack.enter_context(subprocess.Popen(command, **pipes))
        stack.callback(self._core.kill)

    def start_daemon(self):
        self.daemon = self._stack.enter_context(closing(Daemon(self.folder, self.plan.grid.start)))

    def at(self, seconds):
        self.daemon.ask("step", self.plan.grid.start + seconds)

    def call(self, *calls):
        """Return the states afterwards."""
        print(json.dumps(calls), file=self._core.stdin, flush=True)
        return json.loads(self._core.stdout.readline())

    def expect(self, entity, key="state", *, to_be):
        wait_for(lambda: self.call().get(entity, {}).get(key) == to_be)

    def expect_control(self, target, switch):
        self.expect("climate.thermostat", "temperature", to_be=target)
        self.expect("switch.relay", to_be=switch)


@pytest.fixture
def home(tmp_path):
    python = os.environ.get("HOME_ASSISTANT_PYTHON") or lacking("run `make test-home-assistant`")
    if len(Path("/proc/net/route").read_text().splitlines()) > 1:
        lacking("Home Assistant looks for the default route, so it runs only where there is none")
    with ExitStack() as stack:
        yield Home(tmp_path, python, stack)


def test_devices_appear_follow_the_plan_go_unavailable_and_disappear(home):
    start = home.plan.grid.start
    for seconds, state in ((0, "off"), (HOUR, "on")):
        home.at(seconds)
        home.expect("sensor.heat_pump_h1_planned_state", to_be=state)
        switch = iso(start + seconds + HOUR).replace("Z", "+00:00")
        home.expect("sensor.heat_pump_h1_next_switch", to_be=switch)
    home.expect("sensor.heat_pump_leaver_plan", to_be=str(home.plan.day))

    home.daemon.close()
    home.expect("sensor.heat_pump_h1_planned_state", to_be="unavailable")

    make_config(home.folder, home.mosquitto.table + TABLES)
    home.start_daemon()
    home.expect("sensor.heat_pump_leaver_plan", to_be=None)
    assert len([entity for entity in home.call() if ".heat_pump_" in entity]) == 3 * 3


def test_the_blueprint_follows_the_plan_and_falls_back_whatever_fails(home):
    home.expect_control(16, "off")
    home.at(HOUR)
    home.expect_control(24, "on")
    home.expect("input_boolean.compressor", to_be="on")
    home.at(2 * HOUR)
    home.expect_control(16, "off")

    home.mosquitto.stop()
    home.expect("climate.thermostat", "temperature", to_be=20)
    assert home.call()["switch.relay"]["state"] == "off"  # its turn comes later
    home.expect_control(20, "on")
    home.mosquitto.start()
    home.expect_control(16, "off")

    store_plan(home.config, home.database, home.plan.day, revision=2, released={"h1", "h2"})
    home.expect_control(20, "on")
    store_plan(home.config, home.database, home.plan.day, revision=3)
    home.expect_control(16, "off")

    stale = store_plan(home.config, home.database, PAST_DAY)
    home.daemon.ask("set_clock", stale.grid.start)
    home.expect("sensor.heat_pump_h1_plan", to_be=str(PAST_DAY))
    home.expect("sensor.heat_pump_h1_planned_state", to_be="off")
    home.expect_control(20, "on")
    home.at(2 * HOUR)
    home.expect_control(16, "off")

    home.daemon.close()
    home.expect_control(20, "on")
    own_target = {"entity_id": "climate.thermostat", "temperature": 21.5}
    rerun = {"entity_id": "automation.h1"}
    states = home.call(("climate.set_temperature", own_target), ("automation.trigger", rerun))
    assert states["climate.thermostat"]["temperature"] == 21.5


def test_the_blueprint_sends_the_rooms_temperature(home):
    def stored():
        query = "SELECT house FROM readings JOIN series ON id = series_id WHERE value = 18.5"
        return {house for (house,) in rows(home.database, query)}

    def next_period():
        home.at(next(seconds))
        home.call(("automation.trigger", {"entity_id": ["automation.h1", "automation.h2"]}))

    seconds = itertools.count(1)
    home.call(("input_number.set_value", {"entity_id": "input_number.room", "value": 18.5}))
    home.expect("climate.thermostat", "current_temperature", to_be=18.5)
    wait_for(lambda: stored() == {"h1", "h2"}, next_period)
