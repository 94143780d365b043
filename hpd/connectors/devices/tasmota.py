"""A Tasmota relay.

Its timer needs no reading back. In the firmware, a repeated `TimedPower` replaces the timer, and
one that is left over sets the unblocked state instead of toggling.
"""

from functools import partial

from hpd.config.messaging import Contact
from hpd.connectors.devices.relay import Listeners, Relay, json_object
from hpd.connectors.mqtt import Broker, Message

_STATE_TEXTS = "StateText1", "StateText2"  # its words for off and on


class Tasmota(Relay):
    online_topic, online_body = "tele/{}/LWT", b"Online"

    def __init__(self, topic: str, contact: Contact, broker: Broker) -> None:
        super().__init__(topic, contact, broker)
        self._output = contact.output
        lone = ["POWER"] if self._output == 1 else []  # a lone relay has no digit
        self._names = [f"POWER{self._output}", *lone]
        self._words = dict(zip(_STATE_TEXTS, ("OFF", "ON"), strict=True))
        self._last_word: str | None = None  # of its state, since the last command

    def send(self, revert_s: int | None) -> None:
        """Firmware that lacks TimedPower does nothing at all, which leaves the house unblocked."""
        word, self._last_word = "ON" if self.output_on else "OFF", None
        if revert_s:
            self._command(f"TimedPower{self._output}", f"{revert_s * 1000},{word}")
        else:
            self._command(f"POWER{self._output}", word)

    def listeners(self) -> Listeners:
        """JSON comes on RESULT or, under SetOption4, on the command's name.

        The bare word comes as well, unless SetOption90 is set.
        """
        names = [*self._names, "RESULT", "STATETEXT"]
        return {f"stat/{{}}/{name}": partial(self._hear, name) for name in names}

    def _command(self, name: str, argument: str = "") -> None:
        self._broker.command(Message(f"cmnd/{self.topic}/{name}", argument.encode()))

    def _hear(self, name: str, body: bytes) -> None:
        report = json_object(body) or {name: body.decode(errors="replace")}
        self._words |= {key: str(report[key]) for key in _STATE_TEXTS if key in report}
        word = next((str(report[key]) for key in self._names if key in report), self._last_word)
        off, on = self._words.values()
        if word in (off, on):
            self._confirm(word == on)
        elif word != self._last_word:
            for key in _STATE_TEXTS:
                self._command(key)
        self._last_word = word
