"""The time grid, series on it, and the forecast of load."""

from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpd.core.series import Series
from hpd.core.timegrid import DAY, HOUR, Grid, wall_clock
from hpd.domain.feeder import Period, Timetable
from hpd.forecasting.forecasts import Issue, forecast_load, merge_temperatures

NEW_YORK = ZoneInfo("America/New_York")
HOURS = Grid(0, HOUR, 4)


@pytest.mark.parametrize(
    ("day", "hours"), [(date(2025, 3, 9), 23), (date(2024, 11, 3), 25), (date(2025, 1, 21), 24)]
)
def test_a_local_day_is_as_long_as_its_clocks_say(day, hours):
    grid = Grid.of_day(day, NEW_YORK, HOUR)
    night = Timetable(1, ((Period(23 * 60, 7 * 60), 0.5),)).on(grid, NEW_YORK)
    assert grid.slots == hours
    assert (night == 0.5).sum() == hours - 16


def test_a_period_past_midnight_belongs_to_the_day_on_which_it_starts():
    friday_night = Timetable(0, ((Period(22 * 60, 2 * 60, (4,)), 1),))
    assert friday_night.at(np.array([4, 4, 5, 5]), np.array([60, 1380, 60, 1380])).tolist() == [
        *(0, 1, 1, 0)
    ]


@given(st.dictionaries(st.integers(0, 4 * HOUR - 1), st.floats(0, 9), max_size=30))
def test_resampling_keeps_the_energy(kw_from):
    starts, kw = zip(*sorted(({0: 1.0} | kw_from).items()), strict=True)
    edges = np.array([*starts, 4 * HOUR])
    series = Series.of(edges[:-1], edges[1:], np.array(kw))
    assert series.mean(HOURS).sum() == pytest.approx(series.value @ np.diff(edges) / HOUR, abs=1e-8)


def test_a_gap_stays_a_gap():
    means = Series.means(HOURS, [1, np.nan, 3, 4])
    assert np.isnan(means.mean(HOURS)).tolist() == [False, True, False, False]
    samples = Series.samples([0, HOUR, 4 * HOUR], [1, 2, 3])
    found = samples.at(np.array([-1, HOUR // 2, 2 * HOUR]), bridge_s=HOUR)
    assert found == pytest.approx([np.nan, 1.5, np.nan], nan_ok=True)


def test_the_newest_forecast_wins_and_an_older_one_fills_in():
    new = Issue(10, "a", Series.samples([0, HOUR], [5, 5]))
    old = Issue(3, "b", Series.samples(HOURS.edges, [1] * 5))
    merged = merge_temperatures([new, old], HOURS)
    assert merged.value.tolist() == [5, 5, 1, 1, 1]
    assert merged.issued_at.tolist() == [10, 10, 3, 3, 3]


def test_load_is_forecast_by_weekday_and_local_hour_across_a_clock_change():
    sunday = Grid.of_day(date(2025, 3, 9), NEW_YORK, HOUR)
    past = Grid.between(sunday.start - 28 * DAY, sunday.start, HOUR)
    weekday, minute = wall_clock(past.starts, NEW_YORK)
    load_kw = np.where(weekday >= 5, 10, 2) + 20 * (minute == 18 * 60)
    found = forecast_load(Series.means(past, load_kw), sunday, NEW_YORK)
    assert wall_clock(sunday.starts, NEW_YORK)[1][found.argmax()] == 18 * 60
    assert found[0] == pytest.approx(10, abs=1.2)
