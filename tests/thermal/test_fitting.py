from dataclasses import astuple, replace

import numpy as np
import pytest

from hpd.estimation.fitting import Record, fit_house
from hpd.thermal.model import Parameters, Weather, exact_step
from tests.support.problems import plain

CONFIGURED = Parameters(3, 5, 2.4, 5, 0)
TRUE = Parameters(2.65, 5.6, 2.15, 4.4, 0.6)
SLOTS = 96


def record_of(parameters, days=20, seed=0):
    random, slots = np.random.default_rng(seed), days * SLOTS
    fleet = replace(plain().fleet, **{k: np.array([float(v)]) for k, v in vars(parameters).items()})
    outdoor_c = 2 + 4 * np.sin(np.arange(slots) / 15) + 3 * np.sin(np.arange(slots) / 130)
    heat_kw = 15.0 * np.repeat(random.random(slots // 8) < 0.42, 8)
    hour = np.arange(slots) / 4 % 24
    sun_w_m2 = np.sin((hour - 7) / 9 * np.pi).clip(0) * random.uniform(50, 450, days).repeat(SLOTS)
    weather = Weather(outdoor_c, sun_w_m2 * (hour > 7), hour)
    nodes_c = exact_step(fleet, 0.25).simulate(
        plain().start.nodes_c, weather.inputs(fleet, heat_kw)
    )
    readings_c = nodes_c[0].T[:2] + random.normal(0, 0.1, (2, slots + 1))
    return Record(SLOTS, fleet, heat_kw, weather, *readings_c)


def with_gaps(record):
    lost = np.random.default_rng(1).random(len(record.indoor_c)) < 0.4
    lost[500:800] = True
    return replace(record, indoor_c=np.where(lost, np.nan, record.indoor_c))


def test_the_true_parameters_are_found():
    fit = fit_house(record_of(TRUE), prior=CONFIGURED, current=CONFIGURED)
    assert astuple(fit.parameters)[:5] == pytest.approx(astuple(TRUE)[:5], rel=0.1)
    assert fit.parameters.mass_share < 0.1
    assert fit.improves


def test_mass_floor_sun_and_evenings_are_learnt():
    true = replace(
        TRUE, mass_share=0.8, mass_hours=2, floor_share=0.9, solar_m2=9, evening_gain_kw=0.6
    )
    prior = replace(CONFIGURED, mass_share=0.6, floor_share=0.93, solar_m2=4)
    fit = fit_house(record_of(true), prior=prior, current=CONFIGURED)
    for name in ("r_k_per_kw", "c_kwh_per_k", "mass_share", "floor_share", "solar_m2"):
        assert getattr(fit.parameters, name) == pytest.approx(getattr(true, name), rel=0.15)
    assert fit.parameters.evening_gain_kw > 0.2
    assert fit.error_after_k < 0.2 < fit.error_before_k


def test_the_naive_error_is_that_of_a_room_that_stays_as_it_is():
    record = record_of(TRUE, days=3)
    left_out_c = record.indoor_c[SLOTS : 2 * SLOTS + 1]
    naive_k = np.sqrt(np.mean((left_out_c[1:] - left_out_c[0]) ** 2))
    assert fit_house(record, prior=TRUE, current=TRUE).error_naive_k == pytest.approx(naive_k)


@pytest.mark.parametrize(
    "spoil",
    [
        with_gaps,
        lambda record: replace(record, indoor_c=np.round(record.indoor_c * 2) / 2),
        lambda record: replace(record, tank_c=record.tank_c * np.nan),
    ],
    ids=["gaps", "half-kelvin steps", "no tank sensor"],
)
def test_poor_readings_still_give_a_better_prediction(spoil):
    fit = fit_house(spoil(record_of(TRUE)), prior=CONFIGURED, current=CONFIGURED)
    assert fit.improves
    assert fit.error_after_k < 0.25  # rounding to half a kelvin alone gives 0.14


def test_a_house_that_is_as_configured_is_not_changed():
    assert not fit_house(record_of(CONFIGURED), prior=CONFIGURED, current=CONFIGURED).improves


def test_the_days_that_judge_a_fit_do_not_shape_it():
    record = record_of(TRUE, days=8)
    fit = fit_house(record, prior=CONFIGURED, current=CONFIGURED)
    record.indoor_c[6 * SLOTS + 20 : 6 * SLOTS + 60] += 3  # on the last day but one
    spoilt = fit_house(record, prior=CONFIGURED, current=CONFIGURED)
    assert vars(spoilt.parameters) == pytest.approx(vars(fit.parameters), rel=0.02, abs=0.02)
    assert spoilt.error_after_k > 1


def test_two_days_are_too_few():
    assert fit_house(record_of(TRUE, days=2), prior=CONFIGURED, current=CONFIGURED) is None


def test_a_fit_that_ends_on_a_search_bound_is_not_adopted():
    in_litres = replace(CONFIGURED, tank_c_kwh_per_k=300)
    fit = fit_house(record_of(TRUE, days=12), prior=in_litres, current=in_litres)
    assert "on its bound for" in fit.not_identified
    assert fit.error_after_k < fit.error_before_k
    assert not fit.improves
