"""Days of which the load, or the thermostats' baseline, is only partly known."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from sqlalchemy import text

from hpd.core.quantities import Quantity
from hpd.report.totals import outcome_tiles, saving
from hpd.settlement.loading import charged, delivered_of, head_outcome_of
from hpd.store.outcomes import add_outcome
from hpd.store.summaries import Period, read_zone_days
from tests.support.history import DAY, SHORT_MEMORY, Feeder
from tests.support.publishing import rows
from tests.support.site import edited_config, write_config

MONTHLY = "peak_price_per_kw = 10", 'peak_price_per_kw = 100\npeak_period = "month"'
EXPORTING = "peak_price_per_kw = 10", "peak_price_per_kw = 10\nexport_limit_kw = 5"


def metered(folder, database, load_kw, *edits):
    """A feeder of 30 kW under a head of 40, whose meter goes dark after these slots."""
    write_config(folder, SHORT_MEMORY + "[head]\ncapacity_kw = 40")
    feeder = Feeder(edited_config(folder, *edits), database)
    with database.write() as connection:
        households = "SELECT id FROM series WHERE quantity = 'load_kw'"
        connection.execute(text(f"DELETE FROM readings WHERE series_id IN ({households})"))
    stamps = feeder.grid.starts[: len(load_kw)]
    feeder.measure(Quantity.FEEDER_KW, stamps, load_kw - np.arange(len(stamps)) % 2 / 4, zone="z1")
    return feeder


def alerts(feeder):
    return dict(rows(feeder.database, "SELECT code, message FROM alerts"))


def test_an_overload_is_kept_though_the_meter_then_goes_dark(tmp_path, database):
    feeder = metered(tmp_path, database, np.repeat([12, 45], [16, 8]))
    outcome = feeder.settle().outcome
    assert (outcome.peak_kw, outcome.overload_minutes, outcome.peak_cost) == (45, 120, 450)
    assert outcome.overload_kwh == pytest.approx(2 * 14.875)
    assert rows(database, "SELECT peak_kw, overload_minutes FROM v_head_days") == [(45, 120)]
    assert "known for only 25% of the day" in alerts(feeder)["was_overloaded"]
    assert "45.0 kW" in alerts(feeder)["head_was_overloaded"]


def test_so_is_reverse_flow_but_a_few_readings_do_not_show_that_a_limit_held(tmp_path, database):
    feeder = metered(tmp_path, database, np.repeat([2, -8], [16, 8]), EXPORTING)
    outcome = feeder.settle().outcome
    assert outcome.over_export_minutes == 120
    assert "was_over_export_limit" in alerts(feeder)
    assert (outcome.peak_kw, outcome.overload_minutes, outcome.peak_cost) == (None, None, None)
    assert rows(database, "SELECT peak_kw, overload_minutes FROM v_head_days") == [(None, None)]


@pytest.mark.parametrize(("other_kw", "expected"), [(3, (45, 120)), (-9, (None, None))])
def test_one_zone_can_overload_the_head_unless_a_dark_one_may_have_exported(
    tmp_path, database, other_kw, expected
):
    feeder = metered(tmp_path, database, np.repeat([12, 45], [16, 8]))
    zone, config = feeder.settle().outcome, feeder.config
    dark = replace(zone, feeder_kw=np.append(other_kw, np.full(95, np.nan)))
    head = head_outcome_of(config.head, [zone, dark], np.full(96, 40), config.timezone)
    assert (head.peak_kw, head.overload_minutes) == expected


@pytest.mark.parametrize(("kw", "expected"), [(25, (25, 15)), (15, (None, None))])
def test_a_reduction_that_was_seen_to_be_missed_says_so(config, kw, expected):
    load_kw, grid = np.append(kw, np.full(7, np.nan)), config.grid(DAY).part(0, 8)
    delivered = delivered_of(load_kw, np.full(8, 30), grid, 20, "measured")
    assert (delivered.max_kw, delivered.over_minutes) == expected
    assert (delivered.mean_kw, delivered.delivered_kw) == (None, None)


def test_what_was_measured_of_a_day_counts_towards_the_months_peak(tmp_path, database):
    outcome = metered(tmp_path, database, np.full(8, 25), MONTHLY).settle().outcome
    assert (outcome.peak_kw, outcome.billed_peak_kw, outcome.peak_cost) == (None, 25, 2500)


@pytest.mark.parametrize(
    ("peaks_kw", "savings"),
    [
        ([(20, None), (20, 20)], [None, 0]),
        ([(20, None), (18, 23)], [None, 300]),
        ([(20, 25), (28, None), (20, 27)], [500, -500, 0]),
        ([(20, 25), (22, None)], [500, -200]),
        ([(20, 25), (18, None)], [500, None]),
        ([(25, 20), (28, None)], [-500, None]),
    ],
)
def test_a_day_with_no_baseline_yields_no_saving_on_the_months_peak(
    tmp_path, database, peaks_kw, savings
):
    """Each day has its own peak, and the thermostats'."""
    feeder = metered(tmp_path, database, np.full(96, 10), MONTHLY)
    settled = feeder.settle().outcome
    days = [
        replace(
            settled,
            day=DAY + timedelta(n),
            cost=50,
            billed_peak_kw=own_kw,
            thermostat_cost=alone_kw and 50,
            thermostat_billed_peak_kw=alone_kw,
        )
        for n, (own_kw, alone_kw) in enumerate(peaks_kw)
    ]
    with database.write() as connection:
        for day in charged(feeder.config.zones[0].peak_charge, days):
            add_outcome(connection, day, {}, known_at=feeder.grid.end)
        stored = read_zone_days(connection, Period(DAY, days[-1].day))
    assert list(map(saving, stored)) == savings
    assert f"of {len(days)} days" in str(outcome_tiles(stored, feeder.config)[-1])
