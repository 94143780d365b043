import json
import threading
from contextlib import closing

import numpy as np
import pytest

from hpd.connectors.devices import Relays
from hpd.connectors.mqtt import Broker, Message
from hpd.connectors.publish.active_schedule import ActiveSchedule
from hpd.core.timegrid import DAY, HOUR, MINUTE, ONE_DAY
from tests.support.publishing import DAY as FIRST_DAY
from tests.support.publishing import store_plan
from tests.support.relays import Shelly, Tasmota
from tests.support.site import make_config

RELAYS = """
[[publish.relays]]
kind = "shelly"
topic = "shelly-{house}"
houses = ["h1"]

[[publish.relays]]
kind = "tasmota"
topic = "cellar"
houses = ["h2"]

[[publish.relays]]
kind = "tasmota"
topic = "attic"
houses = ["h3"]
output = 2
invert = true
"""
BLOCKED = {
    "shelly-h1/rpc": {"id": 0, "on": False, "toggle_after": 210},
    "cmnd/cellar/TimedPower1": "405000,OFF",
    "cmnd/attic/TimedPower2": "600000,ON",
}
FREE = {
    "shelly-h1/rpc": {"id": 0, "on": True},
    "cmnd/cellar/POWER1": "ON",
    "cmnd/attic/POWER2": "OFF",
}


class Bench:
    """hpd's relay driver, and three devices that answer as the real ones are documented to."""

    def __init__(self, mosquitto, database, folder):
        self.config = make_config(folder, mosquitto.table + RELAYS)
        self.start = store_plan(self.config, database, on=[(4, 8)]).grid.start
        self.now, self._commands, self._marked = self.start, {}, threading.Event()
        self.shelly = Shelly(lambda: self.now)
        self.tasmotas = {"cellar": Tasmota("cellar"), "attic": Tasmota("attic", "POWER2")}
        self.devices = mosquitto.client("#", self._answer)
        self.rooms_c, self.broker = {}, Broker(self.config.mqtt)
        self.schedule = ActiveSchedule(self.config, database, self._latest)
        self.relays = Relays(self.config, self.broker, self.schedule)
        self.broker.subscribe("mark/back", lambda *_: self._marked.set())
        self.broker.start()
        self.broker.require_connection()

    def commands_at(self, seconds):
        self.commands()
        self.now = self.start + seconds
        self.schedule.refresh(self.now)
        self.relays.switch(self.now)
        return self.commands()

    def commands(self):
        """Those since the last call, once the answers to them have arrived."""
        for _ in ("the command", "the question that follows its answer"):
            self._marked.clear()
            self.broker.command(Message("mark/out", b""))
            assert self._marked.wait(120)
        commands, self._commands = self._commands, {}
        return commands

    def close(self):
        self.broker.close()

    def _latest(self, keys, since):
        return np.array([self.rooms_c.get(key.house, np.nan) for key in keys])

    def _answer(self, client, message):
        topic, body = message.topic, message.payload.decode()
        if topic == "mark/out":
            client.publish("mark/back", "")
        elif topic == "shelly-h1/rpc":
            if (call := json.loads(body))["method"] == "Switch.Set":
                self._commands[topic] = call["params"]
            self.shelly.hear(client, body)
        elif topic.startswith("cmnd/"):
            self._commands[topic] = body
            _, device, command = topic.split("/")
            self.tasmotas[device].hear(client, command, body)


@pytest.fixture
def bench(mosquitto, database, tmp_path):
    with closing(Bench(mosquitto, database, tmp_path)) as bench:
        yield bench


def test_a_block_carries_a_timer_and_is_renewed_and_nothing_is_retained(bench):
    assert bench.commands_at(0) == BLOCKED
    assert bench.commands_at(MINUTE) == {}
    assert bench.commands_at(2 * MINUTE) == BLOCKED
    assert bench.commands_at(HOUR - 1).keys() == BLOCKED.keys()
    assert bench.commands_at(HOUR) == FREE
    assert bench.commands_at(2 * HOUR) == BLOCKED
    assert not any(message.retain for message in bench.devices.messages)


def test_without_a_schedule_the_thermostats_rule_again_one_by_one(bench, database):
    assert bench.commands_at(-1) == FREE
    assert bench.commands_at(0) == BLOCKED
    store_plan(bench.config, database, revision=2, released={"h1", "h2", "h3"})
    assert bench.commands_at(1) == {"shelly-h1/rpc": FREE["shelly-h1/rpc"]}
    assert bench.commands_at(6 * MINUTE)["cmnd/cellar/POWER1"] == "ON"
    assert "cmnd/attic/POWER2" not in bench.commands_at(10 * MINUTE)
    assert bench.commands_at(11 * MINUTE) == {"cmnd/attic/POWER2": "OFF"}


