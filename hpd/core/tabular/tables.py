"""Find the tables of dated rows in a sheet, among its titles, comments and footers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from hpd.core.tabular.headers import Header, as_preamble, header_of, holds_numbers, trimmed
from hpd.core.tabular.numbers import is_number, says_no_value
from hpd.core.tabular.sheets import Progress, Row, Sheet, is_remark, quietly
from hpd.core.tabular.stamps import NO_STAMP, is_clock, read_any_stamp, split_period
from hpd.core.tabular.words import is_total, words

_TIME_WORD = re.compile(
    r".*(time|date|datum|zeit|tijd|stamp|period).*|start|end|from|to|von|bis|van|tot|begin|debut"
    r"|interval|day|tag|dag|jour|fecha|data|dato|tid|aika|czas|hour|heure|hora|epoch|unix|ts|dt"
    r"|utc|mtu|changed|updated|issued|valid|yyyy.*"
)
_DATE_LIKE = re.compile(r"\d{4}|\d[-./]\d|\d[- ][^\W\d]").search
_CELLS_PER_BLOCK = 50_000
_MOST_ROWS_ABOVE = 500
_MOST_HEADER_ROWS = 8
_MOST_UNLABELLED_TOTALS = 3
_FEWEST_CLOCK_COLUMNS = 12


@dataclass
class Block:
    """The next rows of a table. Its first block serves as a sample of it."""

    header: Header
    rows: list[Row] = field(default_factory=list)
    strays: list[Row] = field(default_factory=list)  # among the rows, but without a date
    footers: list[Row] = field(default_factory=list)  # totals, and text below the rows


def read_blocks(sheet: Sheet, progress: Progress = quietly) -> Iterator[Block]:
    """The sheet's tables in order, a part at a time, so that a file of any size fits in memory."""
    unfolded: dict[Header, Header] = {}
    for block in _blocks(sheet, progress):
        if not sheet.separator:  # a workbook's rows end at their last cell, and may have side notes
            width = len(block.header.names)
            block.rows = [(line, (cells + [""] * width)[:width]) for line, cells in block.rows]
        yield _with_a_row_per_clock(block, unfolded)


def upright(sheet: Sheet) -> Sheet:
    """A CSV file with a column for each time, as a long table. Any other stays as it is."""
    names = next(sheet.rows(), (0, []))[1] if sheet.separator else []
    first = next((i for i, name in enumerate(names) if _is_written_date(name)), 0)
    is_wide = 0 < first < len(names) - 2 and all(map(_is_written_date, names[first:]))
    return _Upright(sheet, first, sheet.name, sheet.separator) if is_wide else sheet


@dataclass(frozen=True)
class _Upright:
    sheet: Sheet
    first: int  # of the columns of times
    name: str
    separator: str

    def rows(self, progress: Progress = quietly) -> Iterator[Row]:
        rows, first = self.sheet.rows(progress), self.first
        line, names = next(rows)
        yield line, [*names[:first], "time", "value"]
        for line, cells in rows:  # a cell beyond the last time makes a bad line
            for time, value in zip(names[first:], cells[first:], strict=False):
                yield line, [*cells[:first], time, value, *cells[len(names) :]]


def names_a_time(name: str) -> bool:
    return any(map(_TIME_WORD.fullmatch, words(name)))


def holds_a_date(cell: str) -> bool:
    return read_any_stamp(split_period(cell)[0]) != NO_STAMP


