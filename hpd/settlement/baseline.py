"""What the same houses would have drawn on room thermostats. Always simulated.

A simulated day cannot be held against a measured one: the model's own error would pass for a
saving. So the thermostats run in the same model plus all by which the real day differed from it.
A house that really was on its thermostat is its own baseline.
"""

from dataclasses import dataclass

import numpy as np

from hpd.core.arrays import Floats
from hpd.core.series import first_known
from hpd.domain.feeder import output_of
from hpd.domain.outcomes import ThermostatEnd
from hpd.settlement.day_record import ENOUGH_COVERAGE, DayRecord
from hpd.thermal.model import NODES, State, exact_step, settled_nodes_c
from hpd.thermal.operation import Operation, Thermostat


@dataclass(frozen=True)
class Baseline:
    extra_kw: Floats  # per slot, beyond what the heat pumps really drew
    owed_kwh: float  # of electricity, to end the day with as much heat gained as the real houses
    end: ThermostatEnd


def on_thermostats(day: DayRecord, thermostat: Thermostat, day_before: ThermostatEnd) -> Baseline:
    """Had they been left alone all along, and not just on this day."""
    real, fleet, chosen, ids = day.modelled, day.fleet, day.was_commanded, day.zone.house_ids
    if not chosen.any():
        return Baseline(np.zeros(day.grid.slots), 0, {})
    if np.isnan(real.nodes_c[chosen]).any() or day.weather_coverage < ENOUGH_COVERAGE:
        return Baseline(np.full(day.grid.slots, np.nan), 0, {})

    output, step = (
        output_of(day.zone.houses, day.weather.outdoor_c),
        exact_step(fleet, day.grid.slot_hours),
    )
    heat_kw, power_kw = output.at(real.tank_c[:, :-1])
    expected_c = real.nodes_c[:, :-1] @ step.carry.mT + step.driven(
        day.weather.inputs(fleet, real.duty * heat_kw)
    )
    unexplained_k = np.pad(real.nodes_c[:, 1:] - expected_c, [(0, 0), (1, 0), (0, 0)])
    began = np.array([_lead(day_before.get(h), real.nodes_c[row, 0]) for row, h in enumerate(ids)])
    calling = first_known([began[:, -1], real.duty[:, 0]]) > 0.5
    trace = Operation(
        fleet,
        State(real.nodes_c[:, 0] + began[:, :-1], calling, np.full(len(ids), np.inf)),
        thermostat=thermostat,
        output=output,
        inputs=day.weather.inputs(fleet),
        slot_hours=day.grid.slot_hours,
    ).run(np.full(real.duty.shape, np.nan), lambda edge, nodes_c: nodes_c + unexplained_k[:, edge])

    lead_k = trace.nodes_c[:, -1] - real.nodes_c[:, -1]
    lost_kwh = (fleet.capacities_kwh_per_k * (began[:, :-1] - lead_k)).sum(axis=1)
    ends = np.column_stack([lead_k, trace.on[:, -1]]).round(2).tolist()
    return Baseline(
        extra_kw=(trace.power_kw - real.power_kw)[chosen].sum(axis=0),
        owed_kwh=float((lost_kwh * (power_kw / heat_kw).mean(axis=1))[chosen].sum()),
        end={house: end for house, end, mine in zip(ids, ends, chosen, strict=True) if mine},
    )


def _lead(end: list[float] | None, real_c: Floats) -> Floats:
    """How much warmer than the real house each node begins, and whether it calls for heat."""
    if end is None:
        return np.append(np.zeros(len(NODES)), np.nan)
    if len(end) > len(NODES):
        return np.array(end)
    indoor_c, tank_c, calling = np.array(end)  # as the release 11d5c5e stored them
    return np.append(settled_nodes_c(indoor_c, tank_c) - real_c, calling)
