"""Work out from a sample of a table which columns hold times, labels and values."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal

from hpd.connectors.importing.names import quantity_named, state_named
from hpd.connectors.importing.options import Options, Rule
from hpd.connectors.importing.problems import Problems
from hpd.connectors.importing.zones import ZONE_NAMES, zone_above, zone_in, zone_of_row
from hpd.core.errors import some, suggest
from hpd.core.tabular.headers import Header
from hpd.core.tabular.numbers import is_number, says_no_value
from hpd.core.tabular.stamps import WALL, is_clock, read_any_stamp, split_period
from hpd.core.tabular.tables import Block, holds_a_date, names_a_time
from hpd.core.tabular.text import tidy
from hpd.core.tabular.words import squashed, without_brackets, words
from hpd.core.timegrid import HOUR, MINUTE

_SAMPLE_ROWS = 300
_FEWEST_REPEATS = 13  # more than the hour that the clocks repeat has
_END_WORDS = {"end", "ending", "ende", "eind", "fin", "to", "until", "till", "bis", "tot", "til"}
_START_WORDS = {"start", "from", "von", "van", "begin", "beginning", "starting", "debut"}
_ISSUE = re.compile(r"issue|run|created|published|reference|init|generated|fetched")
UNIT_NAME = re.compile(r"units?(ofmeasure(ment)?)?|uom|unite|unidad|.*(eenheid|einheit|enhe[dt])")
_NAMED_ROLES = {
    "house": re.compile(r"(house|home|household|building)(id|name|no)?"),
    "zone": re.compile(r"zone(id|name)?"),
    "unit": UNIT_NAME,
}
_VALUE = re.compile(r"(read)?value|state|val|volume|reading|amount|wert|waarde|valeur|mean")
# A column like these tells series apart. Others, such as a status, may change within one.
_TELLS_APART = re.compile(
    r"(entity|statistic|sensor|register|meter|series|channel|variable|parameter|quantity|metric"
    r"|measurement|field|device|station|location|region|area|direction|mpan|ean|name|tag)"
    r"(id|name|code|no|number)?"
)
_HOUR_OF_DAY = re.compile(r"(hour|hr)(ending|beginning|ofday)?|hh|he|uur|stunde|heure|hora|ora")
_LENGTH_NAME = re.compile(r"interval(length)?|duration|resolution(code)?|step|pas|dauer")
_LENGTH = re.compile(r"(?:pt)?(\d{1,4}) ?(s|sec|m|mins?|minutes?|h|hours?)")

Columns = tuple[int, ...]
"""One column, or a date's and a clock's."""


@dataclass(frozen=True, eq=False)
class Layout:
    header: Header
    time: Columns
    end: Columns
    issued_at: Columns
    stamp: Literal["start", "end"] | None  # if a flag or the header says which a time is
    timezone: tzinfo | None  # if the file states it
    labels: dict[int, str]  # by column: house, zone, unit, length, timezone, series or text
    values: list[int]
    long_value: int | None  # the column whose rows a label may name
    unit_of: dict[int, int]  # by column of values, the column of its unit
    length_of: dict[int, int]  # and that of the length of its intervals
    usual_units: dict[int, str]  # by column of units, for rows that leave it empty
    ruled: dict[Rule, list[int]]  # the columns that each flag names
    filters: list[tuple[int, Rule]]
    least_width: int


def layout_of(block: Block, options: Options, problems: Problems) -> Layout:
    table = _Sample(block, options)
    roles = {index: table.role(index) for index in range(len(table.names))}

    def having(*wanted: str) -> list[int]:
        return [index for index, role in roles.items() if role in wanted]

    time, end, issued_at = table.times(roles, problems)
    place = [*time, *end, *issued_at, *having("house", "zone", "series", "quantity", "timezone")]
    if telling := _telling_apart(block, place, having("text")):
        roles[telling[0]] = "series"
    if options.kind != "forecasts" and any("issue" in table.bare(i) for i in having("date")):
        raise problems.error(
            "its rows have issue times, so it holds forecasts. Use `hpd import forecasts`, or "
            "leave that column out with --column 'HEADER=ignore'."
        )
    values = having("number", "value")
    named = having("value") or [i for i in values if _VALUE.fullmatch(table.bare(i))] or values
    labels = {i: roles[i] for i in having("house", "zone", "unit", "length", "series", "quantity")}
    labels |= {index: "text" for index in having("text") if table.may_name_series(index)}
    full = sum(len(cells) >= len(table.names) for _, cells in block.rows)
    long_value = named[0] if len(named) == 1 else None
    lengths = having("length")
    titles = " ".join(table.titles[index] for index in time or end)
    in_header = zone_in(titles) or zone_in(block.header.legend((time or end)[-1]))
    labels |= {} if in_header else dict.fromkeys(having("timezone"), "timezone")
    said: Literal["start", "end"] | None = "start" if _START_WORDS & set(words(titles)) else None
    return Layout(
        header=block.header,
        time=time or end,
        end=end if time else (),
        issued_at=issued_at,
        stamp=options.stamp or (said if time else "end"),
        timezone=in_header or zone_above(block.header),
        labels={index: role.replace("quantity", "series") for index, role in labels.items()},
        values=values,
        long_value=long_value,
        unit_of=_paired(having("unit"), values, long_value),
        length_of=dict.fromkeys(values, *lengths)
        if len(lengths) == 1
        else _paired(lengths, values, None),
        usual_units={index: table.only_text(index) for index in having("unit")},
        ruled=table.ruled,
        filters=[(table.index_of(rule, problems), rule) for rule in options.where],
        # Some programs drop a row's last, empty cells. In a file of full rows, it is damage.
        least_width=max(values, default=0) + 1 if full >= 0.8 * len(block.rows) else 0,
    )


class _Sample:
    def __init__(self, block: Block, options: Options) -> None:
        self._options, self._dated = options, block.header.dated
        self.names, self.titles = block.header.names, block.header.titles
        rows = [cells for _, cells in block.rows[:: len(block.rows) // _SAMPLE_ROWS + 1]]
        columns = ([tidy(row[i]) for row in rows if i < len(row)] for i in range(len(self.names)))
        self._cells = [[cell for cell in cells if not says_no_value(cell)] for cells in columns]
        telling = (i for i in range(len(self.names)) if _TELLS_APART.fullmatch(self.bare(i)))
        labels = {cell for index in telling for cell in self._cells[index] if cell.isdigit()}
        self.ruled = {  # the number of a channel or a meter is no position
            rule: [] if rule.source in labels - {*self.names} else rule.columns_in(block.header)
            for rule in (*options.columns, *options.units, *options.where)
        }

    def only_text(self, index: int) -> str:
        return self._cells[index][0] if len(set(self._cells[index])) == 1 else ""

    def bare(self, index: int) -> str:
        return squashed(without_brackets(self.names[index]))

    def index_of(self, rule: Rule, problems: Problems) -> int:
        if self.ruled[rule]:
            return self.ruled[rule][0]
        raise problems.error(
            f"--where: no column {rule.source!r}. {suggest(rule.source, self.names)}"
        )

    def role(self, index: int) -> str:
        name, cells = self.names[index], self._cells[index]
        for rule in self._options.columns:
            if index in self.ruled[rule] and (index != self._dated or "*" not in rule.source):
                return "number" if quantity_named(rule.meaning.partition(":")[0]) else rule.meaning

        def mostly(flags: list[bool]) -> bool:
            return 2 * sum(flags) > len(flags)

        is_numeric = mostly([is_number(cell) or state_named(cell) is not None for cell in cells])
        if mostly([is_clock(split_period(cell)[0]) for cell in cells]):
            return "clock"
        is_hour = _HOUR_OF_DAY.fullmatch(self.bare(index).removesuffix("utc"))
        if is_hour and mostly([cell.isdecimal() and int(cell) <= 24 for cell in cells]):
            return "clock"
        if self.bare(index) in ZONE_NAMES and cells and all(map(zone_of_row, cells)):
            return "timezone"
        if _LENGTH_NAME.fullmatch(self.bare(index)) and cells and all(map(length_s_of, cells)):
            return "length"
        is_dated = mostly(list(map(holds_a_date, cells))) and (names_a_time(name) or not is_numeric)
        if index == self._dated or is_dated:
            return "date"
        for role, pattern in _NAMED_ROLES.items():
            if pattern.fullmatch(self.bare(index)):
                return role
        if _TELLS_APART.fullmatch(self.bare(index)) and not (
            is_numeric and "quantity" in name.lower()
        ):
            return "series"
        is_known = quantity_named(name) or _VALUE.fullmatch(self.bare(index))
        return "number" if is_numeric or not cells or is_known else "text"

    def may_name_series(self, index: int) -> bool:
        cells = set(self._cells[index])
        ruled = any(rule.fits(*cells) for rule in self._options.columns)
        return ruled or any(map(quantity_named, cells))

    def times(self, roles: dict[int, str], problems: Problems) -> tuple[Columns, Columns, Columns]:
        """The columns of the start, the end and the issue time. Any may be empty."""
        found: dict[str, list[Columns]] = {"time": [], "end": [], "issued_at": []}
        dates = [i for i, role in roles.items() if role == "date" or role in found]
        clocks = [i for i, role in roles.items() if role == "clock"]
        clocks += [i for i in dates if self._cells[i] and is_clock(self._cells[i][0])]
        bare = [i for i in dates if i not in clocks and not any(":" in c for c in self._cells[i])]
        bare = bare or [i for i in dates if all(c.endswith(" 00:00:00") for c in self._cells[i])]
        stamps: list[Columns] = [
            (max((i for i in bare if i < clock), default=bare[0]), clock)
            for clock in clocks
            if bare
        ]
        stamps += [(i,) for i in dates if not any(i in stamp for stamp in stamps)]
        for stamp in sorted(stamps, key=lambda stamp: self._preference(stamp, roles)):
            found[roles[stamp[-1]] if roles[stamp[-1]] in found else self._use(stamp)].append(stamp)
        moving = [stamp for stamp in found["time"] if len(set(self._cells[stamp[-1]])) > 1]
        if moving and found["end"] and all(map(self.only_text, found["end"][0])):
            found["time"], found["end"] = moving, []  # the others are the whole export's period
        if not found["time"] and not found["end"]:
            found["time"], found["issued_at"] = found["issued_at"], []
        if not found["time"] and not found["end"]:
            raise problems.error("no column holds the time. Name it with --column 'HEADER=time'.")
        if len(found["time"]) > 1:
            used, *others = (" + ".join(self.names[i] for i in stamp) for stamp in found["time"])
            problems.remark(
                f"Times are from {used!r}, not {some(map(repr, others))}. "
                "To change that: --column 'HEADER=time'."
            )
        time, end, issued_at = (options[0] if options else () for options in found.values())
        return time, end, issued_at

    def _preference(self, stamp: Columns, roles: dict[int, str]) -> tuple[bool, bool, bool, int]:
        """The one that the user named; else one with a time of day, and best in UTC."""
        cells = self._cells[stamp[-1]]
        is_local = not cells or read_any_stamp(cells[0]) >= WALL
        zone = zone_in(self.titles[stamp[-1]])
        is_local &= zone is None or zone.utcoffset(None) is None
        is_a_day = len(stamp) == 1 and all(len(c) <= 10 and not is_number(c) for c in cells)
        return roles[stamp[-1]] in ("date", "clock"), is_a_day, is_local, stamp[-1]

    def _use(self, stamp: Columns) -> str:
        name = " ".join(self.names[index] for index in stamp)
        if self._options.kind == "forecasts" and _ISSUE.search(squashed(name)):
            return "issued_at"
        named = set(words(name))
        return "end" if named & _END_WORDS and not named & _START_WORDS else "time"


def length_s_of(text: str) -> int:
    """From ``15min`` or ``PT1H``; or else 0."""
    found = _LENGTH.fullmatch(text.lower())
    return int(found[1]) * {"s": 1, "m": MINUTE, "h": HOUR}[found[2][0]] if found else 0


def _telling_apart(block: Block, place: list[int], texts: list[int]) -> list[int]:
    """Where many rows share their time and labels, the columns of text that set them all apart."""

    def repeats(columns: list[int]) -> int:
        seen = {tuple(row[i] for i in columns if i < len(row)) for _, row in block.rows}
        return len(block.rows) - len(seen)

    if not texts or (count := repeats(place)) < max(_FEWEST_REPEATS, len(block.rows) / 4):
        return []
    return [index for index in texts if repeats([*place, index]) < count / 10]


def _paired(describing: list[int], values: list[int], main: int | None) -> dict[int, int]:
    """By column of values, the one beside it that describes it, as in Usage, Unit, Cost, Unit."""
    if not describing or not values:
        return {}
    if len(describing) == 1 and main is not None:
        return {main: describing[0]}
    if describing[0] < values[0]:
        return {min(v for v in values if v > i): i for i in describing if i < values[-1]}
    return {max(v for v in values if v < i): i for i in reversed(describing)}
