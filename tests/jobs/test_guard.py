import numpy as np
import pytest

from hpd.core.quantities import Quantity
from hpd.core.timegrid import HOUR, ONE_DAY
from hpd.domain.command import ON, SentCommand
from hpd.jobs.guard import guard
from hpd.store.commands import add_sent
from hpd.store.overrides import Override, add_override
from tests.support.history import DAY, SHORT_MEMORY, Feeder, Inline, codes
from tests.support.publishing import rows
from tests.support.site import make_config

NOON = 48


@pytest.fixture
def plan(feeder):
    return feeder.plan().plan


def check(feeder, edge=NOON):
    return guard(feeder.config, feeder.database, Inline(), now=feeder.grid.edge(edge))


def report_room(feeder, house, off_k, edge=NOON):
    lately = slice(edge - 3, edge + 1)
    values_c = house.indoor_c[lately] + off_k
    feeder.measure(Quantity.INDOOR_TEMP_C, feeder.grid.edges[lately], values_c, house=house.house)


def overrule(feeder, **what):
    now = feeder.grid.edge(NOON)
    override = Override(
        house="h2",
        author="operator",
        reason="",
        known_at=now,
        start=now,
        end=now + 30 * HOUR,
        **what,
    )
    with feeder.database.write() as connection:
        add_override(connection, override)


def test_houses_on_their_plan_are_left_in_peace(feeder, plan):
    for house in plan.houses:
        report_room(feeder, house, 0.05)
    assert check(feeder) == []


def test_a_house_that_is_leaving_its_band_gets_more_heat_and_the_past_is_kept(feeder, plan):
    before = plan.houses[0]
    report_room(feeder, before, 17.5 - before.indoor_c[NOON])
    check(feeder)
    revised = feeder.in_force()
    after = revised.houses[0]
    assert (revised.revision, revised.reason, revised.grid) == (2, "guard", plan.grid)
    assert (after.on[:NOON] == before.on[:NOON]).all()
    assert after.indoor_c[NOON] == pytest.approx(17.5, abs=0.2)
    assert after.on[NOON:][after.indoor_c[NOON:-1] < 18].all()
    assert after.on[NOON:].sum() > before.on[NOON:].sum()


def test_re_plans_are_rationed(feeder, plan):
    made = []
    for edge in range(NOON, NOON + 11):
        house = feeder.in_force().houses[0]
        cold_c = 17.5 - (edge - NOON) / 2
        feeder.measure(Quantity.INDOOR_TEMP_C, [feeder.grid.edge(edge)], cold_c, house=house.house)
        reasons = [planned.plan.notes[0].message for planned in check(feeder, edge)]
        made += [edge for reason in reasons if "no heat planned" not in reason]
    assert np.diff(made).tolist() == [8]  # two hours apart


def test_a_feeder_near_its_capacity_sheds_heat_pumps(feeder, plan):
    feeder.measure(
        Quantity.FEEDER_KW, feeder.grid.edges[14:17], 29 + plan.heat_pumps_kw[14:17], zone="z1"
    )
    check(feeder, 16)
    assert "load_surge" in codes(revised := feeder.in_force())
    assert revised.heat_pumps_kw[17] == 0 < plan.heat_pumps_kw[17]


def test_a_house_that_disobeys_is_flagged_and_planned_as_load(feeder, plan):
    for house in plan.houses:
        state = house.on[:NOON] ^ (house.house == "h3")
        feeder.measure(Quantity.HEAT_PUMP_ON, plan.grid.starts[:NOON], state, house=house.house)
    check(feeder)
    assert [house.controlled for house in feeder.in_force().houses] == [True, True, False]
    assert ("not_following", "h3") in rows(feeder.database, "SELECT code, subject FROM alerts")


def test_an_operators_release_reaches_today_and_tomorrow(feeder, plan):
    feeder.plan(DAY + ONE_DAY, now=feeder.grid.edge(NOON - 1))
    overrule(feeder, released=True)
    check(feeder)
    for day in (DAY, DAY + ONE_DAY):
        assert [house.controlled for house in feeder.in_force(day).houses] == [True, False, True]
    assert check(feeder, NOON + 1) == []


def test_an_operators_band_is_planned_for(feeder, plan):
    overrule(feeder, comfort_min_c=21.5)
    check(feeder)
    house = feeder.in_force().houses[1]
    assert house.comfort_min_c.tolist() == np.repeat([18, 21.5], NOON).tolist()
    assert house.indoor_c[-1] > 21.5 > plan.houses[1].indoor_c[-1]


def test_the_limit_on_re_plans_keeps_no_heat_from_a_cold_house(tmp_path, database):
    feeder = Feeder(
        make_config(tmp_path, SHORT_MEMORY + "[guard]\nmax_replans_per_day = 0"), database
    )
    house = feeder.plan().plan.houses[0]
    edge = next(e for e in range(8, 90) if not house.on[e - 2 : e + 3].any())
    report_room(feeder, house, 14 - house.indoor_c[edge], edge)
    check(feeder, edge)
    assert feeder.in_force().houses[0].on[edge : edge + 8].all()


