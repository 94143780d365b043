"""State one zone's inputs and margins as the planner's problem."""

import numpy as np

from hpd.arrays import Ints, take
from hpd.config.planning import Planning
from hpd.planner.problem import Problem
from hpd.scheduling.margins import Margins
from hpd.scheduling.zone_inputs import ZoneInputs
from hpd.thermal.model import TANK
from hpd.timegrid import MINUTE

# The look-ahead is only a part of the next day, whose peak the rest of it may set anyway. At the
# full price, plans buy dear heat in the evening to shave a peak that is never paid for.
_LOOKAHEAD_PEAK_SHARE = 1 / 3

# Default penalties, in kWh at the day's mean price with its share of the peak price.
_COLD_KWH_PER_KH, _WARM_KWH_PER_KH, _TANK_KWH_PER_K, _START_KWH = 50, 10, 20, 0.05


def build_problem(inputs: ZoneInputs, margins: Margins, planning: Planning) -> Problem:
    """For the controlled houses. The others count as load."""
    zone, grid, chosen = inputs.zone, inputs.horizon.grid, inputs.controlled
    other_kw = inputs.net_load_kw.value + margins.power_kw
    if not chosen.all():
        alone = inputs.predict(np.full((len(chosen), grid.slots), np.nan))
        other_kw = other_kw + inputs.fleet.power_kw[~chosen] @ alone.duty[~chosen]
    kwh = float(np.abs(inputs.price_per_kwh).mean()) + zone.peak_price_per_kw / 24 or 1.0

    def priced(configured: float | None, default_kwh: float) -> float:
        return default_kwh * kwh if configured is None else configured

    def slots(minutes: list[float]) -> Ints:
        counts = np.ceil(np.array(minutes) * MINUTE / grid.step_s)
        return np.asarray(counts.clip(min=1)[chosen], np.int64)

    return Problem(
        slot_hours=grid.slot_hours,
        day_slots=inputs.horizon.published.slots,
        fleet=take(inputs.fleet, chosen),
        start=take(inputs.start, chosen),
        heat_kw=inputs.heat_kw[chosen],
        min_run_slots=slots([house.min_run_minutes for house in zone.houses]),
        min_rest_slots=slots([house.min_rest_minutes for house in zone.houses]),
        comfort_min_c=(inputs.band.min_c + margins.model_cold_k)[chosen],
        comfort_max_c=(inputs.band.max_c - margins.model_warm_k)[chosen],
        tank_end_min_c=inputs.start.nodes_c[chosen, TANK] if planning.hold_tank else None,
        outdoor_c=inputs.outdoor_c.value,
        cold_margin_k=margins.cold_k,
        warm_margin_k=margins.warm_k,
        net_load_kw=other_kw,
        price_per_kwh=inputs.price_per_kwh,
        capacity_kw=zone.capacity_kw,
        gives_way=planning.gives_way,
        peak_price_per_kw=zone.peak_price_per_kw,
        lookahead_peak_price_per_kw=_LOOKAHEAD_PEAK_SHARE * zone.peak_price_per_kw,
        peak_so_far_kw=min(inputs.peak_so_far_kw, zone.capacity_kw),
        cold_price_per_kh=priced(planning.cold_price_per_kh, _COLD_KWH_PER_KH),
        warm_price_per_kh=priced(planning.warm_price_per_kh, _WARM_KWH_PER_KH),
        tank_end_price_per_k=_TANK_KWH_PER_K * kwh,
        start_cost=priced(planning.start_cost, _START_KWH),
    )
