"""Make one header of the rows above a table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise, zip_longest

from hpd.core.tabular.numbers import is_number
from hpd.core.tabular.sheets import Row, is_remark
from hpd.core.tabular.text import tidy
from hpd.core.tabular.words import squashed

_SCALED_UNIT = re.compile(r"(0[.,]0*1|10+) ?[^\d.,]+")
_LEGEND = re.compile(r"([^:=]+)[:=](.+)")
_ONLY_A_UNIT = re.compile(r"\[.*\]|\(.*\)")


@dataclass(frozen=True, eq=False)
class Header:
    line: int
    names: list[str]
    titles: list[str]  # the names, with the units or other words that stand below them
    stacks: list[tuple[str, ...]]  # each column's cells, in a header of several rows
    dated: int  # a column that holds a date in every row
    facts: dict[str, str]  # what the lines above the table state, by squashed name
    notes: list[str]  # those of the lines that are plain text

    def legend(self, column: int) -> str:
        """What a line above says of it, as in ``T = Temperature (in 0.1 °C)``."""
        text = self.facts.get(squashed(self.names[column]), "")
        return "" if is_figure(text) else text


def header_of(row: Row, around: list[Row], dated: int, previous: Header | None) -> Header:
    """``row`` names the columns, and ``around`` holds the other rows before the first values."""
    line, cells = row
    above = {number: trimmed(other) for number, other in around if number < line}
    below = [
        trimmed(other)
        for number, other in around
        if number > line and not is_remark(other) and not holds_numbers(other)
    ]
    own = trimmed(cells)
    own[0] = own[0].lstrip("# ")
    names, under, upper = own, below, _upper_rows(above, line, len(own))
    units = own[:dated] + own[dated + 1 :]
    if upper and dated < len(own) and all(map(_ONLY_A_UNIT.fullmatch, units)):  # names are higher
        names = [*max(upper, key=_distinct)]
        names[dated], under = own[dated], [[*own[:dated], "", *own[dated + 1 :]], *below]
    for groups in upper:
        joined = [f"{group} {name}".strip() for group, name in zip(groups, names, strict=True)]
        if _distinct(names) < min(sum(map(bool, names)), _distinct(joined)):
            names = joined
    lower = list(zip_longest(names, *under, fillvalue=""))
    titles = [" ".join(" ".join(stack).split()) or str(n) for n, stack in enumerate(lower, 1)]
    names = [
        " ".join(stack[0].split()) or title for stack, title in zip(lower, titles, strict=True)
    ]
    stacks = list(zip_longest(*upper, own, *below, fillvalue=""))
    facts = (previous.facts if previous else {}) | _facts(list(above.values()))
    notes = [texts[0] for texts in above.values() if len(texts) == 1]
    return Header(
        line, names, titles, stacks, dated, facts, notes or previous.notes if previous else notes
    )


def as_preamble(header: Header, cells: list[str]) -> Header:
    """A table of one row, such as a meter's number, period and unit, describes the next."""
    return replace(header, facts=header.facts | _facts([header.names, trimmed(cells)]))


def is_figure(text: str) -> bool:
    """Above a table, ``10 kW`` is a rating or a total, and no scale; a date tells of no zone."""
    return re.search(r"^\W*(?!0[.,]0*1(?!\d))\d|\d{4}", text) is not None


def holds_numbers(cells: list[str]) -> bool:
    """In a row of units, ``0.1 °C`` is none."""
    return any(is_number(cell) and not _SCALED_UNIT.fullmatch(cell.strip()) for cell in cells)


def trimmed(cells: list[str]) -> list[str]:
    tidied = list(map(tidy, cells))
    while tidied and not tidied[-1]:
        tidied.pop()
    return tidied


def _upper_rows(above: dict[int, list[str]], line: int, width: int) -> list[list[str]]:
    """The rows of the header above the names, nearest first, with merged cells filled in."""
    rows: list[list[str]] = []
    for number in sorted(above, reverse=True):
        cells = above[number]
        if (
            number < line - 1
            or not 1 < len(cells) <= width
            or (len(cells) == 2 < width and cells[0])
        ):
            break
        padded = cells + [""] * (width - len(cells))
        filled: Iterator[str] = accumulate(padded, lambda left, cell: cell or left)
        rows.append(list(filled))
        line = number
    return rows


def _distinct(names: list[str]) -> int:
    return len(set(filter(None, names)))


def _facts(rows: list[list[str]]) -> dict[str, str]:
    """From lines of ``name: value`` or ``name,value``, or a row of names over one of values."""
    pairs: list[tuple[str, str]] = []
    for names, values in pairwise(rows):
        if len(names) >= len(values) > max(2, len(names) / 2):  # its last values may be empty
            pairs += zip(names, values, strict=False)
    for cells in rows:
        if cells and (legend := _LEGEND.fullmatch(cells[0])):
            pairs.append((legend[1], ", ".join([legend[2], *cells[1:]])))
        elif len(cells) == 2:
            pairs.append((cells[0], cells[1]))
    return {squashed(name): value.strip() for name, value in pairs}