def test_an_operators_change_does_not_use_up_the_limit(feeder, plan):
    overrule(feeder, comfort_min_c=19)
    check(feeder)
    house = feeder.in_force().houses[0]
    report_room(feeder, house, 17.5 - house.indoor_c[NOON + 1], NOON + 1)
    assert len(check(feeder, NOON + 1)) == 1


def test_a_surge_is_planned_for_in_full(feeder, plan):
    feeder.measure(
        Quantity.FEEDER_KW, feeder.grid.edges[14:17], 29 + plan.heat_pumps_kw[14:17], zone="z1"
    )
    check(feeder, 16)
    revised = feeder.in_force()
    assert revised.net_load_kw[16] + revised.power_margin_kw[16] == pytest.approx(29)


def reasons(results):
    return " ".join(result.plan.notes[0].message for result in results)


def test_a_routine_re_plan_does_not_mute_the_alarms(feeder, plan):
    for house in plan.houses:
        report_room(feeder, house, 1.5, 12)
    assert "latest readings" in reasons(check(feeder, 12))
    feeder.measure(Quantity.FEEDER_KW, feeder.grid.edges[12:14], 29.5, zone="z1")
    assert "Near capacity" in reasons(check(feeder, 14))


def test_a_measured_overload_is_planned_for_whatever_the_ration(tmp_path, database):
    config = make_config(tmp_path, SHORT_MEMORY + "[guard]\nmax_replans_per_day = 0")
    feeder = Feeder(config, database)
    feeder.plan()
    for edge, load_kw in ((14, 35), (15, 45)):
        feeder.measure(Quantity.FEEDER_KW, [feeder.grid.edge(edge - 1)], load_kw, zone="z1")
        assert f"{load_kw:.1f} kW, above the limit" in reasons(check(feeder, edge))


def test_the_guard_keeps_a_zone_to_its_share_of_the_head(tmp_path, database):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY + "[head]\ncapacity_kw = 18"), database)
    feeder.plan()
    feeder.measure(Quantity.FEEDER_KW, feeder.grid.edges[12:14], 22, zone="z1")
    assert "22.0 kW, above the limit" in reasons(check(feeder, 14))


@pytest.mark.parametrize("seen_by", ["meters", "the log"])
def test_heat_pumps_that_run_against_the_plan_are_no_surge_of_other_load(feeder, plan, seen_by):
    edge = next(e for e in range(30, 90) if plan.heat_pumps_kw[e - 2 : e + 1].max() < 5)
    lately = feeder.grid.edges[edge - 2 : edge + 1]
    for house in feeder.config.houses:
        if seen_by == "meters":
            feeder.measure(Quantity.HEAT_PUMP_KW, lately, 4.5, house=house)
        else:
            with feeder.database.write() as connection:
                start, end = lately[[0, -1]].tolist()
                add_sent(connection, [SentCommand(house, start, end, "z1", DAY, ON, "floor")])
    load_kw = plan.net_load_kw[edge - 2 : edge + 1] + 13.5
    feeder.measure(Quantity.FEEDER_KW, lately, load_kw, zone="z1")
    assert "load_surge" not in codes(feeder.plan(now=feeder.grid.edge(edge)).plan)


@pytest.mark.parametrize("looks_before", [[], [6]], ids=["never started", "stopped"])
def test_a_sensor_that_dies_while_hpd_is_down_is_silent_until_it_is_heard(
    feeder, plan, looks_before
):
    stamps = np.arange(feeder.grid.start - 6 * HOUR, feeder.grid.edge(8) + 1, 900)
    feeder.measure(Quantity.INDOOR_TEMP_C, stamps, 20 + stamps // 900 % 2 / 10, house="h1")
    for edge in (*looks_before, 36):
        check(feeder, edge)
    assert feeder.in_force().houses[0].left_alone == "bad_sensor"
    assert ("indoor_temp_c_silent", "h1") in rows(
        feeder.database, "SELECT code, subject FROM alerts"
    )
    feeder.measure(Quantity.INDOOR_TEMP_C, [feeder.grid.edge(37)], 20, house="h1")
    check(feeder, 37)
    assert feeder.in_force().houses[0].controlled


def test_history_that_ended_before_hpd_began_is_no_silent_sensor(feeder, plan):
    stamps = np.arange(feeder.grid.start - 20 * HOUR, feeder.grid.start - 8 * HOUR, 900)
    feeder.measure(Quantity.INDOOR_TEMP_C, stamps, 20 + stamps // 900 % 2 / 10, house="h1")
    check(feeder, 36)
    assert feeder.in_force().houses[0].controlled
