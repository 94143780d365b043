"""Turn a schedule into a plan: predicted temperatures, named shortfalls, and the past kept."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpd.arrays import Bools, Floats
from hpd.feeder import Band, Zone
from hpd.planner.problem import Solution
from hpd.plans import HousePlan, Note, Plan
from hpd.scheduling.horizon import Horizon
from hpd.scheduling.margins import Margins
from hpd.scheduling.zone_inputs import ZoneInputs

_WORTH_NAMING_K = 0.1
_WORTH_NAMING_KW = 0.01


def thermostat_plan(
    zone: Zone, horizon: Horizon, band: Band, versions: list[int], limit_kw: Floats
) -> Plan:
    """The plan that needs no forecast: every house follows its own thermostat."""
    grid = horizon.published
    unknown, day = np.full(grid.slots, np.nan), slice(grid.slots)
    houses = [
        HousePlan.on_thermostat(house, grid.slots, min_c[day], max_c[day], version)
        for house, min_c, max_c, version in zip(zone.house_ids, *band, versions, strict=True)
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
        export_price_per_kwh=unknown,
        limit_kw=limit_kw[day],
        head_share_kw=np.full(grid.slots, np.inf),
        head_peak_share_kw=np.full(grid.slots, np.inf),
        houses=tuple(houses),
    )


def build_plan(
    inputs: ZoneInputs,
    margins: Margins,
    solution: Solution | None = None,
    no_saving: Bools | None = None,
) -> Plan:
    """The plan for a solution; with none, what the houses will do on their thermostats."""
    zone = inputs.zone
    blank = thermostat_plan(
        zone, inputs.horizon, inputs.band, inputs.versions, inputs.terms.limit_kw
    )
    command, slots = inputs.command(solution), blank.grid.slots
    controlled = inputs.controlled & bool(solution)
    notes, left_alone = [*inputs.notes, *margins.notes], dict(inputs.left_alone)
    if no_saving is not None and no_saving.any():
        command[no_saving], controlled[no_saving] = np.nan, False
        left_alone |= {zone.houses[row].id: "no_saving" for row in np.flatnonzero(no_saving)}
        message = (
            f"Switching would not pay, so these follow their thermostats: {zone.names(no_saving)}."
        )
        notes.append(Note("no_saving", message))
    free, trace = np.isnan(command), inputs.predict(command)
    on = np.where(free, trace.on, command == 1)[:, :slots]
    _, full_kw = inputs.output.at(trace.tank_c[:, :-1])
    power_kw = np.where(free, trace.power_kw, (command == 1) * full_kw)
    houses = [
        replace(
            house,
            controlled=bool(controlled[row]),
            left_alone=left_alone.get(house.house),
            on=on[row],
            free=free[row, :slots],
            indoor_c=trace.indoor_c[row, : slots + 1],
            tank_c=trace.tank_c[row, : slots + 1].round(1),
            model_margin_k=float(margins.model_cold_k[row, :slots].max()),
        )
        for row, house in enumerate(blank.houses)
    ]
    plan = replace(
        blank,
        outdoor_c=_rounded(inputs.outdoor_c.value[:slots], 16),
        net_load_kw=inputs.net_load_kw.value[:slots],
        power_margin_kw=margins.power_kw[:slots],
        heat_pumps_kw=_rounded(power_kw.sum(axis=0)[:slots], 256),
        price_per_kwh=inputs.price_per_kwh[:slots],
        export_price_per_kwh=np.full(slots, inputs.export_price_per_kwh, np.float64),
        houses=tuple(houses),
    )
    if solution:
        notes += _overload(plan, solution) + _shortfalls(inputs, margins, solution, controlled)
    return replace(plan, notes=(*notes, *_over_export_limit(plan, zone.export_limit_kw)))


def with_the_past(previous: Plan | None, plan: Plan) -> Plan:
    """Repeat the slots of ``previous`` that are over, unless its day was cut up differently."""
    if previous is None:
        return plan
    past = previous.grid.next_edge(plan.grid.start)
    fits = previous.grid.part(past, previous.grid.slots) == plan.grid
    if not (past and fits and np.isfinite(previous.peak_kw)):
        return plan
    before = {house.house: house for house in previous.houses}

    def joined(old: object, new: object) -> dict[str, Any]:
        curves = {name: value for name, value in vars(new).items() if isinstance(value, np.ndarray)}
        return {name: np.concatenate([getattr(old, name)[:past], curves[name]]) for name in curves}

    def continued(new: HousePlan) -> HousePlan:
        band_c = new.comfort_min_c[0], new.comfort_max_c[0]
        old = before.get(new.house) or HousePlan.on_thermostat(new.house, past, *band_c)
        since = old.controlled_from if old.controlled else past
        return replace(new, controlled_from=since, **joined(old, new))

    houses = tuple(map(continued, plan.houses))
    return replace(plan, grid=previous.grid, houses=houses, **joined(previous, plan))


def _rounded(values: Floats, parts: int) -> Floats:
    """To a binary fraction, which the database packs into a quarter of the space or less."""
    return np.round(values * parts) / parts


def _overload(plan: Plan, solution: Solution) -> list[Note]:
    overload_kw = solution.load_at_least(plan.unscheduled_kw)[: plan.grid.slots] - plan.limit_kw
    if not (over := overload_kw > _WORTH_NAMING_KW).any():
        return []
    message = (
        f"Load, with its margin, is up to {overload_kw.max():.1f} kW above the limit of "
        f"{plan.limit_kw[overload_kw.argmax()]:g} kW, "
        f"for {over.sum() * plan.grid.step_s // 60} minutes."
    )
    return [Note("overload", message)]


def _over_export_limit(plan: Plan, limit_kw: float | None) -> list[Note]:
    export_kw = -plan.feeder_kw
    if limit_kw is None or not (over := export_kw > limit_kw + _WORTH_NAMING_KW).any():
        return []
    message = (
        f"Reverse flow is up to {export_kw.max():.1f} kW, and above its limit of {limit_kw:g} kW "
        f"for {over.sum() * plan.grid.step_s // 60} minutes."
    )
    return [Note("over_export_limit", message)]


def _shortfalls(
    inputs: ZoneInputs, margins: Margins, solution: Solution, scheduled: Bools
) -> list[Note]:
    grid, controlled, notes = inputs.horizon.published, inputs.controlled, []

    def worst(shortfall_k: Floats, model_k: Floats | None = None) -> Floats:
        beyond_k = shortfall_k if model_k is None else shortfall_k - model_k[controlled]
        by_house = np.zeros(len(controlled))
        by_house[controlled] = beyond_k[:, : grid.slots].max(axis=1)
        return by_house * scheduled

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
