"""Limit how far all the margins together narrow each house's band."""

from dataclasses import replace

import numpy as np

from hpd.arrays import Bools, Floats
from hpd.feeder import Band
from hpd.planner.problem import Problem
from hpd.thermal.model import INDOOR, Weather, exact_step, inputs_of

_FEEDBACK_HOURS = 1.5  # for the reflex or a re-plan to see an error and answer it
_LEAST_BAND_K = 2  # or half of a band that is narrower than twice this


def with_margins_that_fit(
    problem: Problem, band: Band, weather: Weather, watched: Bools
) -> Problem:
    """A house that the guard watches needs margins only for errors that it cannot have seen yet.
    Those of its model and of the weather are independent, so they add in squares.

    Every band stays wide enough to switch in. The warm margin yields first: too warm does no harm.
    """
    fleet, slots = problem.fleet, max(1, round(_FEEDBACK_HOURS / problem.slot_hours))
    step, forecast = exact_step(fleet, problem.slot_hours), weather.inputs(fleet)
    fading = np.linalg.matrix_power(step.carry, slots).mT

    def full_and_needed(model_k: Floats, errors: Floats) -> tuple[Floats, Floats]:
        nodes_k = step.simulate(np.zeros_like(problem.start.nodes_c), errors)[:, 1:]
        full_k = model_k + nodes_k[:, :, INDOOR]
        nodes_k[:, slots:] -= nodes_k[:, :-slots] @ fading
        lead = np.arange(model_k.shape[1]).clip(max=slots - 1)
        unseen_k = np.minimum(np.hypot(model_k[:, lead], nodes_k[:, :, INDOOR]), full_k)
        return full_k, np.where(watched[:, None], unseen_k, full_k)

    cold = inputs_of(fleet, problem.outdoor_c - problem.cold_margin_k, 0, problem.cold_gain_kw)
    warm = inputs_of(fleet, problem.outdoor_c + problem.warm_margin_k, 0, problem.warm_gain_kw)
    cold_k, kept_cold_k = full_and_needed(problem.comfort_min_c - band.min_c, forecast - cold)
    warm_k, kept_warm_k = full_and_needed(band.max_c - problem.comfort_max_c, warm - forecast)
    width_k = band.max_c - band.min_c
    spare_k = np.maximum(width_k - _LEAST_BAND_K, width_k / 2)
    kept_cold_k = np.minimum(kept_cold_k, spare_k)
    kept_warm_k = np.minimum(kept_warm_k, spare_k - kept_cold_k)
    return replace(
        problem,
        comfort_min_c=problem.comfort_min_c - (cold_k - kept_cold_k),
        comfort_max_c=problem.comfort_max_c + (warm_k - kept_warm_k),
    )
