"""What a transformer or the feeder head carried, and what its peaks are charged."""

from collections.abc import Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from hpd.core.arrays import Floats, finite
from hpd.core.series import coverage
from hpd.core.timegrid import MINUTE, Grid
from hpd.domain.billing import PeakCharge
from hpd.domain.feeder import MeteredPoint
from hpd.domain.outcomes import Basis, Delivered, HeadOutcome, ZoneOutcome, common_basis
from hpd.settlement.day_record import ENOUGH_COVERAGE

_ROUNDING_KW = 1e-6


def is_covered(load_kw: Floats) -> bool:
    return bool(load_kw.size) and coverage(load_kw) >= ENOUGH_COVERAGE


def minutes_over(load_kw: Floats, limit_kw: Floats | float, grid: Grid) -> float | None:
    """One reading proves an overload, but it takes enough of them to say that there was none."""
    minutes = float((load_kw - limit_kw > _ROUNDING_KW).sum() * grid.step_s / MINUTE)
    return minutes if minutes or is_covered(load_kw) else None


def highest_kw(load_kw: Floats, limit_kw: Floats | float = np.inf) -> float | None:
    """If enough of the load is known, or any of it is above the limit."""
    is_over = (load_kw - limit_kw > _ROUNDING_KW).any()
    return float(np.nanmax(load_kw)) if is_over or is_covered(load_kw) else None


def billed_peak_kw(
    point: MeteredPoint, load_kw: Floats, limit_kw: Floats, grid: Grid, timezone: ZoneInfo
) -> float | None:
    """Given with the day's peak. Towards a month's peak, whatever is known of a day counts."""
    charge = point.peak_charge
    adds_to_month = charge.period == "month" and np.isfinite(load_kw).any()
    is_known = adds_to_month or highest_kw(load_kw, limit_kw) is not None
    return charge.peak_kw(load_kw, grid, timezone) if is_known else None


def head_outcome_of(
    head: MeteredPoint, zones: Sequence[ZoneOutcome], limit_kw: Floats, timezone: ZoneInfo
) -> HeadOutcome:
    """From all its zones' outcomes of one day. Its peak is yet to be charged for."""
    zones_kw, grid = np.array([zone.feeder_kw for zone in zones]), zones[0].grid
    whole_kw, least_kw = zones_kw.sum(axis=0), _least_sum_kw(zones_kw)
    load_kw = np.where(least_kw - limit_kw > _ROUNDING_KW, least_kw, whole_kw)
    return HeadOutcome(
        day=zones[0].day,
        basis=common_basis(zone.basis for zone in zones),
        coverage=coverage(whole_kw),
        capacity_kw=head.capacity_kw,
        peak_kw=highest_kw(load_kw, limit_kw),
        billed_peak_kw=billed_peak_kw(head, load_kw, limit_kw, grid, timezone),
        peak_cost=None,
        overload_minutes=minutes_over(load_kw, limit_kw, grid),
    )


def _least_sum_kw(zones_kw: Floats) -> Floats:
    """A zone whose load is missing draws nothing, or exports the most that it did that day."""
    lowest_kw = np.fmin.reduce(zones_kw, axis=1, initial=0, keepdims=True)
    return np.asarray(np.where(np.isnan(zones_kw), lowest_kw, zones_kw).sum(axis=0))


def charges(charge: PeakCharge, peaks_kw: Sequence[float | None]) -> list[float | None]:
    """What each day of one billing period adds to its bill."""
    before_kw = np.fmax.accumulate(np.array([0, *peaks_kw], np.float64)).tolist()
    pairs = zip(peaks_kw, before_kw, strict=False)
    return [None if kw is None else charge.cost(kw, paid_kw) for kw, paid_kw in pairs]


def charged(charge: PeakCharge, days: Sequence[ZoneOutcome]) -> list[ZoneOutcome]:
    """The days of one billing period, with what each adds to its bill and to the thermostats'.

    On a day with no baseline the thermostats are taken to have had the real peak, so no later day
    can claim that peak as saved. Such a day has a thermostats' peak cost only if that is less than
    its own: it then takes back what earlier days had saved.
    """
    own = charges(charge, [day.billed_peak_kw for day in days])
    alone = charges(
        charge,
        [d.thermostat_billed_peak_kw if _has_baseline(d) else d.billed_peak_kw for d in days],
    )
    return [
        replace(
            day,
            peak_cost=cost,
            thermostat_peak_cost=alone_cost
            if _has_baseline(day) or (alone_cost or 0) < (cost or 0)
            else None,
        )
        for day, cost, alone_cost in zip(days, own, alone, strict=True)
    ]


def _has_baseline(day: ZoneOutcome) -> bool:
    return day.thermostat_billed_peak_kw is not None and day.thermostat_cost is not None


def delivered_of(
    load_kw: Floats, expected_kw: Floats, grid: Grid, limit_kw: float, basis: Basis
) -> Delivered:
    has_mean, under_kw = is_covered(load_kw), (expected_kw - load_kw)[np.isfinite(load_kw)]
    return Delivered(
        basis=basis,
        coverage=coverage(load_kw) if grid.slots else 0,
        mean_kw=float(np.nanmean(load_kw)) if has_mean else None,
        max_kw=highest_kw(load_kw, limit_kw),
        over_minutes=minutes_over(load_kw, limit_kw, grid),
        delivered_kw=finite(under_kw.mean()) if has_mean else None,
    )
