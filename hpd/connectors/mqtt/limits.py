"""What a broker announces in its CONNACK (MQTT 5.0, section 3.2.2.3), and what fits within that.

paho leaves these to its caller, and a broker hangs up on a client that breaks one.
"""

from typing import NamedTuple

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

_LARGEST_PACKET_BYTES = 2**28 - 1
_MOST_IN_FLIGHT = 20


class Message(NamedTuple):
    topic: str
    body: bytes
    expires_in_s: int | None = None

    @property
    def properties(self) -> Properties | None:
        if self.expires_in_s is None:
            return None
        properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
        properties.MessageExpiryInterval = min(self.expires_in_s, 2**31 - 1)
        return properties

    @property
    def packet_bytes(self) -> int:
        """As a PUBLISH at QoS 1: type, length, topic, packet id, properties and body."""
        properties = 1 if self.expires_in_s is None else 6
        rest = 2 + len(self.topic.encode()) + 2 + properties + len(self.body)
        return 1 + -(-rest.bit_length() // 7) + rest


class Limits(NamedTuple):
    packet_bytes: int = _LARGEST_PACKET_BYTES
    in_flight: int = _MOST_IN_FLIGHT
    qos: int = 1
    retains: bool = True
    has_wildcards: bool = True

    @classmethod
    def announced(cls, connack: Properties) -> "Limits":
        return cls(
            packet_bytes=getattr(connack, "MaximumPacketSize", _LARGEST_PACKET_BYTES),
            in_flight=min(getattr(connack, "ReceiveMaximum", _MOST_IN_FLIGHT), _MOST_IN_FLIGHT),
            qos=min(getattr(connack, "MaximumQoS", 1), 1),
            retains=bool(getattr(connack, "RetainAvailable", True)),
            has_wildcards=bool(getattr(connack, "WildcardSubscriptionAvailable", True)),
        )

    @property
    def shortcomings(self) -> list[str]:
        """What hpd has to do without, each to follow the broker's name."""
        lacks = {
            "does not acknowledge messages, so a plan counts as delivered once sent": not self.qos,
            "keeps no retained messages, so it gets no plans or states": not self.retains,
            "takes no wildcards, so topics with placeholders go unheard": not self.has_wildcards,
        }
        return [text for text, is_lacking in lacks.items() if is_lacking]

    def fits(self, message: Message) -> bool:
        return message.packet_bytes <= self.packet_bytes

    def objection(self, message: Message) -> str | None:
        """Why the broker would not retain this, to follow its name."""
        if not self.retains:
            return "keeps no retained messages. Turn them on."
        if not self.fits(message):
            return (
                f"takes packets of up to {self.packet_bytes} bytes, and {message.topic} needs "
                f"{message.packet_bytes} bytes. Raise its maximum packet size."
            )
        return None
