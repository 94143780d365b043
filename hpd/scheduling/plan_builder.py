"""Turn a schedule into a plan: predicted temperatures, named shortfalls, and the past kept."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpd.arrays import Floats
from hpd.feeder import Band, Zone
from hpd.planner.problem import Solution
from hpd.plans import HousePlan, Note, Plan
from hpd.scheduling.horizon import Horizon
from hpd.scheduling.margins import Margins
from hpd.scheduling.zone_inputs import ZoneInputs

_WORTH_NAMING_K = 0.1
_WORTH_NAMING_KW = 0.01


def thermostat_plan(zone: Zone, horizon: Horizon, band: Band, versions: list[int]) -> Plan:
    """The plan that needs no forecast: every house follows its own thermostat."""
    grid = horizon.published
    unknown, unknown_c = np.full(grid.slots, np.nan), np.full(grid.slots + 1, np.nan)
    houses = [
        HousePlan(
            house=zone.houses[row].id,
            controlled=False,
            on=np.zeros(grid.slots, dtype=np.bool_),
            indoor_c=unknown_c,
            tank_c=unknown_c,
            comfort_min_c=band.min_c[row, : grid.slots],
            comfort_max_c=band.max_c[row, : grid.slots],
            model_margin_k=0,
            parameters_version=version,
        )
        for row, version in enumerate(versions)
    ]
    return Plan(
        zone=zone.id,
        day=horizon.day,
        revision=1,
        reason="scheduled",
        known_at=horizon.as_of,
        grid=grid,
        revised_from=grid.start,
        notes=(),
        capacity_kw=zone.capacity_kw,
        outdoor_c=unknown,
        net_load_kw=unknown,
        power_margin_kw=unknown,
        heat_pumps_kw=unknown,
        price_per_kwh=unknown,
        houses=tuple(houses),
    )


def build_plan(inputs: ZoneInputs, margins: Margins, solution: Solution | None = None) -> Plan:
    """The plan for a solution; with none, what the houses will do on their thermostats."""
    blank = thermostat_plan(inputs.zone, inputs.horizon, inputs.band, inputs.versions)
    controlled, slots = inputs.controlled & (solution is not None), blank.grid.slots
    command = np.full((len(controlled), inputs.horizon.grid.slots), np.nan)
    if solution:
        command[controlled] = solution.on
    trace = inputs.predict(command)
    on = np.where(controlled[:, None], command == 1, trace.on)[:, :slots]
    houses = [
        replace(
            house,
            controlled=bool(controlled[row]),
            on=on[row],
            indoor_c=trace.indoor_c[row, : slots + 1],
            tank_c=trace.tank_c[row, : slots + 1],
            model_margin_k=float(margins.model_cold_k[row, :slots].max()),
        )
        for row, house in enumerate(blank.houses)
    ]
    shortfalls = _shortfalls(inputs, margins, solution) if solution else []
    return replace(
        blank,
        notes=(*inputs.notes, *margins.notes, *shortfalls),
        outdoor_c=inputs.outdoor_c.value[:slots],
        net_load_kw=inputs.net_load_kw.value[:slots],
        power_margin_kw=margins.power_kw[:slots],
        heat_pumps_kw=inputs.fleet.power_kw @ on,
        price_per_kwh=inputs.price_per_kwh[:slots],
        houses=tuple(houses),
    )


def as_revision(previous: Plan | None, plan: Plan) -> Plan:
    """Make ``plan`` the next revision, which repeats the slots of ``previous`` that are past."""
    if previous is None:
        return plan
    plan = replace(plan, revision=previous.revision + 1)
    past = previous.grid.next_edge(plan.grid.start)
    before = {house.house: house for house in previous.houses}
    fits = previous.grid.step_s == plan.grid.step_s and all(h.house in before for h in plan.houses)
    if not (past and fits and previous.controls_any):
        return plan

    def joined(old: object, new: object) -> dict[str, Any]:
        curves = {name: value for name, value in vars(new).items() if isinstance(value, np.ndarray)}
        return {name: np.concatenate([getattr(old, name)[:past], curves[name]]) for name in curves}

    houses = tuple(replace(house, **joined(before[house.house], house)) for house in plan.houses)
    return replace(plan, grid=previous.grid, houses=houses, **joined(previous, plan))


def _shortfalls(inputs: ZoneInputs, margins: Margins, solution: Solution) -> list[Note]:
    grid, controlled, notes = inputs.horizon.published, inputs.controlled, []
    overload_kw = solution.overload_kw[: grid.slots]
    if overload_kw.max() > _WORTH_NAMING_KW:
        minutes = (overload_kw > _WORTH_NAMING_KW).sum() * grid.step_s // 60
        message = (
            f"Load, with its margin, is up to {overload_kw.max():.1f} kW above the capacity of "
            f"{inputs.zone.capacity_kw:g} kW, for {minutes} minutes."
        )
        notes.append(Note("overload", message))

    def worst(shortfall_k: Floats, model_k: Floats | None = None) -> Floats:
        beyond_k = shortfall_k if model_k is None else shortfall_k - model_k[controlled]
        by_house = np.zeros(len(controlled))
        by_house[controlled] = beyond_k[:, : grid.slots].max(axis=1)
        return by_house

    cold_k = worst(solution.cold_k, margins.model_cold_k)
    kinds = [
        ("cold_shortfall", cold_k, "may be up to {:.1f} K under their bands"),
        (
            "thin_cold_margin",
            worst(solution.cold_k) * (cold_k <= _WORTH_NAMING_K),
            "stay in their bands, but lack up to {:.1f} K of the margin for their models",
        ),
        (
            "warm_shortfall",
            worst(solution.warm_k, margins.model_warm_k),
            "may be up to {:.1f} K over their bands",
        ),
    ]
    for code, by_house, what in kinds:
        if (short := by_house > _WORTH_NAMING_K).any():
            houses = inputs.zone.names(short)
            notes.append(Note(code, f"These {what.format(by_house.max())}: {houses}."))
    if solution.hit_deadline:
        notes.append(Note("deadline", "The solver ran out of time; this is its best so far."))
    return notes
