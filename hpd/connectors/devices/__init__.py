"""Shelly and Tasmota relays that can block a heat pump, or give it SG Ready states."""

from hpd.connectors.devices.driver import Relays

__all__ = ["Relays"]
