"""What the driver knows of a relay of any make."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from hpd.config.messaging import RelayEntry
from hpd.mqtt import Broker
from hpd.timegrid import Stamp

Listeners = dict[str, Callable[[bytes], None]]
"""By topic, in which ``{}`` stands for the relay's own."""


class Relay(ABC):
    online_topic: str
    online_body: bytes

    def __init__(self, house: str, entry: RelayEntry, broker: Broker) -> None:
        self.house = house
        self.entry = entry
        self.topic = entry.topic.replace("{house}", house)
        self.is_blocked: bool | None = None  # as last commanded
        self.renew_at: Stamp = 0
        self.unconfirmed_since: Stamp | None = None
        self.timer_fault: str | None = None  # how its revert timer misbehaved
        self.on_thermostat_until: Stamp = 0  # because of that
        self._broker = broker

    @property
    def output_on(self) -> bool:
        return self.is_blocked == self.entry.invert

    @abstractmethod
    def send(self, revert_s: int | None) -> None:
        """Set the output to `output_on`, and have it flip back after ``revert_s``, if given."""

    def hand_back(self) -> None:
        """The last command."""
        self.is_blocked = False
        self.send(None)

    def await_hand_back(self, seconds: float) -> None:  # noqa: B027
        """For a make whose unblocking may need a second word."""

    def listeners(self) -> Listeners:
        return {}

    def _confirm(self, output_on: object) -> None:
        if output_on == self.output_on:
            self.unconfirmed_since = None


def json_object(body: bytes) -> dict[str, Any]:
    """Empty unless the body is one."""
    try:
        document = json.loads(body)
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}