def test_a_stop_hands_the_houses_back_for_good_the_coldest_first(bench):
    bench.commands_at(0)
    bench.rooms_c = {"h1": 21, "h2": 18.5}  # h3 goes by its plan
    bench.relays.hand_back(bench.now)
    assert bench.commands() == {
        "cmnd/cellar/POWER1": "ON",
        "cmnd/attic/TimedPower2": "300000,ON",
        "shelly-h1/rpc": {"id": 0, "on": False, "toggle_after": 600},
    }
    assert bench.commands_at(30 * MINUTE) == {}


def test_a_relay_that_comes_back_is_told_at_once(bench):
    bench.commands_at(HOUR)
    bench.devices.publish("tele/cellar/LWT", "Online", retain=True)
    assert bench.commands_at(HOUR + 1) == {"cmnd/cellar/POWER1": "ON"}


def test_relays_that_do_not_confirm_are_told_again_and_named(bench):
    bench.shelly.answers = bench.tasmotas["cellar"].answers = False
    bench.commands_at(0)
    assert bench.commands_at(MINUTE).keys() == {"shelly-h1/rpc", "cmnd/cellar/TimedPower1"}
    assert bench.relays.silent(bench.start + 5 * MINUTE) == ["h1", "h2"]
    bench.shelly.answers = bench.tasmotas["cellar"].answers = True
    bench.commands_at(6 * MINUTE)
    assert bench.relays.silent(bench.start + HOUR) == []


def test_a_block_is_renewed_when_the_clock_steps_back(bench):
    bench.commands_at(30 * MINUTE)
    assert bench.commands_at(24 * MINUTE) == BLOCKED


@pytest.mark.parametrize(
    ("lacks", "shows_at_s", "fault"),
    [
        ("starts_timer", 0, "does not run"),
        ("restarts_timer", 2 * MINUTE, "does not restart"),
        ("cancels_timer", HOUR, "keeps a timer"),
    ],
)
def test_a_shelly_whose_timer_misbehaves_is_kept_unblocked_for_a_day(
    bench, database, lacks, shows_at_s, fault
):
    setattr(bench.shelly, lacks, False)
    for seconds in sorted({max(0, shows_at_s - 2 * MINUTE), shows_at_s}):
        assert bench.relays.timer_faults() == {}
        bench.commands_at(seconds)
    assert fault in bench.relays.timer_faults()["h1"]
    for minutes in (*range(1, 12), 120):  # past the end of a timer left running, and into a block
        bench.commands_at(shows_at_s + minutes * MINUTE)
        assert bench.shelly.output

    setattr(bench.shelly, lacks, True)
    store_plan(bench.config, database, FIRST_DAY + ONE_DAY, on=[])
    assert bench.commands_at(DAY + 2 * HOUR) == BLOCKED
    assert bench.relays.timer_faults() == {}


@pytest.mark.parametrize(
    ("options", "words"), [({90}, ["OFF", "ON"]), (set(), ["Aus", "1"]), ({4, 90}, ["Aus", "1"])]
)
def test_tasmota_confirms_whatever_its_options_and_words(bench, options, words):
    bench.tasmotas["cellar"].options, bench.tasmotas["cellar"].words = options, words
    for seconds in (0, HOUR):
        bench.commands_at(seconds)
        assert bench.relays.silent(bench.start + DAY) == []


def test_a_stop_leaves_no_timer_that_would_end_by_blocking(bench):
    shelly = bench.shelly
    shelly.cancels_timer = False
    bench.commands_at(0)
    bench.relays.hand_back(bench.now)
    bench.commands()
    assert (shelly.output, shelly.stays_blocked) == (False, False)


def test_when_the_last_plan_runs_out_the_blocks_end_in_turn(bench, database):
    store_plan(bench.config, database, revision=2, returns_s=[600, 0, 300])
    for minutes in range(-2, 12):
        bench.commands_at(DAY + minutes * MINUTE)
        blocked = [
            h for h in bench.config.houses if bench.schedule.command(h, bench.now).state == "off"
        ]
        assert blocked == [h for h, until in (("h1", 10), ("h2", 0), ("h3", 5)) if minutes < until]
        assert bench.shelly.output == (minutes >= 10)
