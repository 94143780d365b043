"""The margin for the upper tail of a set of errors, by each method.

With radius ``eta = -ln(risk)``, a margin is the worst expected error over all distributions
within Kullback-Leibler distance ``eta`` of the nominal one. For errors ``x`` and a kernel of
bandwidth ``h``, in the error's unit::

    gaussian = mean + sd × √(2 eta)                                        (31)
    kde      = min over a > 0 of  a eta + h² / 2a + a ln mean(exp(x / a))  (33)

The equations' numbers are those of the paper that docs/method.md cites.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hpd.core.arrays import Floats

Method = Literal["kde", "gaussian", "robust", "deterministic"]

METHODS_WITH_LEVEL = "kde", "gaussian"
ROBUST_QUANTILE = 0.95
_BISECTIONS = 15  # the value's error is the square of the multiplier's


@dataclass(frozen=True)
class RiskSettings:
    """How careful to be about one kind of error. Bandwidth and prior are in the error's unit."""

    method: Method
    level: float
    bandwidth: float
    prior: float
    min_days: int


def margin(errors: Floats, risk: RiskSettings) -> Floats:
    """Reduce the last axis of ``errors``, in which NaN is padding. No row may be all padding."""
    radius = -np.log(risk.level)
    match risk.method:
        case "kde":
            return _kde(errors, radius, risk.bandwidth)
        case "gaussian":  # (31)
            spread = np.nanstd(errors, axis=-1) * np.sqrt(2 * radius)
            return np.asarray(np.nanmean(errors, axis=-1) + spread)
        case "robust":
            return np.asarray(np.nanquantile(np.abs(errors), ROBUST_QUANTILE, axis=-1))
        case "deterministic":
            return np.zeros(errors.shape[:-1])


def _kde(errors: Floats, radius: float, bandwidth: float) -> Floats:
    """Minimise (33) over its multiplier, for every row at once, by bisecting on the slope."""
    known = np.isfinite(errors)
    count = known.sum(axis=-1)
    largest = np.nanmax(errors, axis=-1)
    # Measured from the largest error, no exponential can overflow.
    below = np.where(known, errors - largest[..., None], 0)

    def value_and_slope(a: Floats) -> tuple[Floats, Floats]:
        weights = np.exp(below / a[..., None]) * known
        total = weights.sum(axis=-1)
        log_mean = np.log(total / count)
        value = largest + a * radius + bandwidth**2 / (2 * a) + a * log_mean
        tilted_mean = (weights * below).sum(axis=-1) / total
        return value, radius - bandwidth**2 / (2 * a**2) + log_mean - tilted_mean / a

    # The minimiser lies between those for no spread at all and for the widest one possible.
    low = np.full(count.shape, bandwidth / np.sqrt(2 * radius))
    high = np.hypot(bandwidth, below.min(axis=-1)) / np.sqrt(2 * radius)
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        rising = value_and_slope(middle)[1] > 0
        low, high = np.where(rising, low, middle), np.where(rising, middle, high)
    return value_and_slope(np.sqrt(low * high))[0]
