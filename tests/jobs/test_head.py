"""Zones under one feeder head, and reductions that the operator orders."""

import numpy as np
import pytest

from hpd.core.errors import InputError
from hpd.core.quantities import Quantity
from hpd.core.timegrid import HOUR, ONE_DAY
from hpd.executor import TaskFailed
from hpd.jobs.plan import plan_day
from hpd.jobs.planning.trigger import Trigger
from hpd.jobs.reduce import cancel, follow_reductions, order_reduction
from hpd.jobs.settle import settle_day
from hpd.planner.problem import Head
from hpd.report.reductions import read_reduction_rows
from tests.support.history import DAY, SHORT_MEMORY, Feeder, Inline, codes
from tests.support.living import Living
from tests.support.publishing import rows
from tests.support.site import edited_config, make_config

ZONES = "z1", "z2", "z3"


def feeder_under(head, folder, database, planning=""):
    """Nine heat pumps of 4.5 kW, whose zones have no peak price. All would run at night."""
    zones = "".join(
        f'[[zones]]\nid = "{zone}"\ncapacity_kw = 40\npeak_price_per_kw = 0\n'
        + "".join(
            f'[[houses]]\nid = "{zone}-{n}"\nzone = "{zone}"\nr_k_per_kw = 3\n'
            for n in range(count)
        )
        for zone, count in (("z2", 2), ("z3", 4))
    )
    make_config(folder, zones + SHORT_MEMORY + (head and f"[head]\n{head}\n"), planning=planning)
    return Feeder(
        edited_config(folder, ("peak_price_per_kw = 10", "peak_price_per_kw = 0")), database
    )


class FailsForTwoHouses(Inline):
    def _run(self, task):
        if len(getattr(task.call.args[0], "fleet", ())) == 2:
            raise TaskFailed("it was stopped")
        return task.call()


def plans_of(feeder, day=DAY):
    return [feeder.in_force(day, zone) for zone in ZONES]


def head_kw(feeder):
    return sum(plan.feeder_kw + plan.power_margin_kw for plan in plans_of(feeder))


def test_without_a_head_the_zones_peak_together(tmp_path, database):
    feeder = feeder_under("", tmp_path, database)
    feeder.plan()
    assert head_kw(feeder).max() > 45


@pytest.mark.parametrize("gives_way", ["capacity", "comfort"])
def test_the_zones_keep_under_the_head_and_warm(tmp_path, database, gives_way):
    feeder = feeder_under("capacity_kw = 38", tmp_path, database, f'gives_way = "{gives_way}"')
    feeder.plan()
    assert 34 < head_kw(feeder).max() <= 38.01
    assert sum(plan.head_share_kw for plan in plans_of(feeder)) == pytest.approx(38)
    assert not {"cold_shortfall", "overload", "head_overload"} & set().union(
        *map(codes, plans_of(feeder))
    )
    [(objective, bound)] = rows(database, "SELECT objective, bound FROM v_runs WHERE job = 'head'")
    assert 0.8 * objective < bound <= objective
    assert not any(
        r.is_new
        for r in plan_day(
            feeder.config, database, Inline(), DAY, now=feeder.config.planning_time(DAY)
        )
    )


def test_the_heads_peak_price_flattens_the_sum(tmp_path, database):
    feeder = feeder_under("capacity_kw = 200\npeak_price_per_kw = 12", tmp_path, database)
    feeder.plan()
    assert head_kw(feeder).max() < 38
    assert "cold_shortfall" not in set().union(*map(codes, plans_of(feeder)))


def test_a_head_that_is_too_small_is_overloaded_and_says_so(tmp_path, database):
    feeder = feeder_under("capacity_kw = 15", tmp_path, database)
    assert "head_overload" in codes(feeder.plan().plan)
    assert "cold_shortfall" not in set().union(*map(codes, plans_of(feeder)))


def test_a_zone_that_fails_is_load_and_costs_no_other_its_plan(tmp_path, database):
    feeder = feeder_under("capacity_kw = 42", tmp_path, database)
    feeder.plan(executor=FailsForTwoHouses())
    assert [plan.controls_any for plan in plans_of(feeder)] == [True, False, True]
    assert head_kw(feeder).max() <= 42.01


