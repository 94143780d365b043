"""Readings that come as the JSON body of an HTTP POST."""

from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

from hpd.config import Config
from hpd.config.messaging import units_of
from hpd.connectors.telemetry.collector import Collector
from hpd.connectors.telemetry.values import ValueFormat
from hpd.core.errors import HpdError, InputError, suggest
from hpd.core.quantities import Key, Level, Quantity

MOST_READINGS = 10_000
_FIELDS = "quantity", "value", "house", "zone", "time", "unit"
_QUANTITIES = [quantity.value for quantity in Quantity if quantity != Quantity.PRICE]


class ForbiddenError(HpdError):
    """The caller reported for something that is not its own."""


class Receipt(NamedTuple):
    accepted: int  # late readings included
    faults: dict[str, int]


def accept_post(collector: Collector, body: Any, houses: Collection[str] | None) -> Receipt:
    """Take one reading or a list of them, from a caller that may report for ``houses``.

    The operator, for whom that is None, may report anything. A body that raises stores nothing.
    """
    entries = body if isinstance(body, list) else [body]
    if len(entries) > MOST_READINGS:
        raise InputError(f"Send at most {MOST_READINGS:,} readings at a time.")
    readings = []
    for number, entry in enumerate(entries, start=1):
        try:
            key = _key(collector.config, entry, houses)
            readings.append((key, entry["value"], entry.get("time"), _value_format(entry, key)))
        except InputError as error:
            raise InputError(f"Reading {number}: {error}") from None
    verdicts = Counter(collector.add(*reading) for reading in readings)
    faults = {str(fault): count for fault, count in verdicts.items() if fault}
    return Receipt(verdicts[None] + verdicts["late"], faults)


def _key(config: Config, entry: Any, houses: Collection[str] | None) -> Key:
    if not isinstance(entry, dict) or not {"quantity", "value"} <= entry.keys():
        raise InputError('send an object with "quantity" and "value", or a list of them.')
    for field in entry:
        if field not in _FIELDS:
            raise InputError(f"unknown key {field[:40]!r}. {suggest(field[:40], _FIELDS)}")
    name, house, zone = (_text(entry.get(field)) for field in ("quantity", "house", "zone"))
    if name not in _QUANTITIES:
        raise InputError(f"unknown quantity {name!r}. {suggest(name, _QUANTITIES)}")
    quantity = Quantity(name)
    if houses is not None:
        if not house and not zone and len(houses) == 1 and quantity.levels == ("house",):
            (house,) = houses
        if house not in houses:  # before any look-up, whose error would name other houses
            raise ForbiddenError("This token may only report readings of its own house.")
    level: Level = "house" if house else "zone" if zone else "site"
    if level not in quantity.levels:
        owner = quantity.levels[0]
        fix = "Leave out house and zone." if owner == "site" else f'Give "{owner}".'
        raise InputError(f"{quantity} belongs to a {owner}. {fix}")
    if house:
        return Key(quantity, house=config.house(house).id)
    return Key(quantity, zone=zone and config.zone(zone).id)


def _value_format(entry: dict[str, Any], key: Key) -> ValueFormat:
    unit, units = entry.get("unit"), units_of(key.quantity)
    if unit is not None and unit not in units:
        raise InputError(f"the unit of {key.quantity} is {' or '.join(units) or 'not given'}.")
    return ValueFormat(unit)


def _text(value: object) -> str:
    return "" if value is None else str(value)[:100]
