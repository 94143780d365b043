"""Add up the parts of one power: tariff registers, phases, a compressor and its backup heaters."""

from typing import NamedTuple

import numpy as np

from hpd.core.arrays import Floats, Ints
from hpd.core.series import Series


class Sum(NamedTuple):
    series: Series
    takes_turns: bool
    incomplete_s: int  # left out, because only some of the parts have a value


def added_up(parts: list[Series]) -> Sum:
    """Where every part is known; or where any is, if they take turns as tariff registers do."""
    edges = np.unique(np.concatenate([edge for part in parts for edge in (part.start, part.end)]))
    start, end, length_s = edges[:-1], edges[1:], np.diff(edges)
    values = np.array([_values_at(part, start) for part in parts])
    is_known = np.isfinite(values)
    count = is_known.sum(axis=0)
    takes_turns = bool(2 * length_s[count > 1].sum() < (is_known @ length_s).min())
    kept = count >= (1 if takes_turns else len(parts))
    total = Series(start[kept], end[kept], np.nansum(values, axis=0)[kept])
    return Sum(total, takes_turns, int(length_s[~kept & (count > 0)].sum()))


def _values_at(part: Series, stamps: Ints) -> Floats:
    if not part:
        return np.full(len(stamps), np.nan)
    last = np.searchsorted(part.start, stamps, side="right") - 1
    return np.where((last >= 0) & (stamps < part.end[last]), part.value[last], np.nan)
