"""The headers and labels that leave no doubt of their quantity."""

import re

from hpd.importing.units import UNIT_WORDS
from hpd.quantities import Quantity
from hpd.tabular.words import without_brackets, words

ON_OFF = {"on": 1.0, "true": 1.0, "yes": 1.0, "off": 0.0, "false": 0.0, "no": 0.0}

_TEMP = "temp(erature?|eratuur)?"
_UNIT = "(c|f|k|k?wh?)?"  # where it is written as part of the last word
_NAMES = {
    Quantity.OUTDOOR_TEMP_C: (
        f"(outdoor|outside|external|aussen|buiten)(air)?{_TEMP}|{_TEMP}(2m|outdoor|outside)"
    ),
    Quantity.GHI_W_M2: "(ghi|(global(horizontal)?|solar)(irradiance|(ir)?radiation))(j?c?m2)?",
    Quantity.INDOOR_TEMP_C: f"(indoor|inside|room|raum|innen|binnen){_TEMP}",
    Quantity.TANK_TEMP_C: f"(buffer|tank|buffertank){_TEMP}",
    Quantity.PV_KW: "pv(power|generation|production)?|solar(power|generation|production)",
    Quantity.LOAD_KW: "(household)?load",
    Quantity.FEEDER_KW: "feeder(power|load)?",
    Quantity.HEAT_PUMP_ON: "heatpump(on|state)",
    Quantity.HEAT_PUMP_KW: "heatpump(power)?",
    Quantity.PRICE: "(dayahead|spot|electricity|energy)?price|(strom)?preis|prijs|prix",
}
_PATTERNS = {quantity: re.compile(f"({name}){_UNIT}") for quantity, name in _NAMES.items()}


def quantity_named(text: str) -> Quantity | None:
    """``Outdoor temp (°F)`` and ``load_kwh`` name one. ``Consumption`` might be any of three."""
    name = "".join(word for word in words(without_brackets(text)) if word not in UNIT_WORDS)
    return next((q for q, pattern in _PATTERNS.items() if pattern.fullmatch(name)), None)
