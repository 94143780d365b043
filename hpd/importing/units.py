"""Units, as headers and flags spell them."""

import re
from typing import Literal, NamedTuple

from hpd.quantities import Quantity
from hpd.tabular.words import words

Dimension = Literal["temperature", "power", "energy", "price", "state"]


class Unit(NamedTuple):
    """``value * scale + offset`` is in °C, kW, kWh, or money per kWh; for the sun, W or Wh/m²."""

    name: str
    dimension: Dimension
    scale: float = 1
    offset: float = 0


CELSIUS, KW, KWH = Unit("°C", "temperature"), Unit("kW", "power"), Unit("kWh", "energy")
PER_KWH, STATE = Unit("per kWh", "price"), Unit("on/off", "state")

_SPELLINGS = {
    CELSIUS: "c degc celsius",
    Unit("°F", "temperature", 5 / 9, -160 / 9): "f degf fahrenheit",
    Unit("K", "temperature", 1, -273.15): "k kelvin",
    KW: "kw kilowatt kilowatts",
    Unit("W", "power", 1e-3): "w watt watts",
    Unit("MW", "power", 1e3): "mw",
    KWH: "kwh",
    Unit("Wh", "energy", 1e-3): "wh",
    Unit("MWh", "energy", 1e3): "mwh",
}
_PER_AREA = {
    "wm": Unit("W/m²", "power"),
    "kwm": Unit("kW/m²", "power", 1e3),
    "whm": Unit("Wh/m²", "energy"),
    "kwhm": Unit("kWh/m²", "energy", 1e3),
    "jcm": Unit("J/cm²", "energy", 1e4 / 3600),
    "jm": Unit("J/m²", "energy", 1 / 3600),
    "kjm": Unit("kJ/m²", "energy", 1e3 / 3600),
    "mjm": Unit("MJ/m²", "energy", 1e6 / 3600),
}
_AREA = re.compile(r"\b([km]?(?:wh?|j)) ?(?:per )?(c?m) ?2\b")
_BY_WORD = {word: unit for unit, spelt in _SPELLINGS.items() for word in spelt.split()}
_SPACED = re.compile(r"\b([km] ?)?w ?h?\b(?<! )")  # as in "k Wh", which is not Wh
_PRICES = PER_KWH, Unit("cents/kWh", "price", 1e-2), Unit("per MWh", "price", 1e-3)
_CENTS = {
    "p",
    "pence",
    "c",
    "ct",
    "cts",
    "cent",
    "cents",
    "¢",
    "eurocent",
    "snt",
    "ore",
    "øre",
    "rp",
}

UNIT_WORDS = {*_BY_WORD, *_CENTS, "per", "in", "h", "deg", "degrees", "eur", "gbp", "usd", "chf"}


def units_for(quantity: Quantity) -> list[Unit]:
    """hpd's own comes first."""
    if quantity == Quantity.PRICE:
        return list(_PRICES)
    if quantity == Quantity.HEAT_PUMP_ON:
        return [STATE]
    if quantity == Quantity.GHI_W_M2:
        return list(_PER_AREA.values())
    return [u for u in _SPELLINGS if (u.dimension == "temperature") == quantity.is_temperature]


def unit_in(text: str, quantity: Quantity) -> Unit | None:
    """The unit that the text names for this quantity. What stands in brackets comes first."""
    for part in (*re.findall(r"[(\[](.*?)[)\]]", text), text):
        found = _SPACED.sub(lambda unit: unit[0].replace(" ", ""), " ".join(words(part))).split()
        if quantity == Quantity.PRICE:
            if unit := _price_unit(set(found)):
                return unit
        elif quantity == Quantity.GHI_W_M2:
            if per_area := _AREA.search(" ".join(found)):
                return _PER_AREA.get(per_area[1] + per_area[2])
        elif named := [_BY_WORD[w] for w in found if _BY_WORD.get(w) in units_for(quantity)]:
            return named[-1]
    return None


def _price_unit(found: set[str]) -> Unit | None:
    per_kwh, cents, per_mwh = _PRICES
    if "mwh" in found:
        return per_mwh
    return cents if found & _CENTS else per_kwh if "kwh" in found else None
