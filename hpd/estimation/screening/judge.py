"""All the checks on one sensor's readings, and the marks that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpd.core.arrays import Bools, Floats, take, true_runs
from hpd.core.quantities import Quantity
from hpd.core.series import Series
from hpd.core.timegrid import MINUTE, Grid, Stamp
from hpd.domain.feeder import House, Zone
from hpd.estimation.screening.jumps import INERTIA, JumpDetector, jumped
from hpd.estimation.screening.marks import BY_OPERATOR, Kind, Mark, are_bad
from hpd.estimation.screening.stuck import ShouldMove, stuck

_LONGEST_SPIKE_S = 30 * MINUTE
_TIMES_THE_RATING = 3  # which no meter on a heat pump or a transformer really shows
_IMMERSION_KW = 9  # a heater that the config does not name
_ABOVE_TANK_LIMIT_K = 25


@dataclass(frozen=True)
class Checks:
    """What is expected of one sensor."""

    plausible: tuple[Floats | float, Floats | float]  # for all its readings, or for each
    should_move: ShouldMove | None = None  # with none, it is never taken to be stuck
    leap: float = 0  # a lone reading this far above both its neighbours is a spike


def plausible_range(quantity: Quantity, zone: Zone, house: House | None) -> tuple[float, float]:
    """Narrower than what is possible on any feeder, by what this one is built for."""
    lowest, highest = quantity.possible
    if house and quantity == Quantity.HEAT_PUMP_KW:
        heat_pump = house.heat_pump
        return lowest, _TIMES_THE_RATING * heat_pump.power_kw + (
            heat_pump.backup_kw or _IMMERSION_KW
        )
    if house and quantity == Quantity.TANK_TEMP_C:
        return lowest, max(house.tank_max_c + _ABOVE_TANK_LIMIT_K, 75)
    if quantity.endswith("_kw"):
        all_running_kw = sum(own.heat_pump.power_kw for own in zone.houses)
        most_kw = _TIMES_THE_RATING * max(zone.capacity_kw, all_running_kw)
        return max(lowest, -most_kw), most_kw
    return lowest, highest


class SpikeFilter:
    """The checks that need no more than the readings so far, for dispatch, which cannot wait."""

    def __init__(self, quantity: Quantity, plausible: tuple[float, float]) -> None:
        self._inertia, self._plausible = INERTIA.get(quantity), plausible
        self._jumps: JumpDetector | None = None

    def passes(self, time: Stamp, value: float) -> bool:
        if not self._plausible[0] <= value <= self._plausible[1]:
            return False
        if self._inertia and not self._jumps:  # a jump that lasts is for the screening job
            self._jumps = JumpDetector(
                self._inertia._replace(patience_s=_LONGEST_SPIKE_S), time, value
            )
        return not (self._jumps and self._jumps.is_bad(time, value))


def judge(
    quantity: Quantity,
    raw: Series,
    standing: Sequence[Mark],
    checks: Checks,
    grid: Grid,
    *,
    trusted: tuple[Stamp, float] | None = None,
    lasts_until: Stamp,
) -> list[Mark]:
    """The marks to add. A fault that still goes on is marked up to ``lasts_until``."""
    if not raw:
        return []
    outside = (raw.value < checks.plausible[0]) | (raw.value > checks.plausible[1])
    found: dict[Kind, Bools] = {"implausible": outside}
    found["jump"], found["stuck"] = np.zeros((2, len(raw)), np.bool_)
    was_stuck = are_bad(raw.start, (mark for mark in standing if mark.kind == "stuck"))
    # A sensor that comes back to life has not jumped.
    dead = was_stuck | are_bad(raw.start, (mark for mark in standing if mark.kind in BY_OPERATOR))
    if quantity in INERTIA and (left := ~(outside | dead)).any():
        found["jump"][left] = jumped(take(raw, left), INERTIA[quantity], trusted)
    if checks.leap and len(raw) > 2:
        around = np.maximum(raw.value[:-2], raw.value[2:])
        found["jump"][1:-1] |= ~outside[1:-1] & (raw.value[1:-1] > around + checks.leap)
    if checks.should_move and (left := ~(outside | found["jump"])).any():
        rest, known = take(raw, left), was_stuck[left]
        found["stuck"][left] = stuck(rest, known, grid, checks.should_move)

    marks = []
    for kind, flags in found.items():
        for first, after in true_runs(flags) if flags.any() else ():
            start, end = int(raw.start[first]), int(raw.start[after - 1]) + 1
            is_brief = end - start <= _LONGEST_SPIKE_S
            if not is_brief and after == len(raw) and end > grid.end - _LONGEST_SPIKE_S * 3:
                end = lasts_until
            marks += _news(Mark("spike" if is_brief else kind, start, end), standing)
    return marks


def _news(mark: Mark, standing: Sequence[Mark]) -> list[Mark]:
    """The part of it that comes after those of its kind that it continues."""
    start = mark.start
    for other in sorted(standing, key=lambda other: other.start):
        if other.kind == mark.kind and other.start <= start:
            start = max(start, other.end)
    return [mark._replace(start=start)] if start < mark.end else []
