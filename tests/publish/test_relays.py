import json
from contextlib import closing

import pytest

from hpd.mqtt import Broker, Message
from hpd.publish.active_schedule import ActiveSchedule
from hpd.publish.relays import Relays
from hpd.timegrid import HOUR, MINUTE
from tests.support.publishing import store_plan
from tests.support.site import make_config
from tests.support.waiting import wait_for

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
    "shelly-h1/rpc": {"id": 0, "on": False, "toggle_after": 600},
    "cmnd/cellar/TimedPower1": "600000,OFF",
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
        self.dead, self._commands, self._marks = set(), {}, []
        self.devices = mosquitto.client("#", self._answer)
        self.schedule, self.broker = ActiveSchedule(self.config, database), Broker(self.config.mqtt)
        self.relays = Relays(self.config, self.broker, self.schedule)
        self.broker.subscribe("mark/back", lambda *_: self._marks.append(None))
        self.broker.start()
        self.broker.require_connection()

    def commands_at(self, seconds):
        self.commands()
        self.schedule.refresh(self.start + seconds)
        self.relays.switch(self.start + seconds)
        return self.commands()

    def commands(self):
        """Those since the last call, once the answers to them have arrived."""
        marks = len(self._marks)
        self.broker.command(Message("mark/out", b""))
        wait_for(lambda: len(self._marks) > marks)
        commands, self._commands = self._commands, {}
        return commands

    def close(self):
        self.broker.close()

    def _answer(self, client, message):
        topic, body = message.topic, message.payload.decode()
        if topic == "mark/out":
            client.publish("mark/back", "")
        elif topic == "shelly-h1/rpc":
            call = json.loads(body)
            self._commands[topic] = call["params"]
            answer = (
                {"error": {"code": -105}} if "h1" in self.dead else {"result": {"was_on": True}}
            )
            client.publish(f"{call['src']}/rpc", {"id": call["id"], **answer})
        elif topic.startswith("cmnd/"):
            self._commands[topic] = body
            if "attic" in topic:
                client.publish("stat/attic/POWER2", body.split(",")[-1])
            elif "h2" not in self.dead:
                client.publish("stat/cellar/POWER", body.split(",")[-1])


@pytest.fixture
def bench(mosquitto, database, tmp_path):
    with closing(Bench(mosquitto, database, tmp_path)) as bench:
        yield bench


def test_a_block_carries_a_timer_and_is_renewed_and_nothing_is_retained(bench):
    assert bench.commands_at(0) == BLOCKED
    assert bench.commands_at(2 * MINUTE) == {}
    assert bench.commands_at(3 * MINUTE) == BLOCKED
    assert bench.commands_at(HOUR - 1) == BLOCKED
    assert bench.commands_at(HOUR) == FREE
    assert bench.commands_at(2 * HOUR) == BLOCKED
    assert not any(message.retain for message in bench.devices.messages)


def test_without_a_schedule_the_thermostat_rules(bench, database):
    assert bench.commands_at(-1) == FREE
    assert bench.commands_at(0) == BLOCKED
    store_plan(bench.config, database, revision=2, released={"h1", "h2", "h3"})
    assert bench.commands_at(1) == FREE


def test_a_stop_hands_the_houses_back_for_good(bench):
    bench.commands_at(0)
    bench.relays.hand_back()
    assert bench.commands() == FREE
    assert bench.commands_at(30 * MINUTE) == {}


def test_a_relay_that_comes_back_is_told_at_once(bench):
    bench.commands_at(HOUR)
    bench.devices.publish("tele/cellar/LWT", "Online", retain=True)
    assert bench.commands_at(HOUR + 1) == {"cmnd/cellar/POWER1": "ON"}


def test_relays_that_do_not_confirm_are_told_again_and_named(bench):
    bench.dead = {"h1", "h2"}
    bench.commands_at(0)
    assert bench.commands_at(MINUTE).keys() == {"shelly-h1/rpc", "cmnd/cellar/TimedPower1"}
    assert bench.relays.silent(bench.start + 5 * MINUTE) == ["h1", "h2"]
    bench.dead = set()
    bench.commands_at(6 * MINUTE)
    assert bench.relays.silent(bench.start + HOUR) == []