def test_if_the_split_fails_the_zones_still_get_plans_under_the_head(tmp_path, database):
    class FailsToSplit(Inline):
        def _run(self, task):
            if isinstance(task.call.args[0], Head):
                raise TaskFailed("it was stopped")
            return task.call()

    feeder = feeder_under("capacity_kw = 40", tmp_path, database)
    assert "head_not_split" in codes(feeder.plan(executor=FailsToSplit()).plan)
    assert head_kw(feeder).max() <= 40.01


def test_one_zones_replan_keeps_to_its_share(tmp_path, database):
    feeder = feeder_under("capacity_kw = 38", tmp_path, database)
    before = feeder.plan().plan
    after = feeder.plan(
        now=feeder.grid.edge(4), zones=feeder.config.zones[:1], trigger=Trigger.NECESSITY
    ).plan
    assert after.revision == 2
    assert after.head_share_kw == pytest.approx(before.head_share_kw)
    assert head_kw(feeder).max() <= 38.01


def test_the_head_is_settled_on_the_sum_of_its_zones(tmp_path, database):
    head = 'capacity_kw = 20\npeak_price_per_kw = 2\npeak_period = "month"'
    feeder = feeder_under(head, tmp_path, database)
    for day, extra_kw in ((DAY, 9), (DAY + ONE_DAY, 10)):
        grid = feeder.config.grid(day)
        for slot, zone in enumerate(ZONES):
            load_kw = 4 + extra_kw * (np.arange(grid.slots) == slot)
            feeder.measure(Quantity.FEEDER_KW, grid.starts, load_kw, zone=zone)
        settle_day(feeder.config, database, day, now=grid.end)
    query = "SELECT peak_kw, overload_minutes, peak_cost FROM v_head_days ORDER BY day"
    assert rows(database, query) == [(21, 45, 42), (22, 45, 2)]


def order(feeder, now, hours=(2, 4), **given):
    start, end = (feeder.grid.start + hour * HOUR for hour in hours)
    usual = {"zone": None, "start": start, "end": end, "to_kw": None, "by_kw": None, "reason": ""}
    return order_reduction(feeder.config, feeder.database, now=now, **usual | given)


def test_a_reduction_at_the_head_is_planned_at_once_and_so_is_its_cancelling(tmp_path, database):
    feeder = feeder_under("capacity_kw = 60", tmp_path, database)
    feeder.plan()
    now = feeder.grid.edge(1)
    assert head_kw(feeder)[8:16].max() > 30
    number = order(feeder, now, to_kw=15)
    assert len(follow_reductions(feeder.config, database, Inline(), now=now)) == 3
    assert head_kw(feeder)[8:16].max() <= 15.01
    assert follow_reductions(feeder.config, database, Inline(), now=now) == []
    cancel(database, number, now=now + 1)
    follow_reductions(feeder.config, database, Inline(), now=now + 1)
    assert head_kw(feeder)[8:16].max() > 30


def test_what_a_reduction_delivered_is_measured_against_the_plan_before_it(config, database):
    feeder = Feeder(config, database)
    before_kw = feeder.plan().plan.feeder_kw[8:16].mean()
    order(feeder, feeder.grid.start, by_kw=3)
    load_kw = np.where(np.arange(96) == 9, 20, 4)
    feeder.measure(Quantity.FEEDER_KW, feeder.grid.starts, load_kw, zone="z1")
    with database.read() as connection:
        [coming] = read_reduction_rows(connection, config, feeder.grid.start)
        [over] = read_reduction_rows(connection, config, feeder.grid.end)
    assert (coming["state"], coming["delivered_kw"], coming["basis"]) == ("coming", None, None)
    assert over["limit_kw"] == pytest.approx(before_kw - 3, abs=1e-3)
    assert (over["mean_kw"], over["max_kw"], over["over_minutes"], over["basis"]) == (
        6,
        20,
        15,
        "measured",
    )
    feeder.settle()
    [(delivered_kw,)] = rows(database, "SELECT delivered_kw FROM v_reductions")
    assert delivered_kw == over["delivered_kw"] == pytest.approx(before_kw - 6)


