import numpy as np
import pytest

from hpd.thermal.heat_pump import HeatPump, Output

SHEET = (-7, 35, 8, 2.0), (-7, 55, 6, 3.0), (7, 35, 12, 2.4), (7, 55, 10, 3.4)


def at(outdoor_c, flow_c, sheet=SHEET):
    lines = HeatPump(9, ((0, 3),), sheet).lines(np.array([float(outdoor_c)]))
    return Output(lines[:, :, None]).at(np.array([[flow_c - 2.5]])).ravel()


@pytest.mark.parametrize("point", SHEET)
def test_the_datasheets_points_are_met(point):
    assert at(*point[:2]) == pytest.approx(point[2:])


def test_between_them_heat_and_power_follow_both_temperatures():
    assert at(0, 45) == pytest.approx([9, 2.7])


def test_beyond_them_it_errs_towards_less_heat():
    assert at(-14, 35) == pytest.approx([6, 2])
    assert at(20, 35) == pytest.approx([12, 2.4])
    assert at(-50, 70)[0] > 0


def test_one_point_holds_everywhere():
    assert at(-10, 50, SHEET[:1]) == pytest.approx([8, 2])
