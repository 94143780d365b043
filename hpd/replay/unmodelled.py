"""Physics that hpd's model lacks: a third thermal node, and heat pumps that stop to defrost."""

from dataclasses import replace

import numpy as np

from hpd.arrays import Floats
from hpd.thermal.model import INDOOR, Fleet
from hpd.thermal.operation import Correction
from hpd.timegrid import HOUR, MINUTE, Grid

_IN_THE_WALLS = 0.6  # of the house's heat capacity
_WALLS_LAG_HOURS = 4
_FROSTY_C = -7, 5
_DEFROST_S = 5 * MINUTE  # in every hour


def without_walls(fleet: Fleet) -> Fleet:
    return replace(fleet, c_kwh_per_k=fleet.c_kwh_per_k * (1 - _IN_THE_WALLS))


def defrosted(heat_kw: Floats, outdoor_c: Floats, grid: Grid) -> Floats:
    """While it defrosts, a heat pump draws power and gives no heat. Each has a time of its own."""
    shifted = grid.edges + np.arange(len(heat_kw))[:, None] * 25 * MINUTE
    defrosting_s = shifted // HOUR * _DEFROST_S + np.minimum(shifted % HOUR, _DEFROST_S)
    is_frosty = (outdoor_c > _FROSTY_C[0]) & (outdoor_c < _FROSTY_C[1])
    return np.asarray(heat_kw * (1 - is_frosty * np.diff(defrosting_s) / grid.step_s))


class Walls:
    """A mass that trades heat with the room after each slot."""

    def __init__(self, start_c: Floats) -> None:
        self._path_c = start_c[None]  # (edge, house)
        self._evened = 0.0

    def begin(self, day: Grid) -> None:
        self._path_c = np.tile(self._path_c[-1], (day.slots + 1, 1))
        self._evened = -np.expm1(-day.slot_hours / (_WALLS_LAG_HOURS * (1 - _IN_THE_WALLS)))

    def exchange_from(self, first: int) -> Correction:
        """For a run that starts at this edge of the day."""

        def exchange(edge: int, nodes_c: Floats) -> Floats:
            if edge:
                walls_c = self._path_c[first + edge - 1]
                closed_k = (nodes_c[:, INDOOR] - walls_c) * self._evened
                nodes_c[:, INDOOR] -= closed_k * _IN_THE_WALLS
                self._path_c[first + edge] = walls_c + closed_k * (1 - _IN_THE_WALLS)
            return nodes_c

        return exchange
