"""Find the tables of dated rows in a sheet, among its titles, comments and footers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate, pairwise, zip_longest

from hpd.tabular.numbers import is_number
from hpd.tabular.sheets import Progress, Row, Sheet, is_remark, quietly
from hpd.tabular.stamps import NO_STAMP, is_clock, read_any_stamp, split_period
from hpd.tabular.text import tidy
from hpd.tabular.words import is_total, squashed, words

_TIME_WORD = re.compile(
    r".*(time|date|datum|zeit|tijd|stamp|period).*|start|end|from|to|von|bis|van|tot|begin|debut"
    r"|interval|day|tag|dag|jour|fecha|data|dato|tid|aika|czas|hour|heure|hora|epoch|unix|ts|dt"
    r"|utc|mtu|changed|updated|issued|valid"
)
_DATE_LIKE = re.compile(r"\d{4}|\d[-./]\d|\d-[^\W\d]").search
_CELLS_PER_BLOCK = 50_000
_MOST_ROWS_ABOVE = 500
_FEWEST_CLOCK_COLUMNS = 12


@dataclass(frozen=True, eq=False)
class Header:
    line: int
    names: list[str]
    titles: list[str]  # the names, with the units or other words that stand below them
    dated: int  # a column that holds a date in every row
    facts: dict[str, str]  # what the lines above the table state, by squashed name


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
        if undated or not fits or not block:
            header = _header_above(row, undated, block.header if block else None)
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
        if not is_remark(row[1]):
            (block.footers if is_total(row[1]) else block.strays).append(row)


def _closed(block: Block, below: list[Row]) -> Block:
    for row in below:
        filled = [cell for cell in row[1] if cell.strip()]
        is_text = len(filled) < max(2, len(block.header.names)) and not any(map(is_number, filled))
        if is_text and not is_remark(row[1]):
            block.footers.append(row)
        else:
            _set_aside(block, [row])
    return block


def _is_stray(row: Row, header: Header) -> bool:
    return row[0] > header.line and any(map(is_number, row[1]))


def _header_above(row: Row, above: list[Row], current: Header | None) -> Header | None:
    """The header of a new table, if this row is the first of one."""
    line, cells = row
    dates = [index for index, cell in enumerate(cells) if holds_a_date(cell)]
    if not dates or is_remark(cells):
        return None
    wordy = [
        (number, names)
        for number, names in above[-5:]
        if sum(map(bool, names)) > 1 and not any(map(_is_written_date, names))
    ]
    for candidate in reversed(wordy):
        for dated in dates:
            if names_a_time("".join(candidate[1][dated : dated + 1])):
                return _header(candidate, above, dated, current)
    # No word says that it is a time, so it takes an unmistakable one, with a number beside it.
    dates = [index for index in dates if _is_written_date(cells[index]) or index == 0]
    if current or not dates or not any(is_number(c) for c in cells if c != cells[dates[0]]):
        return None
    width = len(_trimmed(cells))
    for candidate in wordy[-2:] if wordy and not wordy[-1][1][0] else wordy[-1:]:
        if len(_trimmed(candidate[1])) >= width:
            return _header(candidate, above, dates[0], None)
    numbers = [str(number) for number in range(1, len(cells) + 1)]
    return _header((line, numbers), above, dates[0], None)


def _is_written_date(cell: str) -> bool:
    return holds_a_date(cell) and not is_number(cell)


def _header(row: Row, around: list[Row], dated: int, previous: Header | None) -> Header:
    line, cells = row
    above = [_trimmed(other) for number, other in around if number < line]
    below = [
        _trimmed(other)
        for number, other in around
        if number > line and not is_remark(other) and not any(map(is_number, other))
    ]
    names = _trimmed(cells)
    names[0] = names[0].lstrip("# ")
    if above and len(set(filter(None, names))) < sum(map(bool, names)):
        # The row above tells the columns apart. A merged cell has its text in its first column.
        padded = above[-1] + [""] * len(names)
        groups: Iterator[str] = accumulate(padded, lambda left, cell: cell or left)
        names = [f"{group} {name}".strip() for group, name in zip(groups, names, strict=False)]
    stacks = list(zip_longest(names, *below, fillvalue=""))
    titles = [" ".join(" ".join(stack).split()) or str(n) for n, stack in enumerate(stacks, 1)]
    names = [
        " ".join(stack[0].split()) or title for stack, title in zip(stacks, titles, strict=True)
    ]
    return Header(line, names, titles, dated, (previous.facts if previous else {}) | _facts(above))


def _facts(rows: list[list[str]]) -> dict[str, str]:
    """From lines of ``name: value`` or ``name,value``, or a row of names over one of values."""
    pairs: list[tuple[str, str]] = []
    for names, values in pairwise(rows):
        if len(names) == len(values) > 2:
            pairs += zip(names, values, strict=True)
    for cells in rows:
        if len(cells) == 2:
            pairs.append((cells[0], cells[1]))
        elif len(cells) == 1:
            pairs.append(cells[0].partition(":")[::2])
    return {squashed(name): value.strip() for name, value in pairs}


def _trimmed(cells: list[str]) -> list[str]:
    tidied = list(map(tidy, cells))
    while tidied and not tidied[-1]:
        tidied.pop()
    return tidied


def _with_a_row_per_clock(block: Block, unfolded: dict[Header, Header]) -> Block:
    """Turn a table with a row per day and a column per time of day into ``time`` and ``value``."""
    header = block.header
    clocks = [i for i, name in enumerate(header.names) if is_clock(split_period(name)[0])]
    if len(clocks) < _FEWEST_CLOCK_COLUMNS:
        return block
    kept = [index for index in range(len(header.names)) if index not in clocks]
    names = [*(header.names[index] for index in kept), "time", "value"]
    long = Header(header.line, names, names, kept.index(header.dated), header.facts)
    rows = []
    for line, cells in block.rows:
        if len(cells) <= clocks[-1] or any(cells[len(header.names) :]):
            rows.append((line, cells + ["?"] * len(names)))  # too wide, and so a bad line
        else:
            shared = [cells[index] if index < len(cells) else "" for index in kept]
            rows += [(line, [*shared, header.names[index], cells[index]]) for index in clocks]
    return Block(unfolded.setdefault(header, long), rows, block.strays, block.footers)
