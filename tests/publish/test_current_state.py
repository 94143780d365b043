import json
import re
from contextlib import closing

import jinja2

from hpd.connectors.mqtt import connected
from hpd.connectors.publish.active_schedule import ActiveSchedule
from hpd.connectors.publish.current_state import StatePublisher
from hpd.core.timegrid import HOUR, ONE_DAY
from tests.support.broker import Mosquitto
from tests.support.publishing import DAY, store_plan
from tests.support.site import make_config

ODD_HOUSES = "".join(
    f'[[houses]]\nid = "{name}"\nr_k_per_kw = 3\n' for name in ("Mühle 1", "Möhle 1")
)


def present(config, database, now):
    schedule = ActiveSchedule(config, database)
    schedule.refresh(now)
    with connected(config.mqtt) as broker:
        broker.require_connection()
        StatePublisher(config, database, broker, schedule).update(now)


def test_the_state_and_the_next_switch_across_midnight(mosquitto, database, tmp_path):
    config = make_config(tmp_path, f"{mosquitto.table}[publish]\nmqtt = true")
    midnight = store_plan(config, database, on=[(92, 96)]).grid.end
    store_plan(config, database, DAY + ONE_DAY, on=[(0, 4)], released={"h2"})

    def told(house, now):
        present(config, database, now)
        [message] = mosquitto.retained(f"hpd/{house}/now").values()
        document = json.loads(message.payload)
        return document["heat_pump"], document["next_switch"]

    assert told("h1", midnight - HOUR - 1) == ("off", "2025-01-22T04:00:00Z")
    assert told("h1", midnight - HOUR) == ("on", "2025-01-22T06:00:00Z")
    assert told("h2", midnight - HOUR) == ("on", "2025-01-22T05:00:00Z")
    assert told("h2", midnight) == ("thermostat", None)
    assert told("h1", midnight + HOUR) == ("off", "2025-01-23T05:00:00Z")
    assert told("h1", midnight + 24 * HOUR) == ("thermostat", None)


def test_home_assistant_discovers_each_house_and_forgets_those_that_left(
    mosquitto, database, tmp_path
):
    tables = f"{mosquitto.table}[publish]\nhome_assistant = true"
    config = make_config(tmp_path, ODD_HOUSES + tables)
    now = store_plan(config, database).grid.start
    present(config, database, now)

    retained, devices = mosquitto.retained(), mosquitto.retained("homeassistant/#")
    assert len(devices) == 5
    for topic, message in devices.items():
        assert re.fullmatch(r"homeassistant/device/[A-Za-z0-9_-]+/config", topic)
        device = json.loads(message.payload)
        assert device["device"]["identifiers"] and device["origin"]["name"]
        shown = {}
        for sensor in device["components"].values():
            assert sensor["availability_topic"] == "hpd/status"
            state = json.loads(retained[sensor["state_topic"]].payload)
            assert not state.keys() & {"state", "icon", "unique_id", "friendly_name"}
            template = jinja2.Template(sensor["value_template"])
            shown[sensor["name"]] = template.render(value_json=state)
        assert shown == {
            "Planned state": "off",
            "Next switch": "2025-01-21T06:00:00Z",
            "Plan": "2025-01-21",
        }

    present(make_config(tmp_path, tables), database, now)
    assert len(mosquitto.retained()) == 2 * 3


def test_more_houses_than_mosquitto_queues_are_all_forgotten(database, tmp_path):
    many = "".join(f'[[houses]]\nid = "gone{n}"\nr_k_per_kw = 3\n' for n in range(550))
    with closing(Mosquitto(tmp_path, "allow_anonymous true\nmax_queued_messages 1000")) as server:
        tables = f"{server.table}[publish]\nhome_assistant = true"
        for houses in (many, ""):
            present(make_config(tmp_path, houses + tables), database, 1737435600)
        assert len(server.retained()) == 2 * 3


def test_a_state_is_cut_to_fit_the_broker_rather_than_left_stale(database, tmp_path):
    with closing(Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 500")) as server:
        config = make_config(tmp_path, f"{server.table}[publish]\nmqtt = true")
        plan = store_plan(config, database, on=[(n, n + 1) for n in range(0, 96, 2)])
        present(config, database, plan.grid.start)
        document = json.loads(server.retained()["hpd/h1/now"].payload)
    assert document["heat_pump"] == "on"
    assert document["on_intervals"][0]["start"] == "2025-01-21T05:00:00Z"
