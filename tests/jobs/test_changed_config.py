from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from hpd.connectors.publish.active_schedule import ActiveSchedule
from hpd.connectors.publish.payload import payload
from hpd.core.errors import InputError
from hpd.core.quantities import Quantity
from hpd.core.timegrid import HOUR, ONE_DAY, iso
from hpd.inputs.outdated import why_outdated
from hpd.jobs.clear_alerts import clear_alerts
from hpd.jobs.follow_config import rename_houses
from hpd.report.document import write_report
from hpd.store.overrides import Override, add_override
from hpd.store.parameters import add_versions, read_in_force
from tests.support.history import DAY, SHORT_MEMORY, Feeder, codes
from tests.support.publishing import rows
from tests.support.site import edited_config, make_config


def test_a_rename_that_is_declared_late_keeps_both_histories_and_the_fit(tmp_path, any_database):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), any_database)
    noon = feeder.grid.edge(48)
    feeder.measure(Quantity.INDOOR_TEMP_C, [noon - 600, noon - 300], 20, house="h1")
    feeder.plan()
    with any_database.write() as connection:
        [first] = read_in_force(connection, ["h1"], as_of=noon, learnt=True)
        learnt = replace(first.parameters, r_k_per_kw=3.3)
        add_versions(connection, [replace(first, version=2, origin="fit", parameters=learnt)])
    feeder.config = edited_config(tmp_path, ('"h1"', '"mill"'))
    feeder.measure(Quantity.INDOOR_TEMP_C, [noon - 300, noon], 20, house="mill")
    feeder.plan(now=noon)
    feeder.config = edited_config(tmp_path, ('"mill"', '"mill"\nrenamed_from = "h1"'))
    for _ in range(2):
        rename_houses(feeder.config, any_database, now=noon)
    with any_database.read() as connection:
        [used] = read_in_force(connection, ["mill"], as_of=noon, learnt=True)
    assert (used.version, used.parameters) == (4, learnt)
    query = "SELECT house, count(*) FROM v_readings WHERE house IS NOT NULL GROUP BY 1"
    assert rows(any_database, query) == [("mill", 3)]
    assert feeder.in_force().part("mill").parameters_version == 3
    assert feeder.settle().outcome


def test_two_houses_are_never_merged(tmp_path, database):
    Feeder(make_config(tmp_path, SHORT_MEMORY), database).plan()
    with pytest.raises(InputError, match="still has"):
        edited_config(tmp_path, ('id = "h2"', 'id = "h2"\nrenamed_from = "h1"'))
    config = edited_config(tmp_path, ('id = "h1"', 'id = "h9"'))
    with pytest.raises(InputError, match="different houses"):
        rename_houses(config, database, now=0)


@pytest.mark.parametrize(
    "edit",
    [("America/New_York", "UTC"), ("America/New_York", "Pacific/Honolulu"), ("= 15", "= 20")],
)
def test_days_that_are_cut_up_anew_can_be_planned_settled_and_shown(tmp_path, database, edit):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), database, after=4)
    feeder.plan()
    feeder.config = config = edited_config(tmp_path, edit)
    assert feeder.settle().outcome
    for day in (DAY, DAY + ONE_DAY, DAY + 2 * ONE_DAY):
        plan = feeder.plan(day, now=config.grid(day).start + 8 * HOUR).plan
        assert (plan.controls_any, plan.grid.end) == (True, config.grid(day).end)
    write_report(config, database, tmp_path / "report.html", now=plan.grid.end)


def test_hour_slots_are_halved_where_the_clocks_move_by_half_an_hour(tmp_path):
    make_config(tmp_path)
    assert edited_config(tmp_path, ("= 15", "= 60")).planning.slot_minutes == 60
    config = edited_config(tmp_path, ("America/New_York", "Australia/Lord_Howe"))
    day = date(2024, 10, 6)
    assert config.grid(day).end == config.grid(day + ONE_DAY).start
    assert config.grid(day).slots == 47


