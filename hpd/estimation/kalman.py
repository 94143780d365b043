"""Keep a simulation on its readings, with a Kalman filter.

It smooths sensor noise, and infers the mass, the floor, and a tank that has no sensor.
"""

import numpy as np

from hpd.core.arrays import Bools, Floats
from hpd.thermal.model import (
    FLOOR,
    INDOOR,
    MASS,
    TANK,
    Fleet,
    exact_step,
    settled_nodes_c,
    steady_tank_c,
)

# Standard deviations, for [indoor, tank, mass, floor].
_AT_START_K = np.array([0.3, 1.5, 0.4, 1.5])
_DRIFT_K_PER_ROOT_HOUR = np.array([0.15, 0.5, 0.06, 0.15])
_SENSOR_K = np.array([0.1, 0.2])

_JUMP_K = 0.6  # a reading this far from the model is taken at its word
_LOST_K = 2.0  # a room this much colder than thought casts doubt on its tank as well


class KalmanFilter:
    """A `Correction`. Each house keeps its start temperatures until its first reading."""

    def __init__(self, fleet: Fleet, readings_c: Floats, outdoor_c: Floats, hours: float) -> None:
        """``readings_c`` is (room and tank, house, edge), with NaN where there is none."""
        self._fleet, self._readings_c, self._outdoor_c = fleet, readings_c, outdoor_c
        self._seen = np.zeros((len(readings_c), len(fleet)), dtype=np.bool_)
        self._is_read = np.isfinite(readings_c)
        self._any_is_read = np.asarray(self._is_read.any(axis=1))
        self._lacks_tank_sensor = ~self._is_read[TANK, :, 1:].any(axis=1)
        self._carry = exact_step(fleet, hours).carry
        self._drift = np.diag(_DRIFT_K_PER_ROOT_HOUR**2 * hours)
        self._covariance = np.tile(np.diag(_AT_START_K**2), (len(fleet), 1, 1))
        self._assumed_c = np.empty(0)

    def __call__(self, edge: int, nodes_c: Floats) -> Floats:
        if edge == 0:
            self._assumed_c = nodes_c
        else:
            self._covariance = self._carry @ self._covariance @ self._carry.mT + self._drift
        nodes_c = np.where(
            (self._seen[INDOOR] | self._seen[TANK])[:, None], nodes_c, self._assumed_c
        )
        for node in (TANK, INDOOR):
            if self._any_is_read[node, edge]:
                nodes_c = self._update(nodes_c, node, edge)
        return nodes_c

    def _update(self, nodes_c: Floats, node: int, edge: int) -> Floats:
        seen, covariance = self._is_read[node, :, edge], self._covariance
        miss_k = np.where(seen, self._readings_c[node, :, edge] - nodes_c[:, node], 0)
        first = seen & ~self._seen[node]
        surprising = first | (abs(miss_k) > _JUMP_K)
        if any_surprise := np.count_nonzero(surprising):
            covariance[surprising, node, node] += 1e4
        spread = covariance[:, node, node] + _SENSOR_K[node] ** 2
        gain = covariance[:, :, node] * (seen / spread)[:, None]
        self._covariance = covariance - gain[:, :, None] * covariance[:, None, node]
        nodes_c = np.asarray(nodes_c + gain * miss_k[:, None])
        if any_surprise:
            self._seen[node] |= seen
            self._reset_unseen_nodes(nodes_c, node, edge, first, miss_k)
        return nodes_c

    def _reset_unseen_nodes(
        self, nodes_c: Floats, node: int, edge: int, first: Bools, miss_k: Floats
    ) -> None:
        """After a sensor's first reading, or a room that is far colder than thought."""
        lost = ~first & (miss_k < -_LOST_K) & self._lacks_tank_sensor
        doubtful = (first & ~self._seen[TANK]) | lost
        if node == INDOOR and doubtful.any():
            outdoor_c = self._outdoor_c[min(edge, len(self._outdoor_c) - 1)]
            steady_c = steady_tank_c(self._fleet, nodes_c[:, INDOOR], outdoor_c)
            nodes_c[doubtful, TANK] = np.minimum(nodes_c[:, TANK], steady_c)[doubtful]
        if (unsettled := first | (node == INDOOR) & doubtful).any():
            settled_c = settled_nodes_c(nodes_c[:, INDOOR], nodes_c[:, TANK])
            for hidden in (MASS, FLOOR):
                nodes_c[unsettled, hidden] = settled_c[unsettled, hidden]
