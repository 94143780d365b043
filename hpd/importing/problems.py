"""What is wrong with a file's lines, and what its reader should know of how it was read."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from hpd.arrays import Bools, Ints
from hpd.errors import InputError

_MOST_SHOWN = 5


class Problems:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.remarks: dict[str, None] = {}  # an ordered set
        self._examples: dict[int, str] = {}
        self._lines: list[Ints] = []

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}: {message}")

    def remark(self, message: str) -> None:
        self.remarks[message] = None

    def bad_lines(self, lines: Ints, is_bad: Bools, why: Callable[[int], str]) -> None:
        """``why`` takes an index into ``lines``."""
        if (bad := np.flatnonzero(is_bad)).size:
            self._lines.append(lines[bad])
            for index in bad[np.argsort(lines[bad])[:_MOST_SHOWN]].tolist():
                self._examples.setdefault(int(lines[index]), why(index))

    def bad_line(self, line: int, why: str) -> None:
        self.bad_lines(np.array([line]), np.array([True]), lambda _: why)

    def settle(self, *, skip: bool) -> int:
        """Return how many lines were bad, or refuse the file unless they are to be skipped."""
        if not self._lines:
            return 0
        count = len(np.unique(np.concatenate(self._lines)))
        shown = [
            f"line {line}: {why}" for line, why in sorted(self._examples.items())[:_MOST_SHOWN]
        ]
        if skip:
            self.remark(f"Bad lines skipped: {count:,}. The first is {shown[0]}")
            return count
        raise InputError(
            "\n".join(f"{self.path}, {text}" for text in shown)
            + f"\nNothing was imported. Bad lines: {count:,}. "
            "Correct them, or leave them out with --skip-bad-lines."
        )
