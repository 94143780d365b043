from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import norm

from hpd.forecasting.dro import RiskSettings, margin

ERRORS = np.array([-1.2, -0.4, 0, 0.3, 0.5, 0.9, 2.1])
KDE = RiskSettings("kde", level=0.1, bandwidth=0.1, prior=4, min_days=10)


@pytest.mark.parametrize(
    ("bandwidth", "level", "above", "below"),
    [
        (0.1, 0.1, 2.184465, 1.284596),
        (0.2, 0.1, 2.270505, 1.375542),
        (0.2, 0.001, 2.730038, 1.830038),
        (0.1, 0.5, 1.478127, 0.726002),
    ],
)
def test_kde_gives_the_known_values(bandwidth, level, above, below):
    risk = replace(KDE, bandwidth=bandwidth, level=level)
    assert margin(np.array([ERRORS, -ERRORS]), risk) == pytest.approx([above, below], abs=1e-6)


def worst_mean_in_ball(points, nominal, radius):
    """Maximise over all distributions on the points, knowing nothing of the dual."""

    def distribution(logs):
        weights = nominal * np.exp(logs - logs.max())
        return weights / weights.sum()

    def room(logs):
        shifted = distribution(logs)
        return radius - shifted @ np.log(shifted / nominal + 1e-300)

    found = minimize(
        lambda logs: -distribution(logs) @ points,
        np.zeros(len(points)),
        constraints={"type": "ineq", "fun": room},
        method="SLSQP",
        options={"maxiter": 1000, "ftol": 1e-10},
    )
    assert room(found.x) > -1e-6
    return -found.fun


# Fixed cases, since SLSQP, the reference here, does not converge on all that Hypothesis draws.
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("method", ["kde", "gaussian"])
def test_a_margin_is_the_worst_mean_in_the_kullback_leibler_ball(seed, method):
    random = np.random.default_rng(seed)
    errors, level, bandwidth = random.normal(0.5, 1, 12), random.uniform(0.2, 0.6), 0.6
    points = np.linspace(-5, 6.5, 47)
    centres, spread = (errors, bandwidth) if method == "kde" else ([errors.mean()], errors.std())
    density = norm.pdf(points[:, None], centres, spread).sum(axis=1)
    direct = worst_mean_in_ball(points, density / density.sum(), -np.log(level))
    risk = replace(KDE, method=method, level=level, bandwidth=bandwidth)
    assert margin(errors, risk) == pytest.approx(direct, abs=5e-3)


def test_robust_is_the_same_on_both_sides_and_deterministic_is_nothing():
    errors = np.array([np.arange(101.0), -np.arange(101.0)])
    assert margin(errors, replace(KDE, method="robust")).tolist() == [95, 95]
    assert margin(errors, replace(KDE, method="deterministic")).tolist() == [0, 0]


@given(st.lists(st.floats(-1e4, 1e4), min_size=1, max_size=80).map(np.array))
def test_kde_moves_with_its_errors_grows_with_caution_and_ignores_padding(errors):
    found = margin(errors, KDE)
    assert errors.mean() < found <= errors.max() + 0.1 * np.sqrt(2 * np.log(10)) + 1e-6
    assert margin(errors + 7, KDE) == pytest.approx(found + 7, abs=1e-6)
    assert margin(errors, replace(KDE, level=0.01)) > found
    assert margin(np.append(errors, np.nan), KDE) == pytest.approx(found)
