"""The dispatch job between a stored plan and the latest readings, judged by what it commands."""

from dataclasses import replace

import numpy as np
import pytest

from hpd.connectors.publish.active_schedule import ActiveSchedule
from hpd.connectors.publish.command_log import CommandLog, Delivery
from hpd.connectors.telemetry.collector import Collector
from hpd.core.quantities import Key, Quantity
from hpd.core.series import Series
from hpd.core.timegrid import HOUR, MINUTE
from hpd.domain.command import OFF, THERMOSTAT
from hpd.estimation.screening.marks import Mark
from hpd.inputs.commands import read_commands
from hpd.jobs.dispatch import DispatchJob
from hpd.jobs.dispatching.zone import ZoneDispatcher
from hpd.jobs.reduce import order_reduction
from hpd.report.blocks import blocks_table
from hpd.report.live import read_live
from hpd.report.sent import sent_table
from hpd.store.overrides import Override, add_override
from hpd.store.parameters import record_configured
from hpd.store.time_series import add_marks, add_readings
from tests.support.publishing import DAY, rows, store_plan
from tests.support.site import edited_config, make_config

BROKER = '[mqtt]\nhost = "127.0.0.1"\n'
DRIVEN = f"{BROKER}[publish]\nmqtt = true\n"
HARD = 'gives_way = "comfort"'
SECOND_ZONE = """
[[zones]]
id = "z2"
capacity_kw = 30
peak_price_per_kw = 0

[[houses]]
id = "far"
zone = "z2"
r_k_per_kw = 3
"""
ALL_DAY, NOON_S = [(0, 96)], 12 * HOUR


class Bench:
    """The houses of `site`, whose heat pumps draw 4.5 kW. Times are seconds into the day."""

    def __init__(self, config, database):
        self.config, self.database, self.start = config, database, config.grid(DAY).start
        with database.write() as connection:
            record_configured(connection, list(config.houses.values()), 0)
        self.restart()

    def restart(self):
        self.collector = Collector(self.config, self.database, now=lambda: self.now)
        self.schedule = ActiveSchedule(self.config, self.database)
        self.job = DispatchJob(self.config, self.database, self.schedule, self.collector.latest)
        self.log = CommandLog(self.config, self.database, self.schedule)

    def at(self, seconds, *, rooms_c=(), deliveries=None, **feeders_kw):
        """Return the first letters of the commands: o for on, - for off, t for the thermostat."""
        self.now = now = self.start + seconds
        for house, room_c in zip(self.config.houses, rooms_c, strict=False):
            self.collector.add(Key(Quantity.INDOOR_TEMP_C, house=house), room_c)
        for zone, load_kw in feeders_kw.items():
            self.collector.add(Key(Quantity.FEEDER_KW, zone), load_kw)
        self.schedule.refresh(now)
        self.job.refresh(now)
        try:
            self.job.act(now)
        finally:
            self.log.record(now, now + 6 * MINUTE, deliveries or {})
            self.log.store()
        told = (self.schedule.command(house, now) for house in self.config.houses)
        return "".join("-" if own == OFF else own.state[0] for own in told)

    def live(self, house="h1"):
        with self.database.read() as connection:
            houses = [self.config.house(house)]
            return read_live(connection, self.config, self.now, houses).houses[0]

    def blocks(self):
        with self.database.read() as connection:
            [table] = blocks_table(connection, self.config, "h1", DAY, self.now)
        return [(row["start"], row["minutes"]) for row in table.rows]


@pytest.fixture
def bench_with(tmp_path, database):
    def build(extra=DRIVEN, *edits, **options):
        make_config(tmp_path, extra, **options)
        return Bench(edited_config(tmp_path, *edits), database)

    return build


def store(bench, on=ALL_DAY, **curves):
    """A plan in which every house runs, and whose own peak holds nobody back."""
    roomy = {"heat_pumps_kw": np.full(96, 99.0), "power_margin_kw": np.zeros(96)} | curves
    return store_plan(bench.config, bench.database, on=on, change=lambda p: replace(p, **roomy))


