"""Margins by lead time, for forecasts and for each house's model."""

from dataclasses import dataclass

import numpy as np

from hpd.core.arrays import Floats, Ints
from hpd.forecasting.dro import RiskSettings, margin

_PRIOR_RISE_HOURS = 6


@dataclass(frozen=True)
class Errors:
    """Realised forecast errors, actual minus forecast, one element each."""

    day: Ints  # any number that tells days apart
    lead_h: Ints
    value: Floats
    time: Ints


@dataclass(frozen=True)
class LeadMargins:
    above: Floats
    below: Floats
    samples: Ints  # how many errors each rests on; 0 where it is the prior


def forecast_margins(errors: Errors, lead_h: Ints, risk: RiskSettings) -> LeadMargins:
    """The margins at the given lead times.

    A lead with too few days of errors borrows those of the next longer leads, which are no
    smaller. If that is still too few it takes the prior, or the widest margin found if larger.
    """
    if risk.method == "deterministic":
        return LeadMargins(np.zeros(len(lead_h)), np.zeros(len(lead_h)), np.zeros_like(lead_h))
    pools = _pools(errors, lead_h, risk.min_days)
    samples = np.array([len(pool) for pool in pools], dtype=np.int64)
    padded = np.full((len(pools), samples.max(initial=1)), np.nan)
    for row, pool in zip(padded, pools, strict=True):
        row[: len(pool)] = pool

    def side(sign: int) -> Floats:
        found = margin(sign * padded[samples > 0], risk) if samples.any() else np.empty(0)
        margins = np.full(len(pools), found.max(initial=risk.prior))
        margins[samples > 0] = found
        return margins

    return LeadMargins(side(+1), side(-1), samples)


def usual_errors(errors: Errors, lead_h: Ints, min_days: int) -> Floats:
    """The forecast's bias: its median error at each lead time, or 0 where too few are known."""
    pools = _pools(errors, lead_h, min_days)
    return np.array([np.median(pool) if len(pool) else 0 for pool in pools], np.float64)


def with_scatter(errors: Errors, lead_h: Ints, risk: RiskSettings, scatter: Floats) -> Floats:
    """The upper margins of the errors' sum with independent (lead, draw) samples."""
    pools = _pools(errors, lead_h, risk.min_days)
    paired = np.array([np.resize(pool, scatter.shape[1]) for pool in pools])
    is_prior = np.array([not len(pool) for pool in pools])
    prior = is_prior * forecast_margins(errors, lead_h, risk).above if is_prior.any() else 0
    return np.asarray(margin(paired + scatter, risk) + prior)


def _pools(errors: Errors, lead_h: Ints, min_days: int) -> list[Floats]:
    """For each lead, its errors and those of as few longer leads as span ``min_days`` days."""
    known_h = np.unique(errors.lead_h)

    def pool(shortest: int) -> Floats:
        for longest in known_h[known_h >= shortest]:
            chosen = (errors.lead_h >= shortest) & (errors.lead_h <= longest)
            if len(set(errors.day[chosen].tolist())) >= min_days:
                return np.asarray(errors.value[chosen])
        return np.empty(0)

    return [pool(lead) for lead in lead_h.tolist()]


def model_margins(errors_k: Floats, risk: RiskSettings) -> LeadMargins:
    """One house's margins per hour of lead, from its (day, hour) prediction errors.

    They only ever narrow the band. The prior grows with the lead, as a model's error does, and
    gives way to the errors day by day until there are enough of them.
    """
    hours = errors_k.shape[1]
    if risk.method == "deterministic":
        return LeadMargins(np.zeros(hours), np.zeros(hours), np.zeros(hours, dtype=np.int64))
    samples = np.isfinite(errors_k).sum(axis=0)
    trust = np.minimum(samples / risk.min_days, 1)
    prior = risk.prior * -np.expm1(-np.arange(1, hours + 1) / _PRIOR_RISE_HOURS)

    found, known_k = np.zeros((2, hours)), errors_k.T[samples > 0]
    if samples.any():
        found[:, samples > 0] = margin(np.array([known_k, -known_k]), risk).clip(min=0)
    above, below = found + (1 - trust) * np.maximum(prior - found, 0)
    return LeadMargins(above, below, samples)
