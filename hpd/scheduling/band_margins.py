"""Limit how far all the margins together narrow each house's band."""

from dataclasses import replace

import numpy as np

from hpd.arrays import Bools, Floats
from hpd.feeder import Band
from hpd.planner.problem import Problem
from hpd.thermal.model import GAIN, INDOOR, INPUTS, OUTDOOR, Weather, exact_step, inputs_of

_FEEDBACK_HOURS = 1.5  # for the reflex or a re-plan to see an error and answer it
_LEAST_BAND_K = 2  # or half of a band that is narrower than twice this


def with_margins_that_fit(
    problem: Problem, band: Band, weather: Weather, watched: Bools
) -> Problem:
    """The errors of a house's model, of the temperature and of the sun are independent, so their
    margins add in squares. A house that the guard watches needs them only for errors that it
    cannot have seen yet.

    Every band stays wide enough to switch in. The warm margin yields first: too warm does no harm.
    """
    fleet, slots = problem.fleet, max(1, round(_FEEDBACK_HOURS / problem.slot_hours))
    step, forecast = exact_step(fleet, problem.slot_hours), weather.inputs(fleet)
    fading = np.linalg.matrix_power(step.carry, slots).mT

    def full_and_needed(model_k: Floats, errors: Floats) -> tuple[Floats, Floats]:
        by_cause = errors * np.eye(len(INPUTS))[[OUTDOOR, GAIN], None, None]
        nodes_k = np.array(
            [step.simulate(0 * problem.start.nodes_c, own)[:, 1:] for own in by_cause]
        )
        full_k = model_k + nodes_k[..., INDOOR].sum(axis=0)
        nodes_k[:, watched, slots:] -= nodes_k[:, watched, :-slots] @ fading[watched]
        lead = np.arange(model_k.shape[1]).clip(max=slots - 1)
        causes_k = [np.where(watched[:, None], model_k[:, lead], model_k), *nodes_k[..., INDOOR]]
        return full_k, np.minimum(np.linalg.norm(causes_k, axis=0), full_k)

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
