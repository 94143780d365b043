"""What is wrong with a file's lines, and what its reader should know of how it was read."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from hpd.core.arrays import Bools, Ints
from hpd.core.errors import InputError, some

TABLE = 1 << 32
"""A line is its number in its sheet, plus this times the number of its table."""

_MOST_SHOWN = 5
_MOST_BAD = 100_000  # beyond which the file is being misread, and skipping would not help


class Problems:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.remarks: dict[str, None] = {}  # an ordered set
        self.sheets: dict[int, str] = {}  # their names by table, where there are several
        self._examples: dict[int, str] = {}
        self._lines: set[int] = set()

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}: {message}")

    def remark(self, message: str) -> None:
        self.remarks[message] = None

    def named(self, lines: Iterable[int]) -> str:
        """For a message: ``5, 6``, or ``5 of 'March'``."""
        places = (divmod(int(line), TABLE) for line in lines)
        return some(f"{n} of {self.sheets[t]!r}" if t in self.sheets else str(n) for t, n in places)

    def bad_lines(self, lines: Ints, is_bad: Bools, why: Callable[[int], str]) -> None:
        """``why`` takes an index into ``lines``."""
        if (bad := np.flatnonzero(is_bad)).size:
            self._lines.update(lines[bad[: _MOST_BAD + 1]].tolist())
            for index in bad[np.argsort(lines[bad])[:_MOST_SHOWN]].tolist():
                self._examples.setdefault(int(lines[index]), why(index))
            if len(self._lines) > _MOST_BAD:
                raise self._refusal(f"Over {_MOST_BAD:,} lines are bad. Check the flags.")

    def bad_line(self, line: int, why: str) -> None:
        self.bad_lines(np.array([line]), np.array([True]), lambda _: why)

    def forget(self, tables: set[int]) -> None:
        """Bad lines do no harm in a table from which nothing is taken."""
        self._lines = {line for line in self._lines if line // TABLE not in tables}
        self._examples = {n: why for n, why in self._examples.items() if n in self._lines}

    def settle(self, *, skip: bool) -> int:
        """Return how many lines were bad, or refuse the file unless they are to be skipped."""
        count = len(self._lines)
        if count and not skip:
            raise self._refusal(
                f"Bad lines: {count:,}. Correct them, or leave them out with --skip-bad-lines."
            )
        if count:
            line, why = min(self._examples.items())
            self.remark(
                f"Bad lines skipped: {count:,}. The first is line {self.named([line])}: {why}"
            )
        return count

    def _refusal(self, advice: str) -> InputError:
        first = sorted(self._examples.items())[:_MOST_SHOWN]
        shown = "".join(f"{self.path}, line {self.named([line])}: {why}\n" for line, why in first)
        return InputError(f"{shown}Nothing was imported. {advice}")
