"""Keep each relay in the state that its house's schedule asks for.

A block is one message that carries its own short revert timer, and is renewed while it lasts. So
whatever becomes of hpd or the broker, each house is soon back with its own thermostat. A relay
whose timer misbehaves cannot promise that, and is left unblocked for a day.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

from hpd.config import Config
from hpd.config.messaging import RelayEntry
from hpd.mqtt import Broker
from hpd.publish.active_schedule import ActiveSchedule, state_at
from hpd.publish.relays.relay import Relay
from hpd.publish.relays.shelly import Shellys
from hpd.publish.relays.tasmota import Tasmota
from hpd.timegrid import DAY, MINUTE, Stamp, is_due

_SILENT_AFTER_S = 5 * MINUTE
_LAST_ANSWERS_S = 1


class Relays:
    def __init__(self, config: Config, broker: Broker, schedule: ActiveSchedule) -> None:
        self._broker, self._shellys = broker, Shellys(broker)
        self._relays: list[Relay] = []
        self._subscriptions = ExitStack()
        self._lock = threading.Lock()
        self._handed_back = False
        self._session = 0
        self._schedule = schedule
        self.follow(config)

    def follow(self, config: Config) -> None:
        """A relay that stays keeps its state. One that has gone from the config is handed back."""
        with self._lock:
            known = {_device(relay.house, relay.entry): relay for relay in self._relays}
            self._relays = []
            for entry in config.publish.relays:
                for house in entry.houses or config.houses:
                    relay = known.pop(_device(house, entry), None) or self._new(house, entry)
                    relay.house, relay.entry = house, entry
                    self._relays.append(relay)
            for relay in known.values():
                relay.hand_back()
            self._revert_s = config.publish.relay_revert_minutes * MINUTE
            self._done_for: object = None
            with self._subscriptions.pop_all():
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
                is_faulty = _is_faulty(relay, now)
                state = state_at(self._schedule.ahead(relay.house, now), now)
                blocked = state == "off" and not is_faulty
                is_unsure = is_new_session or is_faulty or relay.unconfirmed_since is not None
                is_stale = is_due(relay.renew_at, now, longest_wait_s=self._revert_s // 3)
                if blocked != relay.is_blocked or is_unsure or is_stale:
                    relay.unconfirmed_since = min(relay.unconfirmed_since or now, now)
                    relay.renew_at = (now + self._revert_s // 3) // MINUTE * MINUTE
                    relay.is_blocked = blocked
                    relay.send(self._revert_s if blocked else None)

    def hand_back(self) -> None:
        """Leave every house to its thermostat, for good."""
        with self._lock:
            self._handed_back = True
            for relay in self._relays:
                relay.hand_back()
        give_up_at = time.monotonic() + _LAST_ANSWERS_S
        for relay in self._relays if self._broker.is_connected else ():
            relay.await_hand_back(max(give_up_at - time.monotonic(), 0))

    def silent(self, now: Stamp) -> list[str]:
        """The houses whose relays have long failed to confirm a command."""
        return [
            relay.house
            for relay in self._relays
            if now - (relay.unconfirmed_since or now) >= _SILENT_AFTER_S
        ]

    def timer_faults(self) -> dict[str, str]:
        """By house, why its relay is left unblocked."""
        return {relay.house: fault for relay in self._relays if (fault := relay.timer_fault)}

    def _new(self, house: str, entry: RelayEntry) -> Relay:
        is_shelly = entry.kind == "shelly"
        return self._shellys.add(house, entry) if is_shelly else Tasmota(house, entry, self._broker)

    def _listen(self) -> None:
        by_topic: dict[str, list[Callable[[bytes], None]]] = defaultdict(list)
        filters = set()
        for relay in self._relays:
            wild = "/".join("+" if "{" in part else part for part in relay.entry.topic.split("/"))
            online = {relay.online_topic: partial(self._hear_liveness, relay)}
            for form, hear in (online | relay.listeners()).items():
                by_topic[form.format(relay.topic)].append(hear)
                filters.add(form.format(wild))

        def route(topic: str, body: bytes, is_retained: bool) -> None:
            for hear in () if is_retained else by_topic.get(topic, ()):
                hear(body)

        for topic_filter in sorted(filters):
            self._subscriptions.callback(self._broker.subscribe(topic_filter, route))

    def _hear_liveness(self, relay: Relay, body: bytes) -> None:
        if body == relay.online_body:  # it may have rebooted, and lost its state and its timer
            relay.renew_at, self._done_for = 0, None


def _device(house: str, entry: RelayEntry) -> object:
    return entry.kind, entry.topic.replace("{house}", house), entry.output, entry.invert


def _is_faulty(relay: Relay, now: Stamp) -> bool:
    """Start the day that follows a fault of its timer, or end that day."""
    if relay.timer_fault and not relay.on_thermostat_until:
        relay.on_thermostat_until = now + DAY
    elif relay.timer_fault and is_due(relay.on_thermostat_until, now, longest_wait_s=DAY):
        relay.timer_fault, relay.on_thermostat_until = None, 0
    return relay.timer_fault is not None
