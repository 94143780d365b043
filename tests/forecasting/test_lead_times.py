import numpy as np
import pytest

from hpd.forecasting.dro import RiskSettings
from hpd.forecasting.lead_times import Errors, forecast_margins, model_margins

CAUTION = RiskSettings("gaussian", level=0.1, bandwidth=0.1, prior=4, min_days=10)


def errors_of(days, by_lead):
    rows = [(day, lead, value) for day in range(days) for lead, value in by_lead.items()]
    day, lead_h, value = map(np.array, zip(*rows, strict=True))
    return Errors(day, lead_h, value, time=24 * day + lead_h)


def test_each_lead_has_its_own_margins_and_a_bias_helps_one_side():
    found = forecast_margins(errors_of(10, {1: 0.5, 2: 2.0}), np.array([1, 2]), CAUTION)
    assert (found.above.tolist(), found.below.tolist()) == ([0.5, 2], [-0.5, -2])


def test_a_lead_without_errors_borrows_from_longer_ones_and_never_from_shorter():
    found = forecast_margins(errors_of(10, {1: 0.5, 24: 2.0}), np.array([5, 30]), CAUTION)
    assert found.above.tolist() == [2, 4]
    assert found.samples.tolist() == [10, 0]


def test_too_few_days_give_the_prior():
    found = forecast_margins(errors_of(9, {1: 0.5}), np.array([1]), CAUTION)
    assert (found.above[0], found.below[0], found.samples[0]) == (4, 4, 0)


def test_a_house_earns_its_way_from_the_prior_to_its_own_errors():
    margins = [model_margins(np.full((days, 24), -0.2), CAUTION) for days in (0, 5, 10)]
    unknown, half, known = (found.below[-1] for found in margins)
    assert unknown == pytest.approx(4, abs=0.1)
    assert unknown > half > known == pytest.approx(0.2)
    assert (margins[-1].above == 0).all()  # a bias never widens the band