def test_a_roof_faces_the_equator(tmp_path):
    make_config(tmp_path)
    edits = ("power_kw", "pv_kwp = 4\npower_kw"), ('id = "h3"', 'id = "h3"\npv_azimuth_deg = 180')
    assert edited_config(tmp_path, *edits).houses["h1"].roof.azimuth_deg == 180
    [zone] = edited_config(tmp_path, ("40.7", "-37.8")).zones
    assert [roof.azimuth_deg for roof in zone.roofs] == [0, 0, 180]


def test_a_heavy_house_is_warm_when_its_holiday_ends(tmp_path, database):
    make_config(tmp_path, SHORT_MEMORY)
    heavy = 'id = "h1"\nc_kwh_per_k = 25\ninitial_indoor_c = 11\npower_kw = 6'
    feeder = Feeder(edited_config(tmp_path, ('id = "h1"', heavy)), database, after=6)
    home = feeder.config.grid(DAY + timedelta(4)).edge(14 * 4)
    away = Override(
        house="h1",
        author="operator",
        reason="",
        known_at=0,
        start=0,
        end=home,
        comfort_min_c=10,
        comfort_max_c=14,
    )
    with database.write() as connection:
        add_override(connection, away)
    plans = [feeder.plan(DAY + timedelta(n)).plan for n in range(5)]
    assert plans[-1].part("h1").indoor_c[14 * 4] >= 18
    assert np.max(plans[0].part("h1").indoor_c) < 14


def test_a_plans_alert_clears_with_the_revision_that_mends_it(tmp_path, database):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY, capacity_kw=5), database)
    now, query = (
        feeder.grid.start,
        "SELECT cleared_utc IS NULL FROM v_alerts WHERE code = 'overload'",
    )
    assert "overload" in codes(feeder.plan().plan)
    clear_alerts(feeder.config, database, now=now)
    assert rows(database, query) == [(True,)]
    feeder.config = make_config(tmp_path, SHORT_MEMORY)
    feeder.plan(now=now)
    clear_alerts(feeder.config, database, now=now)
    assert rows(database, query) == [(False,)]


def test_a_house_that_joins_within_a_slot_has_its_thermostat_until_the_next(tmp_path, database):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), database)
    feeder.plan()
    feeder.config, now = edited_config(tmp_path, ('"h1"', '"h4"')), feeder.grid.edge(40) + 60
    plan, schedule = feeder.plan(now=now).plan, ActiveSchedule(feeder.config, database)
    schedule.refresh(now)
    assert schedule.command("h4", now).state == "thermostat"
    assert schedule.command("h4", feeder.grid.edge(41)).state != "thermostat"
    sent = payload(plan, plan.part("h4"))
    assert (sent["valid_from"], len(sent["predicted"]["indoor_c"])) == (
        iso(feeder.grid.edge(41)),
        56,
    )


def test_a_moved_house_starts_from_where_its_old_zones_plan_left_it(tmp_path, database):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), database)
    before = feeder.plan().plan.part("h1")
    zone = '[[zones]]\nid = "z0"\ncapacity_kw = 9\npeak_price_per_kw = 1\n[[zones]]'
    feeder.config = edited_config(
        tmp_path, ("[[zones]]", zone), ('"h1"\nzone = "z1"', '"h1"\nzone = "z0"')
    )
    after = feeder.plan(DAY + ONE_DAY).plan
    assert (after.zone, "assumed_start" in codes(after)) == ("z0", False)
    assert after.part("h1").indoor_c[0] == pytest.approx(before.indoor_c[-1], abs=0.7)


def test_a_new_capacity_is_stored_even_if_no_house_is_scheduled(tmp_path, database):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), database)
    with database.write() as connection:
        for house in feeder.config.houses:
            period = {"known_at": 0, "start": 0, "end": feeder.grid.end}
            add_override(
                connection,
                Override(house=house, author="operator", reason="", released=True, **period),
            )
    feeder.plan()
    feeder.config = make_config(tmp_path, SHORT_MEMORY, capacity_kw=25)
    assert [feeder.plan().is_new for _ in range(2)] == [True, False]


def test_a_clock_that_steps_back_to_before_a_plan_does_not_outdate_it(tmp_path, database):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), database)
    feeder.plan(now=feeder.grid.edge(48))
    [zone] = feeder.config.zones
    with database.read() as connection:
        assert why_outdated(connection, feeder.config, zone, DAY, feeder.grid.edge(44)) is None
