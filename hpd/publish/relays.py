"""Drive Shelly and Tasmota relays that can block a heat pump.

A block is one message that carries its own short revert timer, and is renewed while it lasts. So
whatever becomes of hpd or the broker, each house is soon back with its own thermostat.
"""

import json
import threading
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from hpd.config import Config
from hpd.config.messaging import RelayEntry
from hpd.mqtt import Broker, Message
from hpd.publish.active_schedule import ActiveSchedule, state_at
from hpd.publish.payload import encode
from hpd.timegrid import MINUTE, Stamp

_SILENT_AFTER_S = 5 * MINUTE


@dataclass
class _Relay:
    house: str
    entry: RelayEntry
    number: int
    output_on: bool | None = None  # as last commanded
    renew_at: Stamp = 0
    unconfirmed_since: Stamp | None = None

    @property
    def topic(self) -> str:
        return self.entry.topic.replace("{house}", self.house)


class Relays:
    def __init__(self, config: Config, broker: Broker, schedule: ActiveSchedule) -> None:
        """Subscribes, so the broker must not have been started."""
        self._broker = broker
        self._schedule = schedule
        self._revert_s = config.publish.relay_revert_minutes * MINUTE
        self._caller = f"{broker.settings.topic_prefix}/relays"
        pairs = [
            (h, entry) for entry in config.publish.relays for h in entry.houses or config.houses
        ]
        self._relays = [_Relay(house, entry, n) for n, (house, entry) in enumerate(pairs)]
        self._lock = threading.Lock()
        self._handed_back = False
        self._session = 0
        self._done_for: object = None
        self._listen()

    def switch(self, now: Stamp) -> None:
        """Send the commands that are due."""
        with self._lock:
            session, edition = self._broker.sessions, self._schedule.edition
            occasion = session, edition, now // MINUTE  # slots begin on whole minutes
            is_ready = edition and self._broker.is_connected and not self._handed_back
            if not is_ready or occasion == self._done_for:
                return
            is_new_session = session != self._session
            self._session, self._done_for = session, occasion
            for relay in self._relays:
                blocked = state_at(self._schedule.ahead(relay.house, now), now) == "off"
                is_change = relay.output_on != (blocked == relay.entry.invert)
                is_due = not now < relay.renew_at <= now + self._revert_s  # a clock may step back
                if is_change or is_due or is_new_session or relay.unconfirmed_since is not None:
                    relay.unconfirmed_since = relay.unconfirmed_since or now
                    relay.renew_at = (now + self._revert_s // 3) // MINUTE * MINUTE
                    self._send(relay, blocked=blocked)

    def hand_back(self) -> None:
        """Leave every house to its thermostat, for good."""
        with self._lock:
            self._handed_back = True
            for relay in self._relays:
                self._send(relay, blocked=False)

    def silent(self, now: Stamp) -> list[str]:
        """The houses whose relays have long failed to confirm a command."""
        return [
            relay.house
            for relay in self._relays
            if now - (relay.unconfirmed_since or now) >= _SILENT_AFTER_S
        ]

    def _send(self, relay: _Relay, *, blocked: bool) -> None:
        relay.output_on = blocked == relay.entry.invert
        revert_s = self._revert_s if blocked else None
        if relay.entry.kind == "shelly":
            self._broker.command(_shelly_command(relay, revert_s, self._caller))
        else:
            self._broker.command(_tasmota_command(relay, revert_s))

    def _listen(self) -> None:
        by_topic: dict[str, list[Callable[[bytes], None]]] = defaultdict(list)
        filters = set()
        for relay in self._relays:
            wild = "/".join("+" if "{" in part else part for part in relay.entry.topic.split("/"))
            for form, hear in self._reports(relay).items():
                by_topic[form.format(relay.topic)].append(partial(hear, relay))
                filters.add(form.format(wild))

        def route(topic: str, body: bytes, is_retained: bool) -> None:
            for hear in () if is_retained else by_topic.get(topic, ()):
                hear(body)

        for topic_filter in sorted(filters):
            self._broker.subscribe(topic_filter, route)
        self._broker.subscribe(f"{self._caller}/rpc", self._hear_shelly_answer)

    def _reports(self, relay: _Relay) -> dict[str, Callable[[_Relay, bytes], None]]:
        if relay.entry.kind == "shelly":
            return {"{}/online": self._hear_liveness}
        output = relay.entry.output or 1
        names = [f"POWER{output}", *(["POWER"] if output == 1 else [])]  # a lone relay has no digit
        states = {f"stat/{{}}/{name}": _hear_tasmota_state for name in names}
        return {"tele/{}/LWT": self._hear_liveness, **states}

    def _hear_liveness(self, relay: _Relay, body: bytes) -> None:
        if body in (b"true", b"Online"):  # it may have rebooted, and lost its state and its timer
            relay.renew_at, self._done_for = 0, None

    def _hear_shelly_answer(self, _topic: str, body: bytes, is_retained: bool) -> None:
        # The result's `was_on` is the state before the command, so only its presence counts.
        try:
            answer = json.loads(body)
        except ValueError:
            return
        match answer:
            case {"id": int(call_id), "result": _} if not is_retained:
                number, output_on = divmod(call_id - 1, 2)
                if 0 <= number < len(self._relays):
                    _confirm(self._relays[number], bool(output_on))


def _shelly_command(relay: _Relay, revert_s: int | None, caller: str) -> Message:
    params = {"id": relay.entry.output or 0, "on": relay.output_on}
    call = {
        "id": 1 + 2 * relay.number + bool(relay.output_on),  # the answer repeats it
        "src": caller,
        "method": "Switch.Set",
        "params": params | ({"toggle_after": revert_s} if revert_s else {}),
    }
    return Message(f"{relay.topic}/rpc", encode(call))


def _tasmota_command(relay: _Relay, revert_s: int | None) -> Message:
    """Firmware that lacks TimedPower does nothing at all, which leaves the house unblocked."""
    output, word = relay.entry.output or 1, "ON" if relay.output_on else "OFF"
    if revert_s:
        timed = f"{revert_s * 1000},{word}"
        return Message(f"cmnd/{relay.topic}/TimedPower{output}", timed.encode())
    return Message(f"cmnd/{relay.topic}/POWER{output}", word.encode())


def _hear_tasmota_state(relay: _Relay, body: bytes) -> None:
    if body in (b"ON", b"OFF"):
        _confirm(relay, body == b"ON")


def _confirm(relay: _Relay, output_on: bool) -> None:
    if output_on == relay.output_on:
        relay.unconfirmed_since = None
