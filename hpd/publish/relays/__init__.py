"""Shelly and Tasmota relays that can block a heat pump."""

from hpd.publish.relays.driver import Relays

__all__ = ["Relays"]
