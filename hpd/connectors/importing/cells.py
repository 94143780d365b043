"""Turn columns of text into arrays, quickly where the text is plain."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import chain

import numpy as np

from hpd.connectors.importing.coverage import Coverage
from hpd.connectors.importing.layout import Columns
from hpd.connectors.importing.names import state_named
from hpd.connectors.importing.targets import Target
from hpd.connectors.importing.units import STATE, unit_in
from hpd.core.arrays import Floats, Ints
from hpd.core.tabular.numbers import UNREADABLE, Mark, read_number, split_unit
from hpd.core.tabular.stamps import NO_STAMP, WALL, DateOrder, is_clock, read_stamp, split_period
from hpd.core.timegrid import DAY, HOUR

_MOST_REMEMBERED = 500_000  # a file of many houses repeats each stamp
_CURRENCIES = {"€", "$", "£", "eur", "gbp", "usd"}


class Stamps(dict[str, tuple[int, int]]):
    """By a cell's text: its stamp, and the end if it is a ``from - to``. As `read_stamp` gives."""

    def __init__(self, order: DateOrder, has_offsets: bool, coverage: Coverage) -> None:
        self._order, self._has_offsets, self._coverage = order, has_offsets, coverage

    def read(self, texts: Sequence[str]) -> tuple[Ints, Ints]:
        both = chain.from_iterable(map(self.__getitem__, texts))
        start, end = np.fromiter(both, np.int64).reshape(-1, 2).T
        return start, end

    def __missing__(self, text: str) -> tuple[int, int]:
        if len(self) > _MOST_REMEMBERED:
            self.clear()
        self[text] = self._period(text)
        self._coverage.add(text, self[text][0])
        return self[text]

    def _period(self, text: str) -> tuple[int, int]:
        first, second = split_period(text, has_offset=self._has_offsets)
        start = read_stamp(first, self._order)
        if not second or start == NO_STAMP:
            return start, NO_STAMP
        if not is_clock(second):
            return start, read_stamp(second, self._order)
        clock_s = (read_stamp(f"2000-01-01 {second}", "ymd") - WALL) % DAY
        length_s = clock_s - (start - WALL) % DAY
        return start, start + length_s + DAY * (length_s < -HOUR)  # 02:45 - 02:00 is autumn's


def stamp_texts(columns: Sequence[Sequence[str]], which: Columns) -> Sequence[str]:
    """A date and a clock from two columns are joined. A workbook's date comes with a midnight."""
    if len(which) == 1:
        return columns[which[0]]
    pairs = zip(columns[which[0]], columns[which[1]], strict=True)
    return [f"{day.removesuffix(' 00:00:00').strip()} {clock.strip()}" for day, clock in pairs]


def numbers_of(texts: Sequence[str], mark: Mark, target: Target) -> Floats:
    """In the target's unit, with NaN for no value and infinity for what is no number."""
    try:
        if mark == ".":
            return np.array(texts, np.float64)
    except ValueError:
        pass
    return np.array([_number(text, mark, target) for text in texts], np.float64)


def _number(text: str, mark: Mark, target: Target) -> float:
    if (number := _plain(text, mark)) != UNREADABLE:
        return number
    if target.unit == STATE:
        return UNREADABLE if (state := state_named(text)) is None else state
    digits, suffix = split_unit(text)
    number, own, usual = _plain(digits, mark), unit_in(suffix, target.quantity), target.unit
    if own and own.dimension == usual.dimension:  # a dashboard writes 900 W, and then 1.2 kW
        return (number * own.scale + own.offset - usual.offset) / usual.scale
    is_money = suffix.strip().lower() in _CURRENCIES and usual.dimension == "price"
    return number if is_money else UNREADABLE


_plain = lru_cache(maxsize=100_000)(read_number)
