"""What a transformer or the feeder head carried, and what its peaks are charged."""

from collections.abc import Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from hpd.arrays import Floats, finite
from hpd.billing import PeakCharge
from hpd.feeder import MeteredPoint
from hpd.outcomes import Basis, Delivered, HeadOutcome, ZoneOutcome, common_basis
from hpd.series import coverage
from hpd.settlement.day_record import ENOUGH_COVERAGE
from hpd.timegrid import MINUTE, Grid


def highest_kw(load_kw: Floats) -> float | None:
    return float(np.nanmax(load_kw)) if coverage(load_kw) >= ENOUGH_COVERAGE else None


def billed_peak_kw(
    point: MeteredPoint, load_kw: Floats, grid: Grid, timezone: ZoneInfo
) -> float | None:
    is_known = coverage(load_kw) >= ENOUGH_COVERAGE
    return point.peak_charge.peak_kw(load_kw, grid, timezone) if is_known else None


def minutes_over(excess_kw: Floats, grid: Grid) -> float:
    return float((excess_kw > 1e-6).sum() * grid.step_s / MINUTE)


def head_outcome_of(
    head: MeteredPoint, zones: Sequence[ZoneOutcome], limit_kw: Floats, timezone: ZoneInfo
) -> HeadOutcome:
    """From all its zones' outcomes of one day. Its peak is yet to be charged for."""
    load_kw, grid = np.sum([zone.feeder_kw for zone in zones], axis=0), zones[0].grid
    peak_kw = highest_kw(load_kw)
    return HeadOutcome(
        day=zones[0].day,
        basis=common_basis(zone.basis for zone in zones),
        coverage=coverage(load_kw),
        capacity_kw=head.capacity_kw,
        peak_kw=peak_kw,
        billed_peak_kw=billed_peak_kw(head, load_kw, grid, timezone),
        peak_cost=None,
        overload_minutes=None if peak_kw is None else minutes_over(load_kw - limit_kw, grid),
    )


def charges(charge: PeakCharge, peaks_kw: Sequence[float | None]) -> list[float | None]:
    """What each day of one billing period adds to its bill."""
    before_kw = np.fmax.accumulate(np.array([0, *peaks_kw], np.float64)).tolist()
    pairs = zip(peaks_kw, before_kw, strict=False)
    return [None if kw is None else charge.cost(kw, paid_kw) for kw, paid_kw in pairs]


def charged(charge: PeakCharge, days: Sequence[ZoneOutcome]) -> list[ZoneOutcome]:
    own = charges(charge, [day.billed_peak_kw for day in days])
    alone = charges(charge, [day.thermostat_billed_peak_kw for day in days])
    return [
        replace(day, peak_cost=cost, thermostat_peak_cost=alone_cost)
        for day, cost, alone_cost in zip(days, own, alone, strict=True)
    ]


def delivered_of(
    load_kw: Floats, expected_kw: Floats, grid: Grid, limit_kw: float, basis: Basis
) -> Delivered:
    share = coverage(load_kw) if grid.slots else 0
    if share < ENOUGH_COVERAGE:
        return Delivered(
            basis=basis,
            coverage=share,
            mean_kw=None,
            max_kw=None,
            over_minutes=None,
            delivered_kw=None,
        )
    return Delivered(
        basis=basis,
        coverage=share,
        mean_kw=float(np.nanmean(load_kw)),
        max_kw=float(np.nanmax(load_kw)),
        over_minutes=minutes_over(load_kw - limit_kw, grid),
        delivered_kw=finite((expected_kw - load_kw)[np.isfinite(load_kw)].mean()),
    )
