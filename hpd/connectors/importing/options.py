"""What the user has said about a file."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal, NamedTuple

from hpd.core.errors import InputError, suggest
from hpd.core.quantities import Quantity
from hpd.core.tabular.headers import Header
from hpd.core.tabular.numbers import Mark
from hpd.core.tabular.stamps import DateOrder
from hpd.core.tabular.words import matches, squashed

Kind = Literal["forecasts", "actuals", "prices"]

QUANTITIES: dict[Kind, tuple[Quantity, ...]] = {
    "forecasts": (Quantity.OUTDOOR_TEMP_C, Quantity.GHI_W_M2, Quantity.PV_KW),
    "actuals": tuple(Quantity),
    "prices": (Quantity.PRICE,),
}
ROLES = "time", "end", "issued_at", "house", "zone", "unit", "quantity", "value", "ignore"
"""What a column can be, other than a quantity."""


class Rule(NamedTuple):
    """One ``SOURCE=meaning`` of a flag."""

    source: str
    meaning: str

    def fits(self, *texts: str) -> bool:
        """Case, punctuation and what follows a bracket do not count. ``*`` is anything."""
        plain = "" if "*" in self.source else squashed(self.source)
        stems = [re.split(r"[(\[]", text)[0] for text in texts]
        is_spelt = bool(plain) and plain in map(squashed, [*texts, *stems])
        return is_spelt or any(matches(self.source, text) for text in texts)

    def columns_in(self, header: Header) -> list[int]:
        """By the closest kind of match that there is: to the letter, by position, or loosely."""
        spellings = list(zip(header.names, header.titles, strict=True))
        exact = [any(matches(self.source, text) for text in texts) for texts in spellings]
        position = [self.source == str(n) for n in range(1, len(spellings) + 1)]
        loose = [self.fits(*texts) for texts in spellings]
        in_stack = [self.fits(*filter(None, stack)) for stack in header.stacks]
        kinds = (loose, in_stack) if "*" in self.source else (exact, position, loose, in_stack)
        return [index for index, fits in enumerate(next(filter(any, kinds), [])) if fits]


@dataclass(frozen=True, kw_only=True)
class Options:
    kind: Kind
    columns: tuple[Rule, ...] = ()  # a meaning is a role, a quantity, or quantity:owner
    units: tuple[Rule, ...] = ()
    where: tuple[Rule, ...] = ()
    timezone: tzinfo | None = None
    house: str | None = None
    zone: str | None = None
    cumulative: bool | None = None
    stamp: Literal["start", "end"] | None = None
    date_order: DateOrder | None = None
    decimal: Mark | None = None
    issued_at: str | None = None
    table: int | None = None
    skip_bad_lines: bool = False

    def __post_init__(self) -> None:
        known = [*map(str, QUANTITIES[self.kind]), *ROLES]
        for source, meaning in self.columns:
            if (name := meaning.partition(":")[0]) not in known:
                raise InputError(
                    f"--column '{source}={meaning}': {self.kind} have no {name!r}. "
                    f"{suggest(name, known)}"
                )


def rules_of(flag: str, texts: list[str] | None) -> tuple[Rule, ...]:
    """A header may hold ``=`` itself, but a filter's value is more likely to."""
    rules = []
    for text in texts or []:
        source, sign, meaning = text.partition("=") if flag == "--where" else text.rpartition("=")
        if flag == "--unit" and not sign:
            source = "*"
        elif not (sign and source.strip()):
            example = "Register=Afname*" if flag == "--where" else "Power (W)=load_kw"
            raise InputError(f"{flag} {text!r} needs a header and an =, as in '{example}'.")
        rules.append(Rule(source.strip(), meaning.strip()))
    return tuple(rules)
