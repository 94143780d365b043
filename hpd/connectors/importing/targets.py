"""Decide what the values in a column are: their quantity, their owner and their unit."""

from dataclasses import dataclass

from hpd.config import Config
from hpd.connectors.importing.layout import Layout, length_s_of
from hpd.connectors.importing.names import likely_quantity, quantity_named
from hpd.connectors.importing.options import QUANTITIES, Options, Rule
from hpd.connectors.importing.problems import Problems
from hpd.connectors.importing.stated_units import ColumnUnit, StatedUnits
from hpd.connectors.importing.units import Unit, currencies_in
from hpd.core.errors import some, suggest
from hpd.core.quantities import IMPORTED, MEASURED, Key, Quantity
from hpd.core.tabular.words import matches, squashed, words

_MOST_WORDS_IN_AN_ID = 4


class UnknownOwnerError(ValueError):
    """A row names a house or zone that the config lacks."""


@dataclass(frozen=True)
class Target:
    source: str  # the header or label, as the user knows it
    column: int
    rule: Rule | None  # the --column that named it
    keys: tuple[Key, ...]
    written_in: ColumnUnit
    length_s: int  # of its intervals, if a column states it
    others: tuple[tuple[str, str], ...]  # (header, label) that may tell it from another series

    @property
    def quantity(self) -> Quantity:
        return self.keys[0].quantity

    @property
    def unit(self) -> Unit:
        return self.written_in.unit


class Targets:
    def __init__(self, config: Config, options: Options, problems: Problems) -> None:
        self._config, self._options, self._problems = config, options, problems
        self._houses = {squashed(house): house for house in config.houses}
        self._zones = {squashed(zone.id): zone.id for zone in config.zones}
        self.unused_rules = {rule for rule in options.columns if _quantity_of(rule)}
        self._taken = {_quantity_of(rule) for rule in self.unused_rules if ":" not in rule.meaning}
        self._currencies = {code for rule in options.units for code in currencies_in(rule.meaning)}
        self.units = StatedUnits(options, problems)
        if options.house:
            config.house(options.house)

    def of(
        self, layout: Layout, labels: dict[int, str], column: int, cell_unit: str
    ) -> Target | None:
        """For the rows with these labels. None if the column is not to be imported for them."""
        header = layout.header
        own = {role: labels[index] for index, role in layout.labels.items()}
        naming = [i for i, role in layout.labels.items() if role in ("series", "text")]
        texts = {-1: header.titles[column]}
        texts |= {index: labels[index] for index in naming if column == layout.long_value}
        if not (found := self._meaning(layout, column, texts)):
            return None
        named_by, quantity, rule = found
        owner = rule.meaning.partition(":")[2] if rule else ""
        source = texts[named_by]
        in_label = (house for text in texts.values() if (house := self._house_in(text)[0]))
        keys = self._keys(quantity, source, owner, own, next(in_label, ""))
        unit = self.units.of(layout, labels, column, quantity, source=source, in_cells=cell_unit)
        length_s = length_s_of(labels.get(layout.length_of.get(column, -1), ""))
        settled = {named_by, *(index for index, _ in layout.filters)}
        others = [i for i in naming if layout.labels[i] == "series" and i not in settled]
        telling = tuple((header.names[index], labels[index]) for index in others)
        return Target(source, column, rule, keys, unit, length_s, telling)

    def _meaning(
        self, layout: Layout, column: int, texts: dict[int, str]
    ) -> tuple[int, Quantity, Rule | None] | None:
        """Which text names the quantity, the quantity, and any flag that says so."""
        for rule in self._options.columns:
            for index, text in texts.items():
                if column in layout.ruled[rule] if index < 0 else rule.fits(text):
                    self.unused_rules.discard(rule)
                    if rule.meaning == "ignore":
                        return None
                    if quantity := _quantity_of(rule):
                        return index, quantity, rule
        for index, text in texts.items():
            quantity = quantity_named(text) or quantity_named(self._house_in(text)[1])
            if self._currencies and currencies_in(text) - self._currencies:
                continue  # --unit EUR/MWh chooses between prices in DKK and in EUR
            if quantity in QUANTITIES[self._options.kind] and quantity not in self._taken:
                return index, quantity, None
        is_alone = len(layout.values) == 1 and not likely_quantity(texts[-1])
        if self._options.kind == "prices" and is_alone and not self._taken:
            return -1, Quantity.PRICE, None
        return None

    def _house_in(self, text: str) -> tuple[str, str]:
        """A house whose id stands in the text, and the rest of the text."""
        parts = words(text)
        for length in range(min(len(parts), _MOST_WORDS_IN_AN_ID), 0, -1):
            for first in range(len(parts) - length + 1):
                name = "".join(parts[first : first + length])
                if name in self._houses and (length == len(parts) or not name.isdigit()):
                    return self._houses[name], " ".join(parts[:first] + parts[first + length :])
        return "", text

    def _keys(
        self, quantity: Quantity, source: str, owner: str, own: dict[str, str], in_label: str
    ) -> tuple[Key, ...]:
        options, levels = self._options, quantity.levels
        is_measured = options.kind != "forecasts" and quantity != Quantity.PRICE
        key = Key(quantity, source=MEASURED if is_measured else IMPORTED)
        if levels == ("site",):
            return (key,)
        if owner and owner not in self._config.houses and "zone" in levels:
            return (key._replace(zone=self._config.zone(owner).id),)
        if owner:
            self._config.house(owner)
        house = owner or own.get("house") or options.house or in_label
        if house and "house" in levels and is_measured:
            return (key._replace(house=self._known("house", house, self._houses)),)
        if "zone" not in levels:
            raise self._problems.error(
                f"{source!r} is {quantity}, which belongs to a house. Name it with --house, "
                "or name its column with --column 'HEADER=house'."
            )
        return tuple(key._replace(zone=zone) for zone in self._zones_of(source, own.get("zone")))

    def _zones_of(self, source: str, label: str | None) -> list[str]:
        zones, flag = list(self._zones.values()), self._options.zone
        if label:
            return [self._known("zone", label, self._zones)]
        if flag:
            return [zone for zone in zones if matches(flag, zone)] or [self._config.zone(flag).id]
        if len(zones) > 1:
            raise self._problems.error(
                f"{source!r} may belong to any of the zones {some(zones)}. Name one with --zone, "
                "or all with --zone '*', or add a zone column."
            )
        return zones

    def _known(self, level: str, name: str, known: dict[str, str]) -> str:
        if name in self._config.houses and level == "house":
            return name
        if squashed(name) not in known:
            raise UnknownOwnerError(
                f"there is no {level} {name!r}. {suggest(name, known.values())}"
            )
        return known[squashed(name)]


def _quantity_of(rule: Rule) -> Quantity | None:
    name = rule.meaning.partition(":")[0]
    return Quantity(name) if name in set(Quantity) else None
