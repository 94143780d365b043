"""Describe what was read, so that a misreading shows at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpd.connectors.importing.intervals import usual_step_s
from hpd.connectors.importing.reading import Found
from hpd.core.timegrid import HOUR, iso

_ROWS_AT_ONCE = 50_000


@dataclass(frozen=True, kw_only=True)
class Summary:
    quantity: str
    zone: str | None
    house: str | None
    source: str
    read_as: str
    values: int
    issues: int | None
    start: str
    end: str
    step_s: int
    gaps: int
    missing_hours: float
    min: float
    mean: float
    max: float
    energy_kwh: float | None


def summary_of(found: Found) -> Summary:
    parts, is_forecast = list(found.by_issue.values()), None not in found.by_issue
    start, first = np.unique(np.concatenate([part.start for part in parts]), return_index=True)
    end = np.concatenate([part.end for part in parts])[first]
    value = np.concatenate([part.value for part in parts])
    step_s, hours = usual_step_s(start), (end - start) / HOUR
    between_s = start[1:] - end[:-1]
    holes_s = (
        between_s[between_s > 0] if hours.any() else between_s[between_s > 1.5 * step_s] - step_s
    )
    is_energy = found.key.quantity.endswith("_kw") and not is_forecast
    return Summary(
        quantity=found.key.quantity,
        zone=found.key.zone or None,
        house=found.key.house or None,
        source=found.source,
        read_as=found.unit.name,
        values=len(value),
        issues=len(parts) if is_forecast else None,
        start=iso(int(start[0])),
        end=iso(int(end[-1])),
        step_s=step_s or int(end[0] - start[0]),
        gaps=len(holes_s),
        missing_hours=float(holes_s.sum() / HOUR),
        min=float(value.min()),
        mean=float(value.mean()),
        max=float(value.max()),
        energy_kwh=float(value @ hours) if is_energy else None,
    )


def csv_of(series: list[Found]) -> Iterator[str]:
    """The rows as understood, in chunks: series by series, and issue by issue."""
    yield "start,end,quantity,value\n"
    for found in series:
        for values in found.by_issue.values():
            for first in range(0, len(values), _ROWS_AT_ONCE):
                rows = slice(first, first + _ROWS_AT_ONCE)
                stamps = np.array([values.start[rows], values.end[rows]], "datetime64[s]")
                cells = zip(*stamps.astype(str).tolist(), values.value[rows].tolist(), strict=True)
                quantity = found.key.quantity
                yield "".join(f"{a}Z,{b}Z,{quantity},{round(v, 9) + 0:.12g}\n" for a, b, v in cells)