@pytest.mark.parametrize(
    ("rooms_c", "told"),
    [((20, 22, 21), "o--"), ((18.4, 18.2, 18.3), "-o-"), ((), "--o")],
    ids=["warm", "near the floor", "no sensors"],
)
def test_a_hard_capacity_is_kept_whatever_the_rooms(bench_with, rooms_c, told):
    bench = bench_with(planning=HARD, capacity_kw=13)
    store(bench)
    assert bench.at(NOON_S, rooms_c=rooms_c, z1=21) == told


def test_with_a_soft_capacity_only_the_houses_that_are_warm_enough_wait(bench_with):
    bench = bench_with(capacity_kw=13)
    store(bench)
    assert bench.at(NOON_S, rooms_c=(18.1, 22, 18.2), z1=25) == "o-o"


def test_warm_houses_wait_for_their_zones_share_of_the_heads_peak(bench_with):
    bench = bench_with()
    store(bench, head_peak_share_kw=np.full(96, 12.0))
    assert bench.at(NOON_S, rooms_c=(20, 22, 21), z1=15) == "o-o"


@pytest.mark.parametrize(("morning_kw", "told"), [(5, "o-o"), (25, "ooo")])
def test_no_house_waits_under_a_peak_that_was_paid_for_before_a_restart(
    bench_with, database, morning_kw, told
):
    bench = bench_with()
    store(bench, on=[(48, 96)], heat_pumps_kw=np.where(np.arange(96) < 48, 0, 9.0))
    with database.write() as connection:
        readings = Series.samples(bench.start + 900 * np.arange(8), np.full(8, morning_kw))
        add_readings(connection, Key(Quantity.FEEDER_KW, "z1"), readings)
    assert bench.at(NOON_S, rooms_c=(20, 22, 21), z1=1) == told


def test_a_sensor_that_is_marked_as_faulty_rescues_no_house(bench_with, database):
    bench, stuck = bench_with(), Mark("stuck", 0, 2**32)
    store(bench, on=[])
    with database.write() as connection:
        room = Key(Quantity.INDOOR_TEMP_C, house="h1")
        add_marks(connection, room, [stuck], bench.config.timezone, known_at=0)
    bench.at(NOON_S)
    assert bench.at(NOON_S + 900, rooms_c=(15, 15)) == "-o-"


def test_a_measured_overload_is_answered_within_the_slot_and_only_once(bench_with, database):
    bench = bench_with(planning=HARD, capacity_kw=16)
    store(bench)
    assert bench.at(NOON_S, rooms_c=(20, 22, 21), z1=15) == "ooo"
    assert bench.at(NOON_S + 200, z1=18) == "o-o"
    assert bench.at(NOON_S + 205, z1=18) == "o-o"  # the heat pump is still winding down
    assert bench.at(NOON_S + 290) == "o-o"
    assert bench.at(NOON_S + 300, z1=13.5) == bench.at(NOON_S + 302) == "o-o"
    query = "SELECT code, subject, cleared_at IS NOT NULL FROM alerts"
    assert rows(database, query) == [("overloaded", "z1", True)]


def test_a_zone_with_no_plan_keeps_a_firm_order_from_the_moment_that_it_is_given(bench_with):
    bench, terms = bench_with(), {"zone": None, "to_kw": 3, "by_kw": None, "reason": ""}
    assert bench.at(NOON_S, z1=14) == "ttt"
    now = bench.now + 100
    period = {"start": now, "end": now + HOUR, "now": now}
    order_reduction(bench.config, bench.database, **terms, **period, is_firm=True)
    assert bench.at(NOON_S + 101, z1=14) == "---"
    assert bench.live().command == "off"


