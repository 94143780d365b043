"""The nodes that no sensor sees, from a simulation that is drawn to the readings of the others.

It does the Kalman filter's work with a fixed gain, and so for weeks of readings in a few passes.
"""

import numpy as np

from hpd.core.arrays import Floats
from hpd.core.series import bridged, first_known
from hpd.thermal.model import NODES, Step, accumulate

_RUN_IN_HOURS = 6


def reconstruct(
    step: Step, inputs: Floats, readings_c: Floats, hours: float, smoothing_hours: float = 0
) -> Floats:
    """(house, edge, node), from the (room and tank, house, edge) readings. It needs a room's.

    The readings of a single house serve for all.
    """
    filled_c = np.apply_along_axis(bridged, -1, readings_c)
    gain, target_c = (
        np.zeros((len(step.carry), len(NODES))),
        np.zeros((*filled_c.shape[1:], len(NODES))),
    )
    gain[:, :2] = np.isfinite(filled_c[:, :, 0]).T * hours / (hours + smoothing_hours)
    target_c[:, :, :2] = np.nan_to_num(np.moveaxis(filled_c, 0, -1))
    carry = (1 - gain[:, :, None]) * step.carry
    pushes = (1 - gain[:, None]) * step.driven(inputs) + gain[:, None] * target_c[:, 1:]

    # It starts as if its first hours had long been going on.
    usual = pushes[:, : max(1, round(_RUN_IN_HOURS / hours))].mean(axis=1)
    start_c = np.linalg.solve(np.eye(len(NODES)) - carry, usual[:, :, None])[:, :, 0]
    start_c[:, :2] = first_known([filled_c[:, :, 0].T, start_c[:, :2]])
    return accumulate(carry, start_c, pushes)
