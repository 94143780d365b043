"""No fact that became known after a time changes a plan that is made as of that time."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from hpd.core.quantities import IMPORTED, Key, Quantity
from hpd.core.series import Series
from hpd.core.timegrid import HOUR
from hpd.estimation.screening.marks import Mark
from hpd.jobs.fit import fit_houses
from hpd.jobs.settle import settle_day
from hpd.store.overrides import Override, add_override
from hpd.store.parameters import add_pin
from hpd.store.time_series import add_forecasts, add_marks, add_readings
from tests.support.history import DAY, Inline
from tests.support.living import Living
from tests.support.site import hpd

SENSORS = [
    (Key(Quantity.INDOOR_TEMP_C, house="a"), 18),
    (Key(Quantity.TANK_TEMP_C, house="b"), 30),
    (Key(Quantity.HEAT_PUMP_KW, house="a"), 2),
    (Key(Quantity.FEEDER_KW, "z1"), 12),
    (Key(Quantity.OUTDOOR_TEMP_C), -2),
    (Key(Quantity.GHI_W_M2), 300),
    (Key(Quantity.PV_KW, "z1"), 1),
]


def add_late_facts(lived, random, due):
    """Of every kind, about times before and after ``due``, but all known only later."""
    known_at = due + int(random.integers(1, 9 * HOUR))
    with lived.database.write() as connection:
        for key, level in SENSORS:
            stamps = due - int(random.integers(1, 50)) * HOUR + 7 + 600 * np.arange(60)
            stamps = stamps[stamps < known_at]
            values = Series.samples(stamps, level + random.random(len(stamps)))
            add_readings(connection, key, values, known_at=known_at)
            if random.random() < 0.5:
                add_marks(
                    connection,
                    key,
                    [Mark("bad", due - 30 * HOUR, due + HOUR)],
                    lived.config.timezone,
                    known_at=known_at,
                )
        hours = lived.config.grid(DAY).hourly.part(0, 120)
        for quantity, zone in (
            (Quantity.OUTDOOR_TEMP_C, ""),
            (Quantity.GHI_W_M2, ""),
            (Quantity.PV_KW, "z1"),
        ):
            add_forecasts(
                connection,
                Key(quantity, zone, source=IMPORTED),
                known_at,
                Series.means(hours, [9] * 120),
            )
        period = {"start": due, "end": due + 30 * HOUR, "released": True}
        add_override(
            connection,
            Override(house="a", author="operator", reason="", known_at=known_at, **period),
        )
        add_pin(connection, "b", 1, known_at)
    now = due + 10 * HOUR
    for back in range(3):
        settle_day(lived.config, lived.database, DAY + timedelta(back), now=now)
    fit_houses(lived.config, lived.database, Inline(), list(lived.config.houses.values()), now=now)


def figures(plan):
    parts = [vars(part) for part in plan.houses]
    return repr([parts, replace(plan, houses=(), revision=0, reason="")])


@pytest.mark.parametrize("seed", range(3))
def test_later_facts_change_no_plan(tmp_path, database, seed):
    lived, day = Living(tmp_path, database, 3).run(mismatch=0.2, seed=seed), DAY + timedelta(3)
    due, afterwards = lived.config.planning_time(day), lived.config.grid(day).end + 99 * HOUR
    lived.feeder.plan(day)
    with np.printoptions(threshold=10**6):
        before = figures(lived.feeder.plan(day, now=afterwards).plan)
        add_late_facts(lived, np.random.default_rng(seed), due)
        assert figures(lived.feeder.plan(day, now=afterwards).plan) == before


def test_planning_a_day_that_was_run_is_a_what_if(feeder, tmp_path):
    ran = feeder.plan().plan
    path = tmp_path / "hpd.toml"
    path.write_text(path.read_text().replace("price_per_kwh = 0.5", "price_per_kwh = 5"))
    assert "what-if" in hpd(tmp_path, "plan", "--date", DAY).stdout
    assert (tmp_path / f"plans/what-if/{DAY}/h1.json").read_text() != (
        tmp_path / f"plans/{DAY}/h1.json"
    ).read_text()
    assert feeder.in_force().revision == 1
    assert feeder.in_force().houses[0].on.tolist() == ran.houses[0].on.tolist()
