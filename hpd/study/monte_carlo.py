"""Fixed schedules under many days of forecast errors at once.

The house is linear, so a room's temperature is that under the forecast plus its response to the
errors. That response is one matrix product for all the days, and the same for every schedule.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from hpd.arrays import Floats
from hpd.feeder import cop_of
from hpd.forecast import per_slot
from hpd.scheduling.problem_builder import Situation
from hpd.study.draws import ErrorDays
from hpd.thermal.model import INDOOR, exact_step
from hpd.thermal.operation import Trace

_TOLERANCE_K = 1e-9


@dataclass(frozen=True)
class Days:
    """What one schedule led to, one element for each day."""

    peak_kw: Floats
    feeder_energy_cost: Floats  # of the heat pumps and the net load
    comfort_rate: Floats  # of the worst house, (42)
    min_indoor_c: Floats


def live_through(day: Situation, traces: Sequence[Trace], errors: ErrorDays) -> list[Days]:
    """Each of ``traces`` is a run under the forecast, whose heat pumps are switched just so."""
    grid = day.horizon.grid
    comfort_rate, min_indoor_c = _comfort(day, traces, per_slot(errors.outdoor_k, grid))
    net_load_kw = day.outlook.net_load_kw + per_slot(errors.net_load_kw, grid)
    feeders_kw = (net_load_kw + day.fleet.power_kw @ trace.duty for trace in traces)
    return [
        Days(kw.max(axis=1), kw @ day.site.price_per_kwh * grid.slot_hours, rate, coldest_c)
        for kw, rate, coldest_c in zip(feeders_kw, comfort_rate, min_indoor_c, strict=True)
    ]


def _comfort(day: Situation, traces: Sequence[Trace], error_k: Floats) -> tuple[Floats, Floats]:
    """The worst house's comfort rate and the coldest room, as (trace, day)."""
    slots, outdoor_c = day.horizon.grid.slots, day.site.outdoor_c
    step = exact_step(day.fleet, day.horizon.grid.slot_hours)
    rate, coldest_c = np.full((2, len(traces), len(error_k)), np.inf)
    for row, house in enumerate(day.zone.houses):
        by_weather_k = error_k @ _response(step.carry[row], step.per_outdoor_c[row], slots)
        per_heat_kw = _response(step.carry[row], step.per_heat_kw[row], slots)
        cop_error = cop_of([house], outdoor_c + error_k)[0] - cop_of([house], outdoor_c)
        min_c = day.wishes.comfort_min_c[row] - _TOLERANCE_K
        max_c = day.wishes.comfort_max_c[row] + _TOLERANCE_K
        for index, trace in enumerate(traces):
            indoor_c = trace.indoor_c[row, 1:] + by_weather_k
            if len(house.cop_curve) > 1:
                indoor_c += (cop_error * house.power_kw * trace.duty[row]) @ per_heat_kw
            inside = ((indoor_c >= min_c) & (indoor_c <= max_c)).mean(axis=1)
            rate[index] = np.minimum(rate[index], inside)
            coldest_c[index] = np.minimum(coldest_c[index], indoor_c.min(axis=1))
    return rate, coldest_c


def _response(carry: Floats, per_input: Floats, slots: int) -> Floats:
    """(slot, slot): how one unit of an input in the first moves the room by the second's end."""
    nodes_k = [per_input]
    for _ in range(slots - 1):
        nodes_k.append(carry @ nodes_k[-1])
    return np.triu(toeplitz(np.array(nodes_k)[:, INDOOR]))
