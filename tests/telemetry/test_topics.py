from contextlib import closing

from hpd.connectors.mqtt import Broker
from hpd.connectors.telemetry.collector import Collector
from hpd.connectors.telemetry.topics import listen
from tests.support.publishing import rows
from tests.support.site import make_config
from tests.support.waiting import wait_for

NOW = 1_737_460_800
TOPICS = """
[[telemetry.topics]]
topic = "home/{house}/climate"
quantity = "indoor_temp_c"
path = "room.temperature"
time_path = "at"

[[telemetry.topics]]
topic = "home/{house}/climate"
quantity = "tank_temp_c"
path = "probes.1"
partial = true

[[telemetry.topics]]
topic = "shelly-{house}/events/rpc"
quantity = "heat_pump_kw"
path = "params.switch:0.apower"
unit = "W"
partial = true

[[telemetry.topics]]
topic = "grid/+/{zone}"
quantity = "feeder_kw"

[[telemetry.topics]]
topic = "weather"
quantity = "outdoor_temp_c"
"""


def test_mapped_topics_become_readings_and_the_rest_faults(mosquitto, database, tmp_path):
    config = make_config(tmp_path, mosquitto.table + TOPICS)
    devices = mosquitto.client()
    devices.publish("home/h1/climate", {"room": {"temperature": 17}}, retain=True)
    devices.publish("home/h2/climate", {"room": {"temperature": 18}, "at": NOW - 60}, retain=True)
    devices.catch_up()

    collector = Collector(config, database, now=lambda: NOW)
    with closing(Broker(config.mqtt)) as broker:
        listen(broker, collector)
        broker.start()
        wait_for(lambda: collector.waiting)
        live = {"room": {"temperature": "20.5"}, "probes": [0, 44]}
        devices.publish("home/h1/climate", live, retain=True)
        devices.publish("home/h3/climate", "unavailable")
        devices.publish("home/h3/climate", b"\xff" + b"[" * 50_000)
        devices.publish("home/h3/climate", b"[" * 50_000)
        devices.publish("home/h9/climate", live)
        devices.publish("shelly-h1/events/rpc", {"params": {"switch:0": {"output": True}}})
        devices.publish("shelly-h1/events/rpc", {"params": {"switch:0": {"apower": 4200}}})
        devices.publish("other-h2/events/rpc", {"params": {"switch:0": {"apower": 1}}})
        devices.publish("grid/meter7/z1", "31.5")
        devices.publish("weather", "NaN")
        devices.publish("weather", "-3")
        wait_for(lambda: collector.waiting == 6)
    collector.flush()

    query = f"SELECT quantity, zone || house, start - {NOW}, value FROM readings JOIN series"
    assert rows(database, query + " ON id = series_id ORDER BY 1, 2") == [
        ("feeder_kw", "z1", 0, 31.5),
        ("heat_pump_kw", "h1", 0, 4.2),
        ("indoor_temp_c", "h1", 0, 20.5),
        ("indoor_temp_c", "h2", -60, 18),
        ("outdoor_temp_c", "", 0, -3),
        ("tank_temp_c", "h1", 0, 44),
    ]
    assert rows(database, "SELECT fault, house, sum(count) FROM reading_faults GROUP BY 1, 2") == [
        ("not_a_number", "", 1),
        ("retained", "h1", 1),
        ("unavailable", "h3", 2),
        ("unknown_id", "", 2),
        ("unreadable", "h3", 4),
    ]
