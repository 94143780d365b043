"""The view of risk: how wrong the forecasts were, and how often that overran the margins."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.core.arrays import Floats
from hpd.core.quantities import DASH, MEASURED
from hpd.core.timegrid import days, midnight
from hpd.domain.plans import MarginKind
from hpd.forecasting.dro import METHODS_WITH_LEVEL
from hpd.report.axes import calendar_axis, number_axis
from hpd.report.charts import Chart, Layer, level
from hpd.report.tables import Column, Table
from hpd.report.view import Block, Tile, View
from hpd.report.words import count, days_text, number, short_day
from hpd.store.realised_errors import SITE, ErrorKind
from hpd.store.summaries import MarginDay, Period, read_errors, read_margins

KINDS: dict[MarginKind, str] = {
    "cold": "Cold margin",
    "warm": "Warm margin",
    "power": "Power margin",
}
_USUAL_LEADS_H = range(28)
_MEASURED = MEASURED, "load minus pv", "feeder minus heat pumps"
_BINS = 36
_CURVE_POINTS = 240


class Exceedance(NamedTuple):
    """How one margin fared, under one method and risk level."""

    zone: str
    kind: MarginKind
    method: str
    risk: float | None
    days: int
    hours: int
    exceeded: int
    mean_margin: float

    @property
    def share(self) -> float:
        return self.exceeded / self.hours

    @property
    def is_over(self) -> bool:
        return self.risk is not None and self.share > self.risk


def exceedances_of(scored: Sequence[MarginDay]) -> list[Exceedance]:
    """A change of method or level starts a new record. The latest comes last."""
    groups = defaultdict(list)
    for day in scored:
        risk = day.risk if day.method in METHODS_WITH_LEVEL else None
        groups[day.zone, day.kind, day.method, risk].append(day)
    records = []
    for key, own in sorted(groups.items(), key=lambda group: (*group[0][:2], group[1][-1].day)):
        hours, exceeded = sum(day.hours for day in own), sum(day.exceeded for day in own)
        mean = sum(day.mean_margin * day.hours for day in own) / hours
        records.append(Exceedance(*key, len(own), hours, exceeded, mean))
    return records


def exceedance_table(config: Config, records: Sequence[Exceedance], title: str) -> Table:
    def verdict(record: Exceedance) -> str:
        if record.risk is None:
            return "no level to hold it to"
        early = ", but few days" if record.days < config.risk.min_days else ""
        return ("above the level" if record.is_over else "within the level") + early

    columns = [
        Column("zone", "Zone"),
        Column("name", "Margin"),
        Column("method", "Method"),
        Column("size", "Mean size"),
        Column("hours", "Hours scored", ",d"),
        Column("exceeded", "Exceeded", ",d"),
        Column("share", "Share", ".1%"),
        Column("risk", "Risk level", ".1%"),
        Column("verdict", "Verdict", alarming=lambda text: text.startswith("above")),
    ]
    rows = [
        r._asdict()
        | {"name": KINDS[r.kind], "size": _size(r), "share": r.share, "verdict": verdict(r)}
        for r in records
    ]
    caption = (
        "The level is a ceiling, not a target. A forecast errs for hours on end, so over a few "
        "days the share swings widely."
    )
    return Table(title, columns, rows, caption)


def risk_view(
    connection: Connection, config: Config, zone: str, period: Period, scored: Sequence[MarginDay]
) -> View:
    own = [day for day in scored if day.zone == zone]
    histograms = [
        _histogram(connection, config, zone, period.last, quantity)
        for quantity in ("outdoor_temp_c", "net_load_kw")
    ]
    lead = f"Zone {zone}. {days_text(period)}."
    if not own and all(chart.is_empty for chart in histograms):
        advice = "They come as days are settled, or from `hpd backfill` or `hpd import`."
        return View("Risk", lead, empty=f"There are no forecast errors yet. {advice}")
    records = exceedances_of(own)
    latest = {record.kind: record for record in records}
    blocks: list[Block] = [*histograms]
    if own:
        blocks += [
            _running_shares(period, own, records),
            exceedance_table(config, records, "Margins"),
        ]
    return View("Risk", lead, tiles=[_tile(k, latest.get(k)) for k in KINDS], blocks=blocks)


def density(errors: Floats, bandwidth: float, at: Floats) -> Floats:
    """The Gaussian kernel density estimate."""
    z = (at[:, None] - errors) / bandwidth
    return np.asarray(np.exp(-(z**2) / 2).mean(axis=1) / (bandwidth * np.sqrt(2 * np.pi)))


def _tile(kind: MarginKind, record: Exceedance | None) -> Tile:
    label = f"{KINDS[kind]} exceeded"
    if record is None:
        return Tile(label, DASH, detail="No planned hour has been scored yet")
    allowed = "" if record.risk is None else f"; the risk level allows {100 * record.risk:g}%"
    detail = f"{record.exceeded:,} of {count(record.hours, 'hour')}{allowed}"
    return Tile(label, number(100 * record.share), "%", detail, alarming=record.is_over)


def _size(record: Exceedance) -> str:
    return f"{number(record.mean_margin, ',.2f')} {'kW' if record.kind == 'power' else 'K'}"


def _histogram(
    connection: Connection, config: Config, zone: str, last: date, quantity: ErrorKind
) -> Chart:
    """The errors that margins are drawn from, pooled over the lead times of the last plan."""
    risk = config.risk
    sides: dict[MarginKind, int] = {"cold": -1, "warm": 1}
    title, unit, owner, bandwidth = "Outdoor temperature", "K", SITE, risk.temperature.bandwidth_k
    if quantity == "net_load_kw":
        title, unit, owner, bandwidth = "Net load", "kW", zone, risk.power.bandwidth_kw
        sides = {"power": 1}
    leads_h, spans = _USUAL_LEADS_H, []
    for kind, sign in sides.items():
        if (found := read_margins(connection, zone, kind, last)) and found[1].size:
            day, lead_h, sizes = found
            leads_h = range(int(lead_h.min()), int(lead_h.max()) + 1)
            ends = sign * sizes.min(), sign * sizes.max()
            spans.append(Layer("span", kind, f"{KINDS[kind]}s, {short_day(day)}", ends))
    window = Period(last - timedelta(days=risk.window_days - 1), last)
    times = range(midnight(window.first, config.timezone), config.grid(last).end)
    errors, sources = read_errors(connection, quantity, owner, times, leads_h)

    reach = np.concatenate([errors, *(span.x for span in spans)])
    x = number_axis(reach, least_span=8 * bandwidth, steps=8, title=f"Actual − forecast, {unit}")
    layers, caption = [], ""
    if errors.size:
        counts, edges = np.histogram(errors.clip(x.low, x.high), _BINS, (x.low, x.high))
        at = np.linspace(x.low, x.high, _CURVE_POINTS)
        curve = density(errors, bandwidth, at) * errors.size * (edges[1] - edges[0])
        layers = [
            Layer("bars", "errors", "Errors", edges, counts),
            Layer("line", "density", f"KDE, h = {bandwidth:g} {unit}", at, curve),
        ]
        caption = (
            f"{count(errors.size, 'error')} from the {risk.window_days} days to {short_day(last)}, "
            f"{leads_h[0]} to {leads_h[-1]} h ahead. Each hour of a plan has its own margin."
        )
        if models := [source for source in sources if source not in _MEASURED]:
            caption += f" Actual values include some from {', '.join(models)}, not measured."
    return Chart(f"{title} errors", "hours", x, [*spans, *layers], caption, half=True)


def _running_shares(
    period: Period, own: Sequence[MarginDay], records: Sequence[Exceedance]
) -> Chart:
    x, layers = calendar_axis(period), []
    ordinals = [day.toordinal() for day in days(*period)]
    for kind, label in KINDS.items():
        totals = np.zeros((2, period.days))
        for day in own:
            if day.kind == kind:
                totals[:, (day.day - period.first).days] += day.exceeded, day.hours
        exceeded, hours = totals.cumsum(axis=1)
        share = 100 * exceeded / np.where(totals[1] > 0, hours, np.nan)
        layers.append(Layer("line", kind, label, ordinals, share))
    for risk in sorted({record.risk for record in records if record.risk}):
        layers.append(level("limit", f"Risk level {100 * risk:g}%", x, 100 * risk))
    unit = "% of the hours so far"
    return Chart("How often each margin was exceeded", unit, x, layers, least_span=1)
