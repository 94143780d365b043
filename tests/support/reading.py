"""What was read from a file, in forms that are easy to compare."""

from hpd.core.timegrid import HOUR, iso


def only(reading):
    [found] = reading.series
    [series] = found.by_issue.values()
    return series


def table(series):
    """(start, minutes, value), the start as ``2025-01-21T05:00``."""
    cells = zip(series.start.tolist(), series.end.tolist(), series.value.tolist(), strict=True)
    return [(iso(start)[:16], (end - start) / 60, round(value, 6)) for start, end, value in cells]


def energy_kwh(series):
    return series.value @ (series.end - series.start) / HOUR


def said(reading):
    return " ".join(reading.remarks)