def test_a_house_that_only_fetches_plans_is_not_overruled_and_has_no_log(bench_with, database):
    relay = '[[publish.relays]]\nkind = "shelly"\ntopic = "s"\nhouses = ["h1"]\n'
    bench = bench_with(BROKER + relay, planning=HARD, capacity_kw=13)
    store(bench)
    assert bench.at(NOON_S, rooms_c=(19, 22, 21), z1=15) == "-oo"
    assert rows(database, "SELECT house, command, reason FROM v_commands") == [
        ("h1", "off", "peak")
    ]


def test_the_warmest_house_under_the_head_waits_whichever_zone_has_the_surge(bench_with):
    bench = bench_with(f"{SECOND_ZONE}{DRIVEN}[head]\ncapacity_kw = 20", planning=HARD)
    store(bench)
    rooms_c = 22, 21, 20, 19
    assert bench.at(NOON_S, rooms_c=rooms_c, z1=14, z2=0.5) == "ooot"
    assert bench.at(NOON_S + 100, rooms_c=rooms_c, z1=14, z2=9) == "-oo-"


def test_a_failure_in_one_zone_leaves_the_others_their_dispatch(bench_with, monkeypatch):
    def propose(self, *arguments):
        assert self.zone.id != "z2", "a fault"
        return real(self, *arguments)

    real, bench = ZoneDispatcher.propose, bench_with(SECOND_ZONE + DRIVEN)
    monkeypatch.setattr(ZoneDispatcher, "propose", propose)
    store(bench, on=[])
    with pytest.raises(AssertionError, match="a fault"):
        bench.at(NOON_S, rooms_c=(17,))
    assert bench.live().command == "on"


@pytest.fixture
def blocked(bench_with):
    """h1 is four minutes into a block of two hours."""
    keys = 'control = "block"\nmax_block_minutes = 120\nmin_minutes_between_blocks = 120'
    bench = bench_with(DRIVEN, ("[house_defaults]", f"[house_defaults]\n{keys}"))
    store_plan(bench.config, bench.database, on=[], free=[*range(48), *range(56, 96)])
    assert [bench.at(NOON_S + s)[0] for s in (-300, -19, 0, 240)] == ["t", "t", "-", "-"]
    assert bench.blocks() == [("12:00", 120)]
    return bench


def test_a_release_reaches_the_house_at_once_and_its_block_is_shown_as_it_was(blocked):
    period = {"known_at": blocked.now, "start": blocked.now, "end": blocked.now + 9 * HOUR}
    with blocked.database.write() as connection:
        release = Override(house="h1", author="operator", reason="", released=True, **period)
        add_override(connection, release)
    assert blocked.at(NOON_S + 242) == "t--"
    assert (blocked.live().command, "released" in blocked.live().why) == ("thermostat", True)
    for minutes in range(5, 130, 5):
        assert blocked.at(NOON_S + minutes * MINUTE)[0] == "t"
    assert blocked.blocks() == [("12:00", 4)]
    with blocked.database.read() as connection:
        [table] = sent_table(connection, blocked.config, "h1", DAY, blocked.now)
    assert [(row["command"], row["minutes"]) for row in table.rows[:2]] == [
        ("thermostat", 121),
        ("off", 4),
    ]


def test_after_a_kill_the_pages_show_no_block_that_hpd_has_dropped(blocked):
    blocked.now += 15 * MINUTE
    assert (blocked.live().command, "not running" in blocked.live().why) == ("thermostat", True)
    blocked.restart()
    assert blocked.at(NOON_S + 20 * MINUTE) == "ttt"
    assert (blocked.live().command, "contract" in blocked.live().why) == ("thermostat", True)


def test_a_quick_restart_ends_the_open_block_in_the_log(blocked):
    blocked.restart()
    assert blocked.at(NOON_S + 5 * MINUTE) == "ttt"
    query = "SELECT start_utc, end_utc FROM v_commands WHERE house = 'h1' AND command = 'off'"
    assert rows(blocked.database, query) == [("2025-01-21T17:00:00Z", "2025-01-21T17:05:00Z")]


