"""The connection to the MQTT broker."""

from hpd.connectors.mqtt.broker import Broker, BrokerError, Handler, connected, probe, status_topic
from hpd.connectors.mqtt.limits import Message

__all__ = ["Broker", "BrokerError", "Handler", "Message", "connected", "probe", "status_topic"]