def _blocks(sheet: Sheet, progress: Progress) -> Iterator[Block]:
    block, dated, most_rows, last_line = None, 0, 0, 0
    undated: list[Row] = []  # what they are shows only when the next dated row comes
    for row in sheet.rows(progress):
        cells = row[1]
        fits = len(cells) > dated and _DATE_LIKE(cells[dated]) and cells[0][:1] != "#"
        if fits and (undated or not cells[dated][0].isdigit()):  # a note may mention a date
            fits = not is_total([cells[dated]]) and (
                any(map(is_number, cells)) or holds_a_date(cells[dated])
            )
        if undated or not fits or not block:
            current = block.header if block else None
            if block and len(block.rows) == 1:
                current = as_preamble(block.header, block.rows[0][1])
            header = _header_above(row, undated, current)
            if header:
                above = [other for other in undated if other[0] < header.line]
                undated = [other for other in undated if _is_stray(other, header)]
                if block and header.names == block.header.names and header.line == last_line + 1:
                    header = block.header  # repeated, as on each page of a report
                if block:
                    yield _closed(block, above)
                block, dated = Block(header), header.dated
                most_rows = max(100, _CELLS_PER_BLOCK // len(header.names))
            elif not (block and fits):
                undated.append(row)
                if len(undated) > _MOST_ROWS_ABOVE:
                    if not block:
                        return
                    _set_aside(block, [undated.pop(0)])
                continue
            _set_aside(block, undated)
            undated = []
        if len(block.rows) >= most_rows:
            yield block
            block = Block(block.header)
        block.rows.append(row)
        last_line = row[0]
    if block:
        yield _closed(block, undated)


def _set_aside(block: Block, rows: list[Row]) -> None:
    for row in rows:
        filled = [cell for cell in row[1] if cell.strip()]
        is_text = len(filled) < max(2, len(block.header.names)) and not any(map(is_number, filled))
        if not is_remark(row[1]):
            (block.footers if is_text or is_total(row[1]) else block.strays).append(row)


def _closed(block: Block, below: list[Row]) -> Block:
    """The last few rows are totals, whatever their labels, if nothing stands for their date."""
    dated, earlier = block.header.dated, len(block.strays)
    _set_aside(block, below)
    last = block.strays[earlier:]
    dates = "".join(cell for _, cells in last for cell in cells[dated : dated + 1])
    if len(last) <= _MOST_UNLABELLED_TOTALS and not any(map(str.isdigit, dates)):
        block.strays, block.footers = block.strays[:earlier], sorted(block.footers + last)
    return block


def _is_stray(row: Row, header: Header) -> bool:
    return row[0] > header.line and holds_numbers(row[1])


def _header_above(row: Row, above: list[Row], current: Header | None) -> Header | None:
    """The header of a new table, if this row is the first of one."""
    line, cells = row
    dates = [index for index, cell in enumerate(cells) if holds_a_date(cell)]
    if not dates or is_remark(cells) or _states_a_date(trimmed(cells)):
        return None
    wordy = [
        (number, names)
        for number, names in above[-_MOST_HEADER_ROWS:]
        if sum(map(bool, names)) > 1 and not any(map(_is_written_date, names))
    ]
    for candidate in reversed(wordy):
        for dated in dates:
            if names_a_time("".join(candidate[1][dated : dated + 1])):
                return header_of(candidate, above, dated, current)
    # No word says that it is a time, so it takes an unmistakable one, with a number beside it.
    dates = [index for index in dates if _is_written_date(cells[index]) or index == 0]
    if current or not dates or not any(is_number(c) for c in cells if c != cells[dates[0]]):
        return None
    width = len(trimmed(cells))
    for candidate in wordy[-2:] if wordy and not wordy[-1][1][0] else wordy[-1:]:
        if len(trimmed(candidate[1])) >= width:
            return header_of(candidate, above, dates[0], None)
    numbers = [str(number) for number in range(1, len(cells) + 1)]
    return header_of((line, numbers), above, dates[0], None)


def _states_a_date(cells: list[str]) -> bool:
    """A line above a table, such as ``Start date,01/21/2025``."""
    label = words(cells[0])
    is_label = len(cells) == 2 and all(map(str.isalpha, label)) and not says_no_value(cells[0])
    return is_label and (len(label) > 1 or names_a_time(cells[0]) or cells[0].endswith(":"))


def _is_written_date(cell: str) -> bool:
    return holds_a_date(cell) and not is_number(cell)


def _with_a_row_per_clock(block: Block, unfolded: dict[Header, Header]) -> Block:
    """Turn a table with a row per day and a column per time of day into ``time`` and ``value``."""
    header = block.header
    clocks = [i for i, name in enumerate(header.names) if is_clock(split_period(name)[0])]
    if len(clocks) < _FEWEST_CLOCK_COLUMNS:
        return block
    kept = [index for index in range(len(header.names)) if index not in clocks]
    names = [*(header.names[index] for index in kept), "time", "value"]
    stacks: list[tuple[str, ...]] = [(name,) for name in names]
    long = replace(header, names=names, titles=names, stacks=stacks, dated=kept.index(header.dated))
    texts = {index: header.names[index] for index in clocks}
    if re.fullmatch("0?0:00(:00)?", texts[clocks[-1]]):  # the end of this day, not its start
        texts[clocks[-1]] = "24:00"
    rows = []
    for line, cells in block.rows:
        if len(cells) <= clocks[-1] or any(cells[len(header.names) :]):
            rows.append((line, cells + ["?"] * len(names)))  # too wide, and so a bad line
        else:
            shared = [cells[index] if index < len(cells) else "" for index in kept]
            rows += [(line, [*shared, texts[index], cells[index]]) for index in clocks]
    return Block(unfolded.setdefault(header, long), rows, block.strays, block.footers)
