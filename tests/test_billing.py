from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from hpd.core.timegrid import Grid
from hpd.core.timetable import Period
from hpd.domain.billing import PeakCharge, price_with_export
from hpd.settlement.loading import charges

BERLIN = ZoneInfo("Europe/Berlin")
DAY = Grid.of_day(date(2025, 1, 21), BERLIN, 300)


def with_spikes(**kw_at_slot):
    load_kw = np.full(DAY.slots, 10.0)
    for slot, kw in kw_at_slot.items():
        load_kw[int(slot[1:])] = kw
    return load_kw


def test_the_peak_is_the_mean_of_a_quarter_hour_by_the_clock():
    charge, load_kw = PeakCharge(1, metering_minutes=15), with_spikes(s2=40, s3=70)
    assert charge.peak_kw(load_kw, DAY, BERLIN) == 30
    assert charge.peak_kw(load_kw[2:], DAY.part(2, DAY.slots), BERLIN) == 30
    assert charge.peak_kw(load_kw[:5], DAY.part(0, 5), BERLIN) == 20  # the second is not over


def test_only_the_windows_count():
    load_kw, evening = with_spikes(s12=90, s210=30), Period(17 * 60, 19 * 60)
    assert PeakCharge(1, windows=(evening,)).peak_kw(load_kw, DAY, BERLIN) == 30
    on_sundays = PeakCharge(1, windows=(Period(0, 0, (6,)),))
    assert on_sundays.peak_kw(load_kw, DAY, BERLIN) == 0


def test_the_days_of_a_month_add_up_to_its_bill_and_an_unknown_one_stays_unknown():
    assert charges(PeakCharge(10, "month"), [30, 25, None, 34, 34]) == [300, 0, None, 40, 0]


def test_heat_pumps_pay_the_export_price_for_surplus_and_the_full_price_beyond_it():
    net_kw, pumps_kw = np.array([5, -2, -9, np.nan]), np.full(4, 4.0)
    found = price_with_export(np.full(4, 0.3), 0.1, net_kw, pumps_kw)
    assert found == pytest.approx([0.3, 0.2, 0.1, 0.3])


def test_the_price_at_stake_is_what_a_new_peak_adds_to_a_month_of_like_days_on_average():
    peaks_kw = np.random.default_rng(0).normal(30, 5, (40_000, 31))
    stands = peaks_kw[:, :10].max(axis=1) == peaks_kw.max(axis=1)
    found = PeakCharge(310, "month").price_at_stake(date(2025, 1, 10))
    assert found == 100 == pytest.approx(310 * stands.mean(), rel=0.03)
    assert PeakCharge(10).price_at_stake(date(2025, 1, 10)) == 10
