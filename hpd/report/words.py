"""Numbers, days and bases as people read them. What is missing is a dash, never a zero."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

from hpd.core.quantities import figure
from hpd.core.timegrid import DAY, HOUR, MINUTE, Stamp
from hpd.store.summaries import Period

BASES: dict[str, str] = {
    "measured": "measured",
    "simulated": "simulated",
    "mixed": "partly simulated",
}


def number(value: float | None, form: str = ",.1f") -> str:
    sign, rest = "+" * form.startswith("+"), form.removeprefix("+")
    return figure(value, form if form.endswith("d") else f"{sign}z{rest}").replace("-", "−")


def count(many: int, noun: str) -> str:
    return f"{many:,} {noun}{'' if many == 1 else 's'}"


def clock(stamp: Stamp, timezone: ZoneInfo) -> str:
    """The time of day, with the zone's name in the hour that comes twice."""
    local = datetime.fromtimestamp(stamp, timezone)
    twice = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    return local.strftime("%H:%M %Z" if twice else "%H:%M")


def long_day(day: date) -> str:
    return f"{day:%A} {day.day} {day:%B %Y}"


def short_day(day: date) -> str:
    return f"{day.day} {day:%b}"


def days_text(period: Period) -> str:
    first, last = (f"{short_day(day)} {day.year}" for day in period)
    return last if period.days == 1 else f"{first} to {last}"


def duration(seconds: float) -> str:
    if seconds < 2 * HOUR:
        return f"{seconds // MINUTE:.0f} min"
    return f"{seconds // HOUR:.0f} h" if seconds < 2 * DAY else f"{seconds // DAY:.0f} days"
