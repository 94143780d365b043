"""The report's first screen: was anyone cold, did the feeder hold, and what was saved?"""

from collections.abc import Sequence

from hpd.config import Config
from hpd.core.errors import some
from hpd.report.history import NOTHING_SETTLED, Calendar, peak_chart
from hpd.report.totals import HouseTotal, grouped, outcome_tiles, zone_row
from hpd.report.view import View
from hpd.report.words import BASES, count, days_text, number
from hpd.store.summaries import Period, ZoneDay

_COLD_KH_A_DAY = 0.25


def summary_view(
    config: Config, period: Period, settled: Sequence[ZoneDay], houses: Sequence[HouseTotal]
) -> View:
    title = f"{config.site.name}, {days_text(period)}"
    if not settled:
        return View(title, empty=NOTHING_SETTLED)
    days, basis = len({day.day for day in settled}), BASES[zone_row(settled)["basis"]]
    scope = f"{count(len(houses), 'house')} over {count(days, 'day')}, {basis}."
    fullest = max(grouped(settled, "zone").values(), key=lambda own: zone_row(own)["loading"] or 0)
    chart = peak_chart(Calendar(period, fullest), fullest, f"Daily peak in {fullest[0].zone}")
    lead = f"{scope} {_comfort(houses)} {_capacity(settled)}"
    return View(title, lead, tiles=outcome_tiles(settled, config), blocks=[chart])


def _comfort(houses: Sequence[HouseTotal]) -> str:
    known = [house for house in houses if house.cold_kh is not None]
    if not known:
        return "Nothing is known of the rooms."
    cold = [house.house for house in known if (house.cold_kh or 0) > _COLD_KH_A_DAY * house.days]
    limit = f"under its band by over {_COLD_KH_A_DAY:g} kelvin-hours a day on average"
    unknown = f" Nothing is known of {count(len(houses) - len(known), 'room')}." * (known != houses)
    return (
        f"Each of these was {limit}: {some(cold)}." if cold else f"No house was {limit}."
    ) + unknown


def _capacity(settled: Sequence[ZoneDay]) -> str:
    if (minutes := zone_row(settled)["overload_minutes"]) is None:
        return "The load is not known."
    if not minutes:
        return "The load stayed within the capacity."
    days = count(len({day.day for day in settled if day.overload_minutes}), "day")
    return f"The load was over the capacity for {number(minutes, ',.0f')} minutes, on {days}."
