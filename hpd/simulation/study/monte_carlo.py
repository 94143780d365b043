"""Fixed schedules under many days of forecast errors at once.

The house is linear, so a room's temperature is that under the forecast plus its response to the
errors. That response is one matrix product for all the days, and the same for every schedule.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from hpd.core.arrays import Floats
from hpd.domain.feeder import output_of
from hpd.forecasting.forecasts import per_slot
from hpd.scheduling.zone_inputs import ZoneInputs
from hpd.simulation.study.draws import ErrorDays
from hpd.thermal.model import HEAT, INDOOR, OUTDOOR, exact_step
from hpd.thermal.operation import Trace

_TOLERANCE_K = 1e-9


@dataclass(frozen=True)
class Days:
    """What one schedule led to, one element for each day."""

    peak_kw: Floats
    feeder_energy_cost: Floats  # of the heat pumps and the net load
    comfort_rate: Floats  # of the worst house, (42)
    min_indoor_c: Floats


def under_errors(day: ZoneInputs, traces: Sequence[Trace], errors: ErrorDays) -> list[Days]:
    """Each of ``traces`` is a run under the forecast, whose heat pumps are switched just so."""
    grid = day.horizon.grid
    comfort_rate, min_indoor_c = _comfort(day, traces, per_slot(errors.outdoor_k, grid))
    net_load_kw = day.net_load_kw.value + per_slot(errors.net_load_kw, grid)
    feeders_kw = (net_load_kw + trace.power_kw.sum(axis=0) for trace in traces)
    return [
        Days(kw.max(axis=1), kw @ day.price_per_kwh * grid.slot_hours, rate, coldest_c)
        for kw, rate, coldest_c in zip(feeders_kw, comfort_rate, min_indoor_c, strict=True)
    ]


def _comfort(day: ZoneInputs, traces: Sequence[Trace], error_k: Floats) -> tuple[Floats, Floats]:
    """The worst house's comfort rate and the coldest room, as (trace, day)."""
    slots, outdoor_c = day.horizon.grid.slots, day.outdoor_c.value
    step = exact_step(day.fleet, day.horizon.grid.slot_hours)
    per_outdoor_k, per_heat_k = (
        step.pulse(which, slots)[:, :, INDOOR] for which in (OUTDOOR, HEAT)
    )
    rate, coldest_c = np.full((2, len(traces), len(error_k)), np.inf)
    for row, house in enumerate(day.zone.houses):
        by_weather_k = error_k @ np.triu(toeplitz(per_outdoor_k[row]))
        per_heat_kw = np.triu(toeplitz(per_heat_k[row]))
        drawn = output_of([house], (outdoor_c + error_k).ravel()).at(day.running_tank_c[row])
        more_kw = drawn[0].reshape(error_k.shape) - day.running_kw[0, row]
        min_c = day.band.min_c[row] - _TOLERANCE_K
        max_c = day.band.max_c[row] + _TOLERANCE_K
        for index, trace in enumerate(traces):
            indoor_c = trace.indoor_c[row, 1:] + by_weather_k
            if more_kw.any():
                indoor_c += (more_kw * trace.duty[row]) @ per_heat_kw
            inside = ((indoor_c >= min_c) & (indoor_c <= max_c)).mean(axis=1)
            rate[index] = np.minimum(rate[index], inside)
            coldest_c[index] = np.minimum(coldest_c[index], indoor_c.min(axis=1))
    return rate, coldest_c
