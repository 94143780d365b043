"""Add up a finished day, from measurements where there are enough and simulation where not."""

import numpy as np

from hpd.core.arrays import Floats, finite
from hpd.core.errors import some
from hpd.core.series import coverage, first_known
from hpd.domain.billing import price_with_export
from hpd.domain.outcomes import Basis, HouseOutcome, ZoneOutcome, comfort_of, common_basis, worst_of
from hpd.domain.plans import Note
from hpd.settlement.baseline import Baseline
from hpd.settlement.day_record import ENOUGH_COVERAGE, DayRecord
from hpd.settlement.loading import billed_peak_kw, highest_kw, is_covered, minutes_over
from hpd.thermal.operation import RUNNING_DUTY

_COLD_ALERT_KH = 1.0


def outcome_of(day: DayRecord, baseline: Baseline) -> ZoneOutcome | None:
    """None if nothing is known of the day. Its peaks are yet to be charged for."""
    power_kw = first_known([day.measured_kw, day.modelled.power_kw])
    pumps_kw = power_kw.sum(axis=0)
    feeder_kw = first_known([day.metered_kw, day.net_load_kw + pumps_kw])

    def prices_at(drawn_kw: Floats) -> Floats:
        export = np.nan if day.export_price_per_kwh is None else day.export_price_per_kwh
        return price_with_export(day.price_per_kwh, export, feeder_kw - pumps_kw, drawn_kw)

    prices, alone_kw = prices_at(pumps_kw), pumps_kw + baseline.extra_kw
    houses = tuple(_house_outcome(day, row, own, prices) for row, own in enumerate(power_kw))
    comfort = worst_of([house.comfort for house in houses])
    if comfort.comfort_rate is None and np.isnan(feeder_kw).all() and np.isnan(power_kw).all():
        return None

    bases = {house.basis for house in houses}
    if np.isfinite(day.metered_kw).any() and not day.is_simulated:
        bases.add("measured")
    peak_kw, thermostat_kw = highest_kw(feeder_kw, day.limit_kw), feeder_kw + baseline.extra_kw
    over_kw = np.maximum(feeder_kw - day.limit_kw, 0)
    hours = day.grid.slot_hours
    cost, export_limit_kw = _total([house.cost for house in houses]), day.zone.export_limit_kw
    extra_cost = (
        alone_kw @ prices_at(alone_kw) - pumps_kw @ prices
    ) * hours + baseline.owed_kwh * prices.mean()
    return ZoneOutcome(
        zone=day.zone.id,
        day=day.day,
        grid=day.grid,
        basis=common_basis(bases),
        coverage=min(coverage(feeder_kw), float(np.mean([h.coverage for h in houses]))),
        comfort=comfort,
        capacity_kw=day.zone.capacity_kw,
        peak_kw=peak_kw,
        overload_minutes=minutes_over(feeder_kw, day.limit_kw, day.grid),
        overload_kwh=None if peak_kw is None else float(np.nansum(over_kw) * hours),
        energy_kwh=_total([house.energy_kwh for house in houses]),
        cost=cost,
        billed_peak_kw=billed_peak_kw(day.zone, feeder_kw, day.limit_kw, day.grid, day.timezone),
        peak_cost=None,
        export_kwh=float(np.nansum(np.maximum(-feeder_kw, 0)) * hours)
        if is_covered(feeder_kw)
        else None,
        over_export_minutes=minutes_over(-feeder_kw, export_limit_kw, day.grid)
        if export_limit_kw is not None
        else None,
        mean_outdoor_c=finite(day.weather.outdoor_c.mean())
        if day.weather_coverage >= ENOUGH_COVERAGE
        else None,
        thermostat_peak_kw=highest_kw(thermostat_kw),
        thermostat_billed_peak_kw=day.zone.peak_charge.peak_kw(
            thermostat_kw, day.grid, day.timezone
        )
        if is_covered(thermostat_kw)
        else None,
        thermostat_peak_cost=None,
        thermostat_cost=None if cost is None else finite(cost + extra_cost),
        feeder_kw=feeder_kw,
        houses=houses,
    )


def findings_of(outcome: ZoneOutcome) -> list[Note]:
    notes = []
    if cold := [h for h in outcome.houses if (h.comfort.cold_kh or 0) > _COLD_ALERT_KH]:
        message = f"Over {_COLD_ALERT_KH:g} kelvin-hour under the band ({outcome.basis})"
        notes.append(Note("was_cold", f"{message}: {some(house.house for house in cold)}."))
    if outcome.overload_minutes:
        message = (
            f"Above capacity for {outcome.overload_minutes:g} minutes, "
            f"at up to {outcome.peak_kw:.1f} kW ({outcome.basis})."
        )
        if not is_covered(outcome.feeder_kw):
            message += f" The load is known for only {coverage(outcome.feeder_kw):.0%} of the day."
        notes.append(Note("was_overloaded", message))
    if outcome.over_export_minutes:
        message = f"Reverse flow was above its limit for {outcome.over_export_minutes:g} minutes"
        notes.append(Note("was_over_export_limit", f"{message} ({outcome.basis})."))
    return notes


def _house_outcome(day: DayRecord, row: int, power_kw: Floats, prices: Floats) -> HouseOutcome:
    shares = [coverage(day.measured_c[row]), coverage(day.measured_kw[row])]
    indoor_c = day.measured_c[row]
    if shares[0] < ENOUGH_COVERAGE:
        indoor_c = first_known([indoor_c, day.modelled.indoor_c[row, 1:]])
    basis: Basis = "mixed" if any(shares) else "simulated"
    if min(shares) >= ENOUGH_COVERAGE:
        basis = "measured"
    if basis == "simulated":
        shares = [day.weather_coverage, coverage(power_kw)]

    hours = day.grid.slot_hours
    energy_kwh = power_kw * hours
    on = np.append(day.before_kw[row], power_kw) >= RUNNING_DUTY * day.fleet.power_kw[row]
    return HouseOutcome(
        house=day.zone.houses[row].id,
        basis="simulated" if day.is_simulated else basis,
        coverage=min(share for share in shares if share) if any(shares) else 0,
        comfort=comfort_of(indoor_c, day.band.min_c[row], day.band.max_c[row], hours),
        energy_kwh=finite(energy_kwh.sum()),
        cost=finite(float(energy_kwh @ prices)),
        starts=int((on[1:] & ~on[:-1]).sum()) if np.isfinite(power_kw).all() else None,
        indoor_c=indoor_c,
    )


def _total(values: list[float | None]) -> float | None:
    return finite(np.array(values, dtype=np.float64).sum())
