"""hpd's promises, on whole days of feeders that are drawn by chance.

CLOSED_LOOP_SEEDS says how many are drawn.
"""

import os
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest

from hpd.core.arrays import true_runs
from hpd.core.quantities import Quantity
from hpd.scheduling.trial import arm_of
from tests.support.closed_loop import (
    DATASHEET,
    METER,
    ROOM,
    SLOT_MINUTES,
    SLOTS_PER_HOUR,
    TANK,
    Street,
    config_text,
)
from tests.support.history import DAY

SEEDS = range(int(os.environ.get("CLOSED_LOOP_SEEDS", 6)))
SLOTS = 24 * SLOTS_PER_HOUR
HOURS = np.arange(SLOTS) / SLOTS_PER_HOUR
THERMOSTAT_DAY_SEED = next(seed for seed in range(9) if arm_of(DAY, 3, seed) == "thermostats")
CONTRACTS = [
    "",
    "",
    "max_block_minutes = 60",
    "max_block_minutes = 120\nmax_blocks_per_day = 3\nmin_minutes_between_blocks = 60",
    'quiet_hours = [{ from = "01:00", to = "05:00" }]',
]


@dataclass
class Point:
    """A transformer or the head, as the test knows it."""

    subject: str
    zones: list
    capacity_kw: float
    is_hard: bool

    def __post_init__(self):
        self.limit_kw = np.full(SLOTS, self.capacity_kw)
        self.hard_kw = np.full(SLOTS, self.capacity_kw if self.is_hard else np.inf)

    def reduce(self, during, to_kw, is_firm):
        self.limit_kw[during] = to_kw
        if is_firm or self.is_hard:
            self.hard_kw[during] = to_kw


def drawn_street(seed, folder, database):
    random = np.random.default_rng(seed)
    is_hard, has_head, in_trial = random.random(3) < (0.7, 0.4, 0.3)
    sizes = {"z1": 2, "z2": 2} if has_head else {"z1": int(random.integers(3, 6))}
    houses = {
        f"{zone}-{n}": "\n".join(
            [
                f'zone = "{zone}"\ncontrol = "{random.choice(["switch", "block", "sg_ready"])}"',
                f"min_run_minutes = {random.choice([10, 20, 30])}",
                f"min_rest_minutes = {random.choice([10, 20, 30])}",
                random.choice(CONTRACTS),
                DATASHEET * (random.random() < 0.4),
            ]
        )
        for zone, size in sizes.items()
        for n in range(size)
    }
    points = [Point(z, [z], round(n * random.uniform(3, 4), 1), is_hard) for z, n in sizes.items()]
    zones = {point.subject: f"capacity_kw = {point.capacity_kw}" for point in points}
    more = "[trial]\nenabled = true\n" * bool(in_trial)
    if has_head:
        points.append(Point("head", list(sizes), round(random.uniform(10, 13), 1), is_hard))
        more += f"[head]\ncapacity_kw = {points[-1].capacity_kw}\n"
    planning = f'seed = {THERMOSTAT_DAY_SEED}\ngives_way = "{"comfort" if is_hard else "capacity"}"'
    text = config_text(houses, zones=zones, planning=planning, more=more)
    street = Street(folder, database, text)
    for dwelling in street.dwellings.values():
        dwelling.set_point_c += random.uniform(-0.3, 0.8)

    if not is_hard or random.random() < 0.4:
        first, point, is_firm = int(random.integers(2, 20)), points[-1], random.random() < 0.8
        to_kw, known_at = round(0.65 * point.capacity_kw, 1), random.choice([-2, first - 1, first])
        street.order(first, first + 3, to_kw, is_firm=is_firm, known_at_hour=int(known_at))
        point.reduce((first <= HOURS) & (first + 3 > HOURS), to_kw, is_firm)

    # Nobody can answer a load that no meter shows, so only a metered feeder gets a step.
    has_feeder_meter = random.random() < 0.8
    step_kw, step_at = random.uniform(2, 6) * has_feeder_meter, random.uniform(2, 18)
    street.surge_kw = lambda zone, hour: step_kw * (zone == "z1" and 0 < hour - step_at < 4)
    lost_at = {
        (house, quantity): random.choice([-1, random.uniform(0, 20), np.inf], p=[0.2, 0.1, 0.7])
        for house in houses
        for quantity in (ROOM, TANK, METER)
    }

    def hear(key, hour, value):
        if key.quantity == Quantity.FEEDER_KW:
            return value if has_feeder_meter else None
        return value if hour < lost_at[key.house, key.quantity] else None

    street.hear = hear
    is_metered = {house: lost_at[house, METER] > HOURS + 1 / SLOTS_PER_HOUR for house in houses}
    return street.live(), points, is_metered, has_feeder_meter


