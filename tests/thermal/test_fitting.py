from dataclasses import replace

import numpy as np
import pytest

from hpd.thermal.fitting import Record, fit_house
from hpd.thermal.model import Parameters
from tests.support.problems import plain, simulate

CONFIGURED = Parameters(3, 5, 2.4, 5, 0)
TRUE = Parameters(2.65, 5.6, 2.15, 4.4, 0.6)
SLOTS = 96


def record_of(parameters, days=20, seed=0):
    random, slots = np.random.default_rng(seed), days * SLOTS
    fleet = replace(plain().fleet, **{k: np.array([v]) for k, v in vars(parameters).items()})
    outdoor_c = 2 + 4 * np.sin(np.arange(slots) / 15) + 3 * np.sin(np.arange(slots) / 130)
    heat_kw = 15.0 * np.repeat(random.random(slots // 8) < 0.42, 8)
    indoor_c, tank_c = simulate(fleet, plain().start, heat_kw[None], outdoor_c, 0.25)
    noise_k = random.normal(0, 0.1, (2, slots + 1))
    return Record(
        SLOTS, fleet, heat_kw, outdoor_c, indoor_c[0] + noise_k[0], tank_c[0] + noise_k[1]
    )


def with_gaps(record):
    lost = np.random.default_rng(1).random(len(record.indoor_c)) < 0.4
    lost[500:800] = True
    return replace(record, indoor_c=np.where(lost, np.nan, record.indoor_c))


def test_the_true_parameters_are_found():
    fit = fit_house(record_of(TRUE), anchor=CONFIGURED, current=CONFIGURED)
    assert vars(fit.parameters) == pytest.approx(vars(TRUE), rel=0.1)
    assert fit.improves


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
    fit = fit_house(spoil(record_of(TRUE)), anchor=CONFIGURED, current=CONFIGURED)
    assert fit.improves
    assert fit.error_after_k < 0.25  # rounding to half a kelvin alone gives 0.14


def test_a_house_that_is_as_configured_is_not_changed():
    assert not fit_house(record_of(CONFIGURED), anchor=CONFIGURED, current=CONFIGURED).improves


def test_the_days_that_judge_a_fit_do_not_shape_it():
    record = record_of(TRUE, days=8)
    fit = fit_house(record, anchor=CONFIGURED, current=CONFIGURED)
    record.indoor_c[6 * SLOTS + 20 : 6 * SLOTS + 60] += 3  # on the last day but one
    spoilt = fit_house(record, anchor=CONFIGURED, current=CONFIGURED)
    assert vars(spoilt.parameters) == pytest.approx(vars(fit.parameters))
    assert spoilt.error_after_k > 1


def test_two_days_are_too_few():
    assert fit_house(record_of(TRUE, days=2), anchor=CONFIGURED, current=CONFIGURED) is None
