"""Read a file's rows into arrays: one piece for each table, set of labels and column."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, zip_longest
from operator import itemgetter

import numpy as np

from hpd.connectors.importing.cells import Stamps, numbers_of, stamp_texts
from hpd.connectors.importing.coverage import Coverage
from hpd.connectors.importing.layout import Layout, layout_of
from hpd.connectors.importing.options import Options, Rule
from hpd.connectors.importing.problems import TABLE, Problems
from hpd.connectors.importing.targets import Target, Targets, UnknownOwnerError
from hpd.connectors.importing.units import unit_words
from hpd.core.arrays import Bools, Floats, Ints
from hpd.core.tabular.numbers import AmbiguousMarkError, Mark, decimal_mark, split_unit
from hpd.core.tabular.sheets import Progress, Row, Sheet
from hpd.core.tabular.stamps import NO_STAMP, AmbiguousOrderError, date_order, has_offsets
from hpd.core.tabular.tables import Block, read_blocks
from hpd.core.tabular.text import tidy

_ROWS_AT_ONCE, _ROWS_PER_GROUP = 10_000, 20  # few enough to stay in the processor's cache
_MOST_CELLS_TO_VOTE = 200_000


@dataclass
class Group:
    """The rows of one table that share their labels. Stamps are as `read_stamp` gives them."""

    table: int
    layout: Layout
    labels: dict[int, str]
    waiting: list[Row] = field(default_factory=list)
    targets: dict[int, Target] | None = None  # by column
    stamps: defaultdict[str, list[Ints]] = field(default_factory=lambda: defaultdict(list))
    values: defaultdict[int, list[Floats]] = field(default_factory=lambda: defaultdict(list))


class Collector:
    def __init__(self, options: Options, targets: Targets, problems: Problems) -> None:
        self._options, self._targets, self._problems = options, targets, problems
        self.tables = 0
        self.layouts: list[Layout] = []  # of the tables that are read
        self.coverage = Coverage()
        self.groups: list[Group] = []
        self.filtered_out: dict[Rule, dict[str, None]] = defaultdict(dict)
        self._notation: dict[int, tuple[Stamps, Mark]] = {}

    def read(self, sheet: Sheet, progress: Progress, *, is_alone: bool) -> None:
        groups: dict[object, Group] = {}
        header, waiting = None, 0
        for block in read_blocks(sheet, progress):
            if header is not block.header:
                header, groups = block.header, {}
                self.tables += 1
                if not is_alone:
                    self._problems.sheets[self.tables] = sheet.name
                if self._options.table in (None, self.tables):
                    self._begin_table(sheet, block)
            if self._options.table in (None, self.tables):
                self._sort(self._sound_rows(block), groups)
                waiting += len(block.rows)
            if waiting > max(_ROWS_AT_ONCE, _ROWS_PER_GROUP * len(groups)):
                self._convert_waiting()
                waiting = 0
        self._convert_waiting()

    def _begin_table(self, sheet: Sheet, block: Block) -> None:
        options, layout = self._options, layout_of(block, self._options, self._problems)
        self.layouts.append(layout)

        def cells(columns: Sequence[int]) -> Iterator[str]:
            """The file is read on only if its first block leaves a doubt."""
            rows = (row for part in chain([block], read_blocks(sheet)) for _, row in part.rows)
            return (row[index] for row in rows for index in columns if index < len(row))

        stamps = [stamp for stamp in (layout.time, layout.end, layout.issued_at) if stamp]
        dates = [stamp[0] for stamp in stamps]
        stated = [*layout.header.titles, *(rule.meaning for rule in options.units)]
        large = bool(options.cumulative or {"w", "wh"} & set(unit_words(" ".join(stated))))
        try:
            order = options.date_order or date_order(cells(dates)) or "dmy"
            numbers = islice(cells(layout.values), _MOST_CELLS_TO_VOTE) if layout.values else ()
            mark = options.decimal or decimal_mark(numbers, sheet.separator, may_be_large=large)
        except AmbiguousOrderError as error:
            raise self._problems.error(
                f"no date shows which part of {error} is the day and which the month. "
                "Give --date-order dmy, mdy or ymd."
            ) from None
        except AmbiguousMarkError as error:
            raise self._problems.error(
                f"the mark in {error} may be a decimal one or stand for thousands. "
                "Give --decimal comma or --decimal point."
            ) from None
        offsets = has_offsets(cells([stamp[-1] for stamp in stamps]))
        self._notation[self.tables] = Stamps(order, offsets, self.coverage), mark

    def _sound_rows(self, block: Block) -> list[Row]:
        layout, problems = self.layouts[-1], self._problems
        width, rows = len(layout.header.names), block.rows
        table = self.tables * TABLE
        for line, cells in block.strays:
            problems.bad_line(table + line, f"{_shown(cells)} has no date that can be read.")
        if block.footers:
            lines = problems.named(table + line for line, _ in block.footers)
            problems.remark(f"Totals or notes are left out, on line {lines}.")
        if any(len(cells) != width for _, cells in rows):
            rows = []
            for line, cells in block.rows:
                if len(cells) < layout.least_width or "".join(cells[width:]).strip():
                    problems.bad_line(
                        table + line, f"it has {len(cells)} cells, and the header {width}."
                    )
                else:
                    rows.append((line, (cells + [""] * width)[:width]))
        for index, rule in layout.filters:
            wanted = [Rule(r.meaning, "") for i, r in layout.filters if i == index]
            passes = {c: any(w.fits(tidy(c)) for w in wanted) for c in {r[1][index] for r in rows}}
            self.filtered_out[rule] |= dict.fromkeys(
                sorted(c for c in passes if not passes[c])[:20]
            )
            rows = [row for row in rows if passes[row[1][index]]]
        return rows

    def _sort(self, rows: list[Row], groups: dict[object, Group]) -> None:
        layout = self.layouts[-1]
        labels_of = itemgetter(*layout.labels) if layout.labels else len
        for row in rows:
            if (group := groups.get(key := labels_of(row[1]))) is None:
                labels = {index: tidy(row[1][index]) for index in layout.labels}
                group = groups[key] = Group(self.tables, layout, labels)
                self.groups.append(group)
            group.waiting.append(row)

    def _convert_waiting(self) -> None:
        for group in self.groups:
            if group.waiting:
                self._convert(group)
                group.waiting = []

    def _convert(self, group: Group) -> None:
        layout, problems, (stamps, mark) = group.layout, self._problems, self._notation[group.table]
        lines = np.array([line for line, _ in group.waiting], np.int64) + group.table * TABLE
        columns = list(zip_longest(*(cells for _, cells in group.waiting)))
        try:
            targets = self._targets_of(group, columns)
        except UnknownOwnerError as error:
            why = str(error)
            problems.bad_lines(lines, lines > 0, lambda _: why)
            return
        if not targets:
            return
        sound = np.ones(len(lines), np.bool_)

        def check(is_bad: Bools, texts: Sequence[str], what: str) -> None:
            problems.bad_lines(lines, is_bad, lambda row: f"{texts[row].strip()!r} is not {what}.")
            sound[is_bad] = False

        found: dict[str, Ints] = {"line": lines}
        for name in ("time", "end", "issued_at"):
            if which := getattr(layout, name):
                texts = stamp_texts(columns, which)
                found[name], end = stamps.read(texts)
                check(found[name] == NO_STAMP, texts, "a date and time")
                if name == "time" and (group.stamps.get("end") or (end != NO_STAMP).any()):
                    found["end"] = end
        values = {index: numbers_of(columns[index], mark, t) for index, t in targets.items()}
        for index, numbers in values.items():
            check(np.isinf(numbers), columns[index], f"a number for {targets[index].source!r}")
        for name, array in found.items():
            group.stamps[name].append(array[sound])
        for index, numbers in values.items():
            group.values[index].append(numbers[sound])

    def _targets_of(self, group: Group, columns: Sequence[Sequence[str]]) -> dict[int, Target]:
        if group.targets is None:
            found = {}
            for index in group.layout.values:
                suffixes = (split_unit(cell)[1] for cell in columns[index][:200])
                cell_unit = next(filter(None, suffixes), "")
                if target := self._targets.of(group.layout, group.labels, index, cell_unit):
                    found[index] = target
            group.targets = found
        return group.targets


def _shown(cells: list[str]) -> str:
    text = ",".join(cells)
    return repr(text if len(text) <= 50 else f"{text[:50]}…")