def pause_slots(house):
    """The least between two blocks."""
    pause = house.contract.min_minutes_between_blocks
    if pause is None:
        pause = house.min_run_minutes if house.contract.has_limits else 0
    return pause / SLOT_MINUTES


def could_have_been_held(street, house, slot):
    """It ran in that slot, had run its minimum before it, and its contract allowed a block."""
    least_run = int(house.min_run_minutes / SLOT_MINUTES)
    if slot < least_run or not (street.power_kw[house.id][slot - least_run : slot + 1] > 0).all():
        return False
    blocks = true_runs(street.told[house.id][:slot] == "off")
    is_rested = not blocks or slot - blocks[-1][1] >= pause_slots(house)
    return is_rested and len(blocks) < (house.contract.max_blocks_per_day or np.inf)


def broken_contracts(street, house):
    told, contract = street.told[house.id], house.contract
    blocks = true_runs(told == "off")
    if any(
        (end - first) * SLOT_MINUTES > (contract.max_block_minutes or np.inf)
        for first, end in blocks
    ):
        yield "a block is too long"
    if len(blocks) > (contract.max_blocks_per_day or np.inf):
        yield "too many blocks"
    if any(b[0] - a[1] < pause_slots(house) for a, b in pairwise(blocks)):
        yield "a pause is too short"
    is_quiet = (HOURS >= 1) & (HOURS < 5) & bool(house.quiet_hours)
    if ((told == "on") & (is_quiet | (house.control == "block"))).any():
        yield "a boost that is not allowed"


def broken_minimum_times(street, house, is_metered):
    """Those in which hpd had a hand, and whose start it had ordered or could see."""
    told = street.told[house.id]
    for is_run, first, end in street.stretches(house.id):
        begins, ends = ("on", "off") if is_run else ("off", "on")
        minimum = house.min_run_minutes if is_run else house.min_rest_minutes
        is_known = told[first] == begins or is_metered[first:end].all()
        was_ended = told[end] == ends or told[end - 1] == begins
        is_forced = told[end - 1] == "on" and house.quiet_hours and HOURS[end] == 1
        if is_known and was_ended and not is_forced and (end - first) * SLOT_MINUTES < minimum:
            yield "run" if is_run else "rest", first, end


@pytest.mark.parametrize("seed", SEEDS)
def test_limits_contracts_and_minimum_times_hold_in_what_reaches_the_houses(
    seed, tmp_path, database
):
    street, points, is_metered, has_feeder_meter = drawn_street(seed, tmp_path, database)
    houses = street.config.houses.values()
    for house in houses:
        assert list(broken_contracts(street, house)) == [], house.id
        assert list(broken_minimum_times(street, house, is_metered[house.id])) == [], house.id
    for point in points:
        load_kw = sum(street.load_kw[zone] for zone in point.zones)
        own = [house for house in houses if house.zone in point.zones]
        is_avoidable = np.array(
            [
                is_over and any(could_have_been_held(street, house, slot) for house in own)
                for slot, is_over in enumerate(load_kw > point.hard_kw)
            ]
        )
        assert [(a, b) for a, b in true_runs(is_avoidable) if b - a > 2] == [], point.subject
        if has_feeder_meter:  # the last slot's reading comes after the day
            was_breached = (load_kw > point.limit_kw)[:-1].any()
            assert (("overloaded", point.subject) in street.alerts) == was_breached
    assert not {code for code, _ in street.alerts} & {"planning_failed", "solver_failed"}
