"""Read a small table whose headers are known keys, such as the house list."""

import math
from collections.abc import Collection
from difflib import get_close_matches
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from hpd.core.errors import InputError, suggest
from hpd.core.tabular.files import files_in
from hpd.core.tabular.numbers import (
    AmbiguousMarkError,
    Mark,
    decimal_mark,
    is_number,
    read_number,
    split_unit,
)
from hpd.core.tabular.sheets import Row, Sheet, is_remark, sheets_of
from hpd.core.tabular.text import tidy, whole_text
from hpd.core.tabular.words import is_total, squashed, without_brackets

_MOST_TITLE_ROWS = 50
_NOTES = "_"
_EMPTY = {"", "-", "–", "—"}


class Record(NamedTuple):
    line: int
    values: dict[str, str | float]


def read_records(path: Path, *, known: Collection[str], numeric: Collection[str]) -> list[Record]:
    """Each row by its keys, without its empty cells. Only ``numeric`` keys become numbers."""
    spellings = {squashed(key): key for key in known}
    sheet, header, rows = _best_table(path, spellings)
    keys = _keys(path, header, rows, spellings)
    texts = [(line, _by_key(f"{path}, line {line}", keys, cells)) for line, cells in rows]
    if texts and _is_units_row(texts[0][1], numeric):
        del texts[0]
    numbers = (text for _, row in texts for key, text in row.items() if key in numeric)
    try:
        mark = decimal_mark(numbers, sheet.separator)
    except AmbiguousMarkError as error:
        raise InputError(
            f"{path}: the mark in {error} may be a decimal one or stand for thousands. "
            "Write the numbers with a decimal point and without thousands marks."
        ) from None

    labelled = {line for line, cells in rows if is_total(cells)}
    others = [row for line, row in texts if line not in labelled and row.keys() - set(numeric)]
    while len(texts) > 1:
        line, last = texts[-1]
        is_unlabelled = bool(last) and last.keys() <= set(numeric)
        if not (line in labelled or is_unlabelled):
            break
        if not _sums_up(last, others, numeric, mark):
            if is_unlabelled:
                break
            raise InputError(
                f"{path}, line {line}: this looks like a row of totals, but its numbers are not "
                "the sums or means of the rows above. Remove it, or give it another id."
            )
        del texts[-1]

    def value(line: int, key: str, text: str) -> str | float:
        return _number(f"{path}, line {line}", key, text, mark) if key in numeric else text

    return [
        Record(line, {key: value(line, key, text) for key, text in row.items()})
        for line, row in texts
    ]


def _best_table(path: Path, spellings: Collection[str]) -> tuple[Sheet, Row, list[Row]]:
    """The header is the row with the most known keys, on whichever sheet."""
    candidates = []
    for file, sheet in ((own, each) for own in files_in(path) for each in sheets_of(own)):
        if sheet.separator:
            with file.open() as data:
                whole_text(data, str(file))  # refuses a huge file, or a code page that garbles ids
        rows = [(line, list(map(tidy, cells))) for line, cells in sheet.rows()]
        for index, (_, cells) in enumerate(rows[:_MOST_TITLE_ROWS]):
            score = len({squashed(cell) for cell in cells}.intersection(spellings))
            candidates.append(((score, sum(map(bool, cells))), sheet, rows, index))
    if not candidates:
        raise InputError(f"{path} is empty.")
    _, sheet, rows, index = max(candidates, key=lambda candidate: candidate[0])
    return sheet, rows[index], [row for row in rows[index + 1 :] if not _is_comment(row[1])]


def _is_comment(cells: list[str]) -> bool:
    """``#12`` is somebody's id, and is to be refused as such, not dropped."""
    return is_remark(cells) and not cells[0][1:].isdigit()


def _keys(path: Path, header: Row, rows: list[Row], spellings: dict[str, str]) -> list[str]:
    line, names = header
    keys: list[str] = []
    for index, name in enumerate(names):
        known = {} if name.startswith("_") else spellings
        key, bare = (known.get(squashed(text), "") for text in (name, without_brackets(name)))
        if bare and bare.replace("_", "").endswith(squashed(name)[len(squashed(bare)) :]):
            key = bare  # as in "power_kw (kW)"
        if name and not key:
            key = _NOTES
            if not _holds_notes(
                name, [row[index] for _, row in rows if index < len(row)], spellings
            ):
                raise InputError(
                    f"{path}, line {line}: unknown column {name!r}. "
                    f"{suggest(name, sorted(spellings.values()))} To ignore it, put _ before it."
                )
        elif key and key in keys:
            raise InputError(f"{path}, line {line}: there are two columns {key!r}. Keep one.")
        keys.append(key)
    return keys


def _holds_notes(name: str, cells: list[str], spellings: Collection[str]) -> bool:
    """Such as an address. A column of numbers, or one named much like a key, may be a slip."""
    is_like_a_key = get_close_matches(squashed(name), spellings, cutoff=0.75)
    return name.startswith("_") or not (is_like_a_key or any(map(is_number, cells)))


def _by_key(place: str, keys: list[str], cells: list[str]) -> dict[str, str]:
    filled = [pair for pair in zip_longest(keys, cells, fillvalue="") if pair[1] not in _EMPTY]
    for key, cell in filled:
        if not key:
            raise InputError(
                f"{place}: {cell!r} is under no header. Name its column, or put quotes around "
                "a cell that holds the separator."
            )
    return {key: cell for key, cell in filled if key != _NOTES}


def _is_units_row(row: dict[str, str], numeric: Collection[str]) -> bool:
    return all(key in numeric and not is_number(text) for key, text in row.items())


def _sums_up(
    row: dict[str, str], others: list[dict[str, str]], numeric: Collection[str], mark: Mark
) -> bool:
    """Whether each of its numbers is the sum or the mean of its column, as rounded for show."""

    def number(text: str) -> float:
        return read_number(split_unit(text)[0], mark)

    for key, text in row.items():
        if key in numeric and is_number(text):
            column = [number(other[key]) for other in others if key in other] or [0]
            decimals = len(split_unit(text)[0].partition(mark)[2])
            misses = (abs(number(text) - sum(column) / count) for count in (1, len(column)))
            if not min(misses) <= 0.51 * 10**-decimals + 1e-9:
                return False
    return not any(squashed(text) in ("min", "max") for text in row.values())  # may be a name


def _number(place: str, key: str, text: str, mark: Mark) -> float:
    digits, unit = split_unit(text)
    number = read_number(digits if key.endswith(f"_{squashed(unit)}") else text, mark)
    if not math.isfinite(number):
        raise InputError(
            f"{place}: {key} is {text!r}, which is not a number like 2{mark}5. "
            "Correct it, or leave the cell empty."
        )
    return number
