"""A floor that rises beyond the look-ahead, as after a holiday, may need heat long before."""

import numpy as np

from hpd.core.arrays import Floats, Ints, take
from hpd.core.timegrid import HOUR
from hpd.domain.feeder import output_of
from hpd.scheduling.zone_inputs import ZoneInputs
from hpd.thermal.model import State, inputs_of, steady_heat_kw, steady_tank_c
from hpd.thermal.operation import Operation, Thermostat

_WORTH_A_LOOK_K = 1
_SPARE_SHARE = 0.6  # of the power beyond the new floor's need; the rest is for errors and prices
_ABOVE_FLOOR_K = 0.5


def floor_with_warm_up(inputs: ZoneInputs) -> Floats:
    """The band's floor, raised along the latest warm-up that still reaches each later floor.

    A warm-up that can begin after the published day is left to a later plan.
    """
    floor_c, later_c, horizon = inputs.band.min_c.copy(), inputs.later_min_c, inputs.horizon
    rows = np.flatnonzero(later_c.max(axis=1) > floor_c[:, -1] + _WORTH_A_LOOK_K)
    if not len(rows):
        return floor_c
    slot_ends_h = (horizon.grid.edges[1:] - horizon.beyond.start) / HOUR
    day_end_h = slot_ends_h[horizon.published.slots - 1]
    outdoor_c = float(inputs.outdoor_c.value.mean())
    for row, curve_c in zip(rows, _warm_up_c(inputs, rows, outdoor_c), strict=True):
        hours, wanted_c = np.arange(len(curve_c)), later_c[row] + _ABOVE_FLOOR_K
        needed_h = np.searchsorted(curve_c, np.minimum(wanted_c, curve_c[-1]))
        is_higher = later_c[row] > floor_c[row, -1] + _WORTH_A_LOOK_K
        begins_h = (np.arange(len(wanted_c)) - needed_h)[is_higher].min()
        if begins_h < day_end_h:
            ramp_c = np.interp(slot_ends_h - begins_h, hours, curve_c, left=-np.inf)
            floor_c[row] = np.maximum(floor_c[row], np.minimum(ramp_c, later_c[row].max()))
    return floor_c


def _warm_up_c(inputs: ZoneInputs, rows: Ints, outdoor_c: float) -> Floats:
    """(house, hour): the room as it is heated steadily, from a long time at its present floor."""
    fleet, hours = take(inputs.fleet, rows), inputs.later_min_c.shape[1]
    from_c, to_c = inputs.band.min_c[rows, -1], inputs.later_min_c[rows].max(axis=1)
    outdoors_c, each = np.full(hours, outdoor_c), (len(rows), hours)
    output = output_of([inputs.zone.houses[row] for row in rows], outdoors_c)
    full_kw, _ = output.at(steady_tank_c(fleet, to_c, outdoor_c), 0)
    holding = (steady_heat_kw(fleet, to_c, outdoor_c) / full_kw).clip(max=1)
    trace = Operation(
        fleet,
        State.at_rest(from_c, steady_tank_c(fleet, from_c, outdoor_c)),
        thermostat=Thermostat(np.zeros(each), np.zeros(each)),
        output=output,
        inputs=inputs_of(fleet, outdoors_c),
        slot_hours=1,
    ).run(np.broadcast_to((holding + _SPARE_SHARE * (1 - holding))[:, None], each))
    return np.maximum.accumulate(trace.indoor_c, axis=1)
