"""Read a small table whose headers are known keys, such as the house list."""

import csv
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from hpd.errors import InputError, suggest
from hpd.tabular.text import read_text


class Record(NamedTuple):
    line: int
    values: dict[str, str | float]


def read_records(path: Path, *, known: Collection[str], numeric: Collection[str]) -> list[Record]:
    """Each row by its keys, without its empty cells."""
    reader = csv.reader(read_text(path).splitlines())
    keys = [header.strip().lower() for header in next(reader, [])]
    for key in keys:
        if key not in known:
            raise InputError(f"{path}: unknown column {key!r}. {suggest(key, sorted(known))}")
    return [
        Record(
            reader.line_num, {k: c.strip() for k, c in zip(keys, row, strict=False) if c.strip()}
        )
        for row in reader
        if any(row)
    ]