def test_a_reduction_by_kw_can_follow_a_late_first_plan_at_once(config, database):
    feeder = Feeder(config, database)
    now = feeder.grid.edge(8) + 60
    [made] = plan_day(config, database, Inline(), DAY, now=now)
    order(feeder, now, by_kw=1)
    [(limit_kw,)] = rows(database, "SELECT limit_kw FROM v_reductions")
    assert limit_kw == pytest.approx(made.plan.feeder_kw[:7].mean() - 1, abs=1e-3)


def test_a_load_that_follows_the_old_plan_delivers_nothing_at_any_time(config, database):
    feeder = Feeder(config, database)
    planned_kw = feeder.plan().plan.feeder_kw
    order(feeder, feeder.grid.start, (5, 11), to_kw=5)
    feeder.measure(Quantity.FEEDER_KW, feeder.grid.starts, planned_kw, zone="z1")
    with database.read() as connection:
        found = [read_reduction_rows(connection, config, feeder.grid.edge(e)) for e in (24, 30, 50)]
    assert [row["delivered_kw"] for [row] in found] == pytest.approx([0] * 3, abs=1e-6)
    with pytest.raises(InputError, match="at most the planned mean"):
        order(feeder, feeder.grid.start, by_kw=800)


def test_a_zone_that_keeps_its_old_plan_keeps_its_share_and_is_named(tmp_path, database):
    feeder = feeder_under("capacity_kw = 38", tmp_path, database)
    feeder.plan()
    order(feeder, feeder.grid.start, (17, 19), to_kw=30)
    follow_reductions(feeder.config, database, FailsForTwoHouses(), now=feeder.grid.start)
    assert [plan.revision for plan in plans_of(feeder)] == [2, 1, 2]
    assert (sum(plan.head_share_kw for plan in plans_of(feeder)) <= 38.01).all()
    assert ("reduction_not_planned", "z2") in rows(database, "SELECT code, subject FROM v_alerts")


def test_thermostats_that_would_overload_the_head_between_blocks_are_not_passed_over(
    tmp_path, database
):
    feeder = feeder_under("capacity_kw = 36", tmp_path, database)
    keys = '[house_defaults]\ncontrol = "block"\nmax_block_minutes = 120\nmax_blocks_per_day = 3'
    feeder.config = edited_config(tmp_path, ("[house_defaults]", keys))
    plan = feeder.plan().plan
    assert head_kw(feeder).max() > 36
    assert "head_overload" in codes(plan)


def test_a_replay_meets_a_reduction_when_it_was_ordered(tmp_path, database):
    lived = Living(tmp_path, database, 1)
    order(lived.feeder, lived.feeder.grid.start + HOUR, (2, 3), to_kw=0)
    lived.run()
    assert lived.commands[8:12] == ["off"] * 4
    assert lived.sql("SELECT basis, coverage FROM v_reductions") == [("simulated", 1)]
    assert lived.sql("SELECT started_utc FROM v_runs WHERE reason = 'manual'") == [
        ("2025-01-21T01:00:00Z",)
    ]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"to_kw": 5}, "needs a \\[head\\]"),
        ({"zone": "z9", "to_kw": 5}, "no zone 'z9'"),
        ({"zone": "z1"}, "either"),
        ({"zone": "z1", "to_kw": float("nan")}, "0 or more"),
        ({"zone": "z1", "by_kw": 5}, "no planned load"),
        ({"zone": "z1", "to_kw": 5, "hours": (4, 2)}, "must end after"),
    ],
)
def test_an_order_that_cannot_be_meant_is_refused(tmp_path, database, given, words):
    feeder = feeder_under("", tmp_path, database)
    with pytest.raises(InputError, match=words):
        order(feeder, feeder.grid.start, **given)
    assert rows(database, "SELECT * FROM v_reductions") == []
