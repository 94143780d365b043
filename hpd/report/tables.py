"""A table that can become HTML, terminal text, JSON or CSV."""

import csv
import io
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hpd.core.quantities import DASH
from hpd.report.words import BASES, number

Row = Mapping[str, Any]


@dataclass(frozen=True)
class Column:
    key: str  # its name in JSON and CSV
    heading: str
    form: str = ""  # of a number; none for text
    alarming: Callable[[Any], bool] | None = None

    def text(self, row: Row) -> str:
        value = row.get(self.key)
        if self.form:
            return number(value, self.form)
        if value is None:
            return DASH
        return BASES[value] if self.key == "basis" else str(value)

    def is_alarming(self, row: Row) -> bool:
        value = row.get(self.key)
        return bool(self.alarming and value is not None and self.alarming(value))


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[Column]
    rows: Sequence[Row]
    caption: str = ""
    export: str = ""  # what the dashboard offers as CSV beside it
    half: bool = False  # of the page's width

    kind = "table"


def as_csv(keys: Sequence[str], rows: Sequence[Row]) -> str:
    """A missing figure is an empty cell, and no text can be taken for a formula."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(keys)
    writer.writerows([_cell(plain(row.get(key))) for key in keys] for row in rows)
    return text.getvalue()


def plain(value: Any) -> Any:
    """The same as JSON can hold it: dates as text, NaN as None, and no digits of noise."""
    match value:
        case float():
            return round(float(value), 6) if math.isfinite(value) else None
        case None | str() | int():
            return value
        case Mapping():
            return {key: plain(item) for key, item in value.items()}
        case _ if hasattr(value, "_asdict"):
            return plain(value._asdict())
        case _ if hasattr(value, "tolist"):
            return plain(value.tolist())
        case list() | tuple():
            return [plain(item) for item in value]
    return str(value)


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")):
        return f"'{value}"
    return int(value) if isinstance(value, bool) else value
