"""Settled days, added up. Every total is over the days that have the figure."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean
from typing import Any, NamedTuple, TypeVar

from hpd.config import Config
from hpd.domain.outcomes import Basis, common_basis
from hpd.report.tables import Column
from hpd.report.view import Tile
from hpd.report.words import BASES, count, number
from hpd.store.summaries import HouseDay, ZoneDay

_Day = TypeVar("_Day", ZoneDay, HouseDay)

BASIS = Column("basis", "Basis")
COVERAGE = Column("coverage", "Data", ".0%")
COMFORT = [
    Column("warm_enough_rate", "Warm enough", ".1%"),
    Column("min_indoor_c", "Coldest °C", ".1f"),
    Column("cold_kh", "Cold Kh", ",.1f", lambda kh: kh >= 0.05),
    Column("warm_kh", "Too warm Kh", ",.1f"),
    Column("comfort_rate", "In band", ".1%"),
]
OUTCOME = [
    BASIS,
    COVERAGE,
    *COMFORT,
    Column("planned_peak_kw", "Planned peak kW", ",.1f"),
    Column("peak_kw", "Peak kW", ",.1f"),
    Column("loading", "Of capacity", ".0%", lambda share: share > 1),
    Column("overload_minutes", "Overload min", ",.0f", lambda minutes: minutes > 0),
    Column("total_cost", "Total cost", ",.2f"),
    Column("simulated_saving", "Saving, simulated", ",.2f"),
]
ZONE_DAY_KEYS = (*ZoneDay._fields, "simulated_saving")


class HouseTotal(NamedTuple):
    house: str
    zone: str
    basis: Basis
    days: int
    coverage: float
    comfort_rate: float | None
    min_indoor_c: float | None
    cold_kh: float | None
    kwh_per_day: float | None
    cost_per_day: float | None
    starts_per_day: float | None
    warm_enough_rate: float | None
    warm_kh: float | None


def thermostat_total(day: ZoneDay) -> float | None:
    """Energy and peak on room thermostats."""
    cost, peak_cost = day.simulated_thermostat_cost, day.simulated_thermostat_peak_cost
    return None if cost is None or peak_cost is None else cost + peak_cost


def saving(day: ZoneDay) -> float | None:
    """A day with no baseline saves nothing, but its peak may undo the month's earlier savings."""
    alone, alone_peak_cost = thermostat_total(day), day.simulated_thermostat_peak_cost
    if alone is not None and day.total_cost is not None:
        return alone - day.total_cost
    if alone_peak_cost is not None and alone_peak_cost < (own := day.peak_cost or 0):
        return alone_peak_cost - own
    return None


def zone_day_row(day: ZoneDay) -> dict[str, Any]:
    loading = None if day.peak_kw is None else day.peak_kw / day.capacity_kw
    return day._asdict() | {"loading": loading, "simulated_saving": saving(day)}


def zone_row(days: Sequence[ZoneDay]) -> dict[str, Any]:
    """The columns of a day, for many: the worst of its extremes, and the sum of its amounts."""
    rows = [zone_day_row(day) for day in days]
    rules: dict[str, Callable[[list[float]], float]] = {
        **dict.fromkeys(["coverage", "comfort_rate", "warm_enough_rate"], fmean),
        **dict.fromkeys(["planned_peak_kw", "peak_kw", "loading"], max),
        **dict.fromkeys(
            ["cold_kh", "warm_kh", "overload_minutes", "total_cost", "simulated_saving"], sum
        ),
        "min_indoor_c": min,
    }
    figures = {key: over(rule, (row[key] for row in rows)) for key, rule in rules.items()}
    return {"zone": days[0].zone, "basis": common_basis(day.basis for day in days), **figures}


def house_totals(days: Iterable[HouseDay]) -> list[HouseTotal]:
    """The coldest first."""
    totals = [
        HouseTotal(
            house=house,
            zone=own[-1].zone,
            basis=common_basis(day.basis for day in own),
            days=len(own),
            coverage=fmean([day.coverage for day in own]),
            comfort_rate=over(fmean, (day.comfort_rate for day in own)),
            warm_enough_rate=over(fmean, (day.warm_enough_rate for day in own)),
            warm_kh=over(sum, (day.warm_kh for day in own)),
            min_indoor_c=over(min, (day.min_indoor_c for day in own)),
            cold_kh=over(sum, (day.cold_kh for day in own)),
            kwh_per_day=over(fmean, (day.heat_pump_kwh for day in own)),
            cost_per_day=over(fmean, (day.heat_pump_cost for day in own)),
            starts_per_day=over(fmean, (day.starts for day in own)),
        )
        for house, own in grouped(days, "house").items()
    ]
    return sorted(totals, key=lambda t: (-(t.cold_kh or 0), t.min_indoor_c or 99, t.house))


def outcome_tiles(days: Sequence[ZoneDay], config: Config) -> list[Tile]:
    """Was anyone cold, how close was the transformer, and what was saved?"""
    total = zone_row(days)
    basis, several = BASES[total["basis"]], len({day.zone for day in days}) > 1
    rows = [row for row in map(zone_day_row, days) if row["loading"] is not None]
    fullest = max(rows, key=lambda row: row["loading"], default=None)
    where = f" in {fullest['zone']}" if fullest and several else ""
    compared = [day for day in days if None not in (thermostat_total(day), day.total_cost)]
    alone = over(sum, map(thermostat_total, compared))
    saved = total["simulated_saving"]
    share = f"{number(saved / alone, '.1%')} of" if alone and alone > 0 else "Against"
    unit = "zone-day" if several else "day"
    part = "" if len(compared) == len(days) else f", on {len(compared)} of {count(len(days), unit)}"
    if config.head and config.head.peak_charge.price_per_kw:
        part += ", without the feeder head's peak charge"
    return [
        Tile(
            "Time warm enough",
            number(total["warm_enough_rate"], ".1%").removesuffix("%"),
            "%",
            "Worst house" if len(days) == 1 else f"Worst house, mean of {count(len(days), unit)}",
            basis,
        ),
        Tile(
            "Coldest room",
            number(total["min_indoor_c"]),
            "°C",
            f"{number(total['cold_kh'])} kelvin-hours under the bands, "
            f"{number(total['warm_kh'])} over",
            basis,
        ),
        Tile(
            "Highest load",
            number(total["loading"], ".0%").removesuffix("%"),
            "% of capacity",
            f"{number(fullest['peak_kw'])} of {fullest['capacity_kw']:,g} kW{where}"
            if fullest
            else "The load is not known",
            basis,
            alarming=bool(total["overload_minutes"]),
        ),
        Tile(
            "Saved on energy and peak",
            number(saved, ",.0f" if abs(saved or 0) >= 100 else ",.2f"),
            config.site.currency,
            f"{share} the cost on thermostats{part}" if compared else "Too little data to compare",
            "simulated",
        ),
    ]


def over(rule: Callable[[list[float]], float], values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return rule(known) if known else None


def grouped(days: Iterable[_Day], key: str) -> dict[str, list[_Day]]:
    groups = defaultdict(list)
    for day in days:
        groups[getattr(day, key)].append(day)
    return dict(sorted(groups.items()))
