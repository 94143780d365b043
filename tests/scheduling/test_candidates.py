from datetime import timedelta

from hpd.config import load_config
from hpd.core.quantities import IMPORTED, Key, Quantity
from hpd.core.series import Series
from hpd.core.timegrid import HOUR
from hpd.jobs.guard import guard
from hpd.jobs.planning.trigger import Trigger
from hpd.store.time_series import add_forecasts
from tests.support.history import DAY, SHORT_MEMORY, Feeder, Inline, codes
from tests.support.site import make_config, write_config

SURVEYED = """
[[houses]]
id = "new"
design_heat_loss_kw = 9
floor_area_m2 = 150
"""


def test_on_a_mild_day_the_houses_are_left_to_their_thermostats(tmp_path, database):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), database)
    mild = Series.samples(feeder.grid.hourly.part(-30, 48).starts, [20.5] * 78)
    with database.write() as connection:
        issued_at = feeder.config.planning_time(DAY)
        add_forecasts(connection, Key(Quantity.OUTDOOR_TEMP_C, source=IMPORTED), issued_at, mild)
    plan = feeder.plan().plan
    assert [(house.controlled, house.left_alone) for house in plan.houses] == [
        (False, "no_saving")
    ] * 3
    assert guard(feeder.config, database, Inline(), now=feeder.grid.start + HOUR) == []


def test_a_modulating_heat_pump_is_left_alone_where_a_flat_load_is_best(tmp_path, database):
    path = write_config(tmp_path, SHORT_MEMORY)
    text = path.read_text().replace("price_per_kwh = 0.5", "price_per_kwh = 1.0")
    path.write_text(text.replace("power_kw = 4.5", "power_kw = 15\nmin_speed = 0.1"))
    plan = Feeder(load_config(path), database).plan().plan
    assert not plan.controls_any
    assert "no_saving" in codes(plan)
    assert 0 < plan.heat_pumps_kw.max() < 15


def test_a_surveyed_house_with_readings_waits_for_its_first_fit(tmp_path, database):
    feeder = Feeder(make_config(tmp_path, SURVEYED + SHORT_MEMORY), database)
    assert feeder.plan().plan.houses[3].controlled  # with no sensor, nothing better is to come
    evening = feeder.config.grid(DAY - timedelta(1)).edges[80:92]
    for house in ("h1", "new"):
        feeder.measure(Quantity.INDOOR_TEMP_C, evening, 20, house=house)
    assert feeder.plan().plan.houses[3].controlled  # nor with no word from its heat pump
    feeder.measure(Quantity.HEAT_PUMP_KW, evening, 0, house="new")
    plan = feeder.plan().plan
    assert [house.left_alone for house in plan.houses] == [None, None, None, "not_learnt"]


def test_a_rolling_plan_is_published_only_if_it_is_worth_a_revision(tmp_path, database):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), database)
    feeder.plan()
    looks = (feeder.plan(now=feeder.grid.edge(e), trigger=Trigger.ROUTINE) for e in range(4, 96, 8))
    assert not all(look.is_new for look in looks)


def test_a_rolling_plan_lets_a_room_that_is_warmer_than_planned_spend_that_heat(tmp_path, database):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), database)
    house = feeder.plan().plan.houses[0]
    feeder.measure(
        Quantity.INDOOR_TEMP_C, feeder.grid.edges[22:25], house.indoor_c[22:25] + 3, house="h1"
    )
    [rolled] = guard(feeder.config, database, Inline(), now=feeder.grid.edge(24))
    assert rolled.is_new
    warmer_k = rolled.plan.houses[0].indoor_c - house.indoor_c
    assert warmer_k[24] > 2.5 and warmer_k[-1] < 1
