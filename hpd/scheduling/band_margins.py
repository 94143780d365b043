"""Limit how far all the margins together narrow each house's band."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hpd.control.situation import FEEDBACK_HOURS
from hpd.core.arrays import Bools, Floats
from hpd.domain.feeder import Band
from hpd.planner.problem import Problem
from hpd.thermal.model import (
    GAIN,
    INDOOR,
    INPUTS,
    OUTDOOR,
    Weather,
    exact_step,
    inputs_of,
    steady_heat_kw,
)

_TOO_BUSY_DUTY = 0.9, 1.1  # from where a heat pump is slow to catch up, to where it cannot
_BUSIER_WITHOUT_BOOST = 1.3  # its own controller keeps the water on its heating curve
_UNSEEN_COUNTS = 1.5  # times over again
_RESERVE_SHARE = 2 / 3  # of a watched house's cold margin, which a plan may spend on a lower peak
_LEAST_BAND_K = 2  # or half of a band that is narrower than twice this


def tighten_comfort_band(
    problem: Problem, band: Band, weather: Weather, watched: Bools, coldest_seen_c: float
) -> Problem:
    """The errors of a house's model, of the temperature and of the sun are independent, so their
    margins add in squares. A house that the guard watches needs them only for errors that it
    cannot have seen yet, as long as its heat pump has the power to answer them.

    Every band stays wide enough to switch in. The warm margin yields first: too warm does no harm.
    """
    fleet, slots = problem.fleet, max(1, round(FEEDBACK_HOURS / problem.slot_hours))
    step, forecast = exact_step(fleet, problem.slot_hours), weather.inputs(fleet)
    fading = np.linalg.matrix_power(step.carry, slots).mT

    def full_and_needed(
        model_k: Floats, errors: Floats, answered: ArrayLike
    ) -> tuple[Floats, Floats]:
        by_cause = errors * np.eye(len(INPUTS))[[OUTDOOR, GAIN], None, None]
        nodes_k = np.array(
            [step.simulate(0 * problem.start.nodes_c, own)[:, 1:] for own in by_cause]
        )
        full_k = model_k + nodes_k[..., INDOOR].sum(axis=0)
        blind_k = np.linalg.norm([model_k, *nodes_k[..., INDOOR]], axis=0)
        nodes_k[:, :, slots:] -= nodes_k[:, :, :-slots] @ fading
        lead = np.arange(model_k.shape[1]).clip(max=slots - 1)
        unseen_k = np.linalg.norm([model_k[:, lead], *nodes_k[..., INDOOR]], axis=0)
        return full_k, np.minimum(blind_k + np.c_[answered] * (unseen_k - blind_k), full_k)

    cold = inputs_of(fleet, problem.outdoor_c - problem.cold_margin_k, 0, problem.cold_gain_kw)
    warm = inputs_of(fleet, problem.outdoor_c + problem.warm_margin_k, 0, problem.warm_gain_kw)
    never_boosted = np.isfinite(problem.wiring.stops_c).all(axis=1) if problem.wiring else False
    busier = np.where(never_boosted, _BUSIER_WITHOUT_BOOST, 1)
    catches_up = np.interp(busier * _duty(problem, band, coldest_seen_c), _TOO_BUSY_DUTY, (1, 0))
    cold_k, kept_cold_k = full_and_needed(
        problem.comfort_min_c - band.min_c, forecast - cold, watched * catches_up
    )
    may_spend = watched * np.where(never_boosted, catches_up, 1)
    warm_k, kept_warm_k = full_and_needed(
        band.max_c - problem.comfort_max_c, warm - forecast, watched
    )
    width_k = band.max_c - band.min_c
    spare_k = np.maximum(width_k - _LEAST_BAND_K, width_k / 2)
    kept_cold_k = np.minimum(kept_cold_k, spare_k)
    kept_warm_k = np.minimum(kept_warm_k, spare_k - kept_cold_k)
    return replace(
        problem,
        comfort_min_c=problem.comfort_min_c - (cold_k - kept_cold_k),
        comfort_max_c=problem.comfort_max_c + (warm_k - kept_warm_k),
        reserve_k=_RESERVE_SHARE * kept_cold_k.clip(min=0) * may_spend[:, None],
    )


def _duty(problem: Problem, band: Band, coldest_seen_c: float) -> Floats:
    """By house, at the coldest time. The emitters may be what limits its heat.

    A model is not trusted far in weather that is colder than any that it has been tried in.
    """
    fleet, outdoor_c = problem.fleet, problem.outdoor_c - problem.cold_margin_k
    outdoor_c = outdoor_c - _UNSEEN_COUNTS * np.fmax(coldest_seen_c - problem.outdoor_c, 0)
    need_kw = steady_heat_kw(fleet, band.min_c.T, outdoor_c[:, None])
    emitted_kw = np.maximum(fleet.tank_max_c - band.min_c.T, 1) / fleet.tank_r_k_per_kw
    return np.asarray((need_kw / np.minimum(problem.heat_kw.T, emitted_kw)).max(axis=0))
