"""Home Assistant's MQTT discovery: one device for each house, with three sensors."""

import hashlib
import re

from hpd import __version__
from hpd.config.messaging import Mqtt
from hpd.connectors.mqtt import Message, status_topic
from hpd.connectors.publish.payload import encode


def discovery(settings: Mqtt, discovery_prefix: str, house: str, now_topic: str) -> Message:
    device_id = _device_id(settings.topic_prefix, house)
    sensors: dict[str, dict[str, object]] = {
        "planned_state": {
            "name": "Planned state",
            "device_class": "enum",
            "options": ["on", "off", "thermostat"],
            "value_template": "{{ value_json.heat_pump }}",
        },
        "next_switch": {
            "name": "Next switch",
            "device_class": "timestamp",
            "value_template": "{{ value_json.next_switch }}",
        },
        "plan": {  # a state holds 255 characters, so the intervals are attributes
            "name": "Plan",
            "device_class": "date",
            "value_template": "{{ value_json.day }}",
            "json_attributes_topic": now_topic,
        },
    }
    shared = {
        "platform": "sensor",
        "state_topic": now_topic,
        "availability_topic": status_topic(settings),
    }
    document = {
        "device": {"identifiers": [device_id], "name": f"Heat pump {house}", "model": "hpd"},
        "origin": {"name": "hpd", "sw_version": __version__},
        "components": {
            key: shared | sensor | {"unique_id": f"{device_id}_{key}"}
            for key, sensor in sensors.items()
        },
    }
    return Message(f"{discovery_prefix}/device/{device_id}/config", encode(document))


def _device_id(prefix: str, house: str) -> str:
    """Of the few characters allowed. The digest keeps apart names that differ only in others."""
    digest = hashlib.sha256(f"{prefix}/{house}".encode()).hexdigest()[:8]
    return f"hpd_{re.sub('[^A-Za-z0-9-]+', '_', house)}_{digest}"