def test_fits_and_settling_read_what_got_through_and_the_plan_for_what_is_to_come(bench_with):
    bench = bench_with()
    store(bench, on=[(2, 96)])
    for minutes in range(0, 45, 5):
        lost = {"h2": Delivery(THERMOSTAT)} if minutes >= 15 else {}
        bench.at(minutes * MINUTE, deliveries=lost)
    grid, houses = bench.config.grid(DAY).part(0, 6), list(bench.config.houses.values())
    with bench.database.read() as connection:
        sent = read_commands(connection, houses, grid, bench.config.timezone, grid.edge(5))
    np.testing.assert_equal(sent.duty[0], [0, 0, 1, np.nan, np.nan, 1])  # hpd was then away
    np.testing.assert_equal(sent.duty[1], [0, np.nan, np.nan, np.nan, np.nan, 1])
    assert "has not reached" in bench.live("h2").why


def test_a_meter_that_reports_on_the_slots_edge_counts_though_a_house_has_just_switched(bench_with):
    bench = bench_with(planning=HARD, capacity_kw=16)
    store(bench, on=[(48, 96)])
    assert bench.at(NOON_S - 20, rooms_c=(20, 22, 21), z1=1) == "---"
    assert bench.at(NOON_S + 2, z1=10) == "ooo"
    for seconds in (880, 1780):  # no run may end before then
        bench.at(NOON_S + seconds)
        bench.at(NOON_S + seconds + 22, z1=23.5 if seconds < 900 else 23.4)
    assert bench.at(NOON_S + 1900) == "o--"


def test_a_restart_keeps_houses_held_back_by_the_readings_that_were_stored(bench_with):
    bench = bench_with(planning=HARD, capacity_kw=16)
    store(bench)
    assert bench.at(NOON_S, z1=26) == bench.at(NOON_S + 900) == "---"
    bench.at(NOON_S + 1700, z1=12.5)
    bench.collector.flush()
    bench.restart()
    bench.collector.recall()
    assert bench.at(NOON_S + 1810) == "---"


def test_a_reload_ends_no_block(blocked, tmp_path):
    blocked.job.follow(edited_config(tmp_path, ("price_per_kwh = 1.0", "price_per_kwh = 1.1")))
    assert blocked.at(NOON_S + 300) == "---"


def test_a_revision_reaches_no_house_before_dispatch_has_seen_it(bench_with):
    bench = bench_with()
    store(bench, on=[(48, 96)])
    assert bench.at(NOON_S) == "ooo"
    store_plan(bench.config, bench.database, revision=2, on=[])
    bench.schedule.refresh(bench.now + 60)
    assert bench.schedule.command("h1", bench.now + 60) != OFF
    assert bench.at(NOON_S + 61) == "ooo"  # for its minimum run


def test_a_later_reduction_that_will_be_missed_excuses_none_that_can_be_kept(bench_with):
    bench = bench_with()
    limit_kw = np.select([np.arange(96) // 4 == 12, np.arange(96) // 4 == 15], [15.0, 2.0], 30.0)
    store(bench, heat_pumps_kw=np.where(np.arange(96) < 95, 13.5, 99), limit_kw=limit_kw)
    for hour, to_kw in ((12, 15), (15, 2)):
        period = {"start": bench.start + hour * HOUR, "end": bench.start + (hour + 1) * HOUR}
        terms = {"zone": None, "to_kw": to_kw, "by_kw": None, "reason": "", "now": bench.start}
        order_reduction(bench.config, bench.database, **period, **terms)
    assert bench.at(NOON_S, rooms_c=(20, 22, 21), z1=22) == "o--"


def test_a_house_that_is_no_longer_driven_is_shown_on_its_plan(bench_with, tmp_path):
    bench = bench_with()
    store(bench)
    bench.at(NOON_S)
    bench.log.follow(edited_config(tmp_path, ("mqtt = true", "mqtt = false")))
    bench.log.hand_over_to_plans(bench.now + 60)
    bench.now += HOUR
    assert bench.live().command == "on"
    assert rows(bench.database, "SELECT DISTINCT reason FROM v_commands") == [("plan",)]
