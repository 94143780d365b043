import numpy as np
import pytest

from hpd.forecasting.outliers import lone_outliers

HOUR = np.arange(30 * 24)


@pytest.mark.parametrize(
    ("hours", "left_out"),
    [([100], [100]), ([100, 101, 102], []), ([100, 300, 500], [])],
    ids=["one bad point", "a forecast that failed for hours", "a load that recurs"],
)
def test_only_a_lone_point_is_left_out(hours, left_out):
    errors = np.random.default_rng(0).normal(0, 1, len(HOUR))
    errors[hours] = 20
    assert np.flatnonzero(lone_outliers(errors, HOUR // 24, HOUR, 2)).tolist() == left_out


def test_a_skewed_tail_is_kept():
    errors = np.random.default_rng(0).chisquare(3, len(HOUR))
    assert not lone_outliers(errors, HOUR // 24, HOUR, 2).any()
