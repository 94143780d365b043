"""Single out a message on which the broker hangs up, for a limit that it does not announce."""

import time

from hpd.connectors.mqtt.limits import Message
from hpd.core.timegrid import DAY, MINUTE

PAUSE_S = 10 * MINUTE


class Quarantine:
    """The topics whose messages were unconfirmed when a connection ended.

    They are tried one at a time. Once one ends a connection all alone, the rest wait: each try
    costs the relays their link for a second, and has all retained messages sent again.
    """

    def __init__(self) -> None:
        self._since: dict[str, float] = {}
        self._blamed: dict[str, float] = {}

    def __contains__(self, message: Message) -> bool:
        return message.topic in self._since

    def culprit(self, message: Message) -> str | None:
        """The topic for which it must wait. A culprit waits twice, so that the rest go first."""
        now = time.monotonic()
        waits = (
            t for t, at in self._blamed.items() if now < at + PAUSE_S * (1 + (t == message.topic))
        )
        return next(waits, None)

    def admit(self, messages: list[Message]) -> list[Message]:
        """Return them in the order to try: the smallest first, and earlier culprits last."""
        now = time.monotonic()
        if messages:
            kept = {topic: since for topic, since in self._since.items() if now - since < DAY}
            self._since = {message.topic: now for message in messages} | kept
        return sorted(messages, key=lambda m: (self._since[m.topic], m.packet_bytes))

    def release(self, message: Message) -> None:
        del self._since[message.topic]

    def blame(self, message: Message) -> None:
        now = self._since[message.topic] = time.monotonic()
        lately = {topic: at for topic, at in self._blamed.items() if now - at < 2 * PAUSE_S}
        self._blamed = lately | {message.topic: now}
