"""Single out a message on which the broker hangs up, for a limit that it does not announce."""

import math
import time

from hpd.mqtt.limits import Message
from hpd.timegrid import DAY, MINUTE

PAUSE_S = 10 * MINUTE


class Quarantine:
    """The topics whose messages were unconfirmed when a connection ended.

    They are tried one at a time. Once one ends a connection all alone, the rest wait: each try
    costs the relays their link for a second, and has all retained messages sent again.
    """

    def __init__(self) -> None:
        self._since: dict[str, float] = {}
        self._culprit = ""
        self._paused_until = -math.inf

    def __contains__(self, message: Message) -> bool:
        return message.topic in self._since

    @property
    def culprit(self) -> str | None:
        """The topic that ended a connection, while the pause after that lasts."""
        return self._culprit if time.monotonic() < self._paused_until else None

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
        self._culprit, self._paused_until = message.topic, now + PAUSE_S
