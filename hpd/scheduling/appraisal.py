"""Is a schedule worth having: better than the thermostats, and than the plan that it replaces?"""

import numpy as np

from hpd.arrays import Bools, Floats
from hpd.planner.problem import Problem, Solution
from hpd.plans import Plan
from hpd.scheduling.margins import Margins, with_thermostats_kw
from hpd.scheduling.zone_inputs import ZoneInputs
from hpd.thermal.model import INDOOR, exact_step
from hpd.thermal.operation import Trace

_WORTH_A_REVISION = 0.01  # of the cost of the rest of the day, with its peak
_PAST_MIDNIGHT_HOURS = 4
_TIE = 1e-6
_MILD_DUTY = 0.05


def not_worth_switching(
    inputs: ZoneInputs, margins: Margins, problem: Problem, found: Solution, previous: Plan | None
) -> Bools:
    """The houses that would do as well on their own controllers: all together, or one by one.

    That is asked of modulating heat pumps, and of any on a mild day. A fixed-speed one that has
    real work to do runs at times that no model can tell, so its peak cannot be compared.
    Within a day, houses are only ever taken back: handing one over would put its peak at risk.
    """
    slots, chosen = inputs.horizon.grid.slots, inputs.controlled
    may_leave = chosen.copy()
    may_leave[chosen] = found.on.mean(axis=1) < _MILD_DUTY
    may_leave |= chosen & inputs.thermostat.modulates
    if previous and inputs.horizon.first:
        may_leave &= previous.by_house(inputs.zone.house_ids, "controlled") != 1
    if not may_leave.any():
        return may_leave
    planned, own = inputs.predict(inputs.command(found)), inputs.predict(inputs.command(None))
    planned_cost, own_cost = (_by_house(inputs, problem, t, slots, 0) for t in (planned, own))

    def total(alone: Bools) -> float:
        load_kw = with_thermostats_kw(inputs, margins, alone | ~chosen)
        load_kw += planned.power_kw[chosen & ~alone].sum(axis=0)
        houses = np.where(alone, own_cost, planned_cost)[chosen].sum()
        return _load_cost(problem, load_kw) + _overload_cost(problem, load_kw) + float(houses)

    alone = np.zeros_like(chosen)
    best = total(alone)
    for row in np.flatnonzero(may_leave & (own_cost <= planned_cost + _TIE)):
        alone[row] = True
        if (cost := total(alone)) <= best + _TIE:
            best = cost
        else:
            alone[row] = False
    return may_leave if total(may_leave) <= best + _TIE else alone


def is_worth_a_revision(
    inputs: ZoneInputs, problem: Problem, old: Plan, new: Plan, found: Solution
) -> bool:
    """Price the rest of the day under each plan, from the state that the houses are in now.

    Both go on past midnight by the new schedule: a cold night is met in the evening.
    """
    if {p.house for p in old.houses if p.controlled} != {
        p.house for p in new.houses if p.controlled
    }:
        return True
    slots, weather, chosen = problem.day_slots, inputs.weather, inputs.controlled
    until = min(slots + round(_PAST_MIDNIGHT_HOURS / problem.slot_hours), found.on.shape[1])
    step, coasting = exact_step(problem.fleet, problem.slot_hours), weather.inputs(problem.fleet)
    caution_k = np.zeros(inputs.band.min_c.shape)
    caution_k[chosen] = problem.comfort_min_c - inputs.band.min_c[chosen]
    caution_k[chosen] += step.simulate(problem.start.nodes_c, coasting)[:, 1:, INDOOR]
    caution_k[chosen] -= problem.when_cold(0)[0]

    def total(plan: Plan) -> float:
        command, parts = inputs.command(found), {part.house: part for part in plan.houses}
        for row, house in enumerate(inputs.zone.house_ids):
            if house in parts and parts[house].controlled:
                command[row, :slots] = parts[house].duty[-slots:]
            else:
                command[row] = np.nan
        trace = inputs.predict(command)
        load_kw = problem.net_load_kw + trace.power_kw[chosen].sum(axis=0)
        houses = _by_house(inputs, problem, trace, until, caution_k)[chosen].sum()
        return _load_cost(problem, load_kw) + float(houses)

    before, after = total(old), total(new)
    # Most of a month's peak charge is the other days'.
    others_price = max(problem.peak_price_per_kw - inputs.terms.charge.daily_price_per_kw, 0)
    for_other_days = others_price * problem.peak_so_far_kw
    return before - after > _WORTH_A_REVISION * abs(after - for_other_days)


def _load_cost(problem: Problem, load_kw: Floats) -> float:
    """The day's peak and its surcharges."""
    surcharged = problem.surcharged(load_kw - problem.net_load_kw)[: problem.day_slots].sum()
    peak_kw, _ = problem.peaks_kw(load_kw)
    return float(problem.peak_price_per_kw * peak_kw + surcharged * problem.slot_hours)


def _overload_cost(problem: Problem, load_kw: Floats) -> float:
    over_kw = np.maximum(load_kw - problem.capacity_kw, 0)[: problem.day_slots]
    return float(problem.overload_price_per_kwh * over_kw.sum() * problem.slot_hours)


def _by_house(
    inputs: ZoneInputs, problem: Problem, trace: Trace, slots: int, caution_k: Floats | float
) -> Floats:
    """Energy, starts and discomfort over the first slots, less the worth of the heat left."""
    indoor_c, (heat_kw, power_kw) = trace.indoor_c[:, 1:], inputs.running_kw
    per_hour = trace.power_kw * problem.price_per_kwh
    cold_k, reserve_k = np.maximum(inputs.band.min_c + caution_k - indoor_c, 0), 0 * indoor_c
    reserve_k[inputs.controlled] = problem.reserve_k
    per_hour += problem.cold_cost(cold_k, np.clip(caution_k, 0, reserve_k))
    per_hour += problem.warm_price_per_kh * np.maximum(indoor_c - inputs.band.max_c, 0)
    starts = trace.on & ~np.column_stack([inputs.start.on, trace.on[:, :-1]])
    cost = (per_hour * problem.slot_hours + problem.start_cost * starts)[:, :slots].sum(axis=1)
    rise_k = trace.nodes_c[:, slots] - inputs.start.nodes_c
    stored_kwh = (inputs.fleet.capacities_kwh_per_k * rise_k).sum(axis=1)
    cheap_price = np.quantile(problem.price_per_kwh, 0.25)  # at which heat is usually bought
    return np.asarray(cost - stored_kwh * (power_kw / heat_kw).mean(axis=1) * cheap_price)
