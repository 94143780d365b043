import numpy as np
import pytest

from hpd.core.quantities import Key, Quantity
from hpd.core.series import Series
from hpd.estimation.screening.marks import Mark
from hpd.inputs.measurements import Measurements
from hpd.jobs.prune import prune
from hpd.store.time_series import add_marks, add_readings, read_readings
from tests.support.history import DAY, SHORT_MEMORY, Feeder
from tests.support.publishing import rows
from tests.support.site import make_config

KEPT = "forecast_errors", "plans", "house_plans", "margins", "zone_days", "house_days"


def test_thinning_keeps_energy_temperatures_and_all_results(tmp_path, any_database):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), any_database)
    minutes, random = np.arange(feeder.grid.start, feeder.grid.end, 60), np.random.default_rng(0)
    feeder.measure(Quantity.HEAT_PUMP_KW, minutes, random.uniform(0, 4, 1440), house="h1")
    feeder.measure(Quantity.INDOOR_TEMP_C, minutes, random.uniform(19, 21, 1440), house="h1")
    feeder.plan()
    feeder.settle()

    def state():
        with any_database.read() as connection:
            seen, houses = (
                Measurements(connection, feeder.grid, feeder.grid.end),
                [feeder.config.house("h1")],
            )
            curves = np.hstack(
                [seen.heat_pump_kw(houses), seen.latest_c(houses, Quantity.INDOOR_TEMP_C)]
            )
        return curves, [rows(any_database, f"SELECT * FROM {table}") for table in KEPT]

    def thin():
        return prune(any_database, before=feeder.grid.edge(80), step_s=900, progress=lambda _: None)

    curves, results = state()
    assert thin() == pytest.approx(2 * 80 * 14, abs=5)
    assert thin() == 0
    assert state()[0] == pytest.approx(curves)
    assert state()[1] == results


class Sensor:
    """One day's samples from house h1, at the given minutes."""

    def __init__(self, config, database, quantity, minutes, values):
        self.config, self.database, self.grid = config, database, config.grid(DAY)
        self.key = Key(quantity, house="h1")
        with database.write() as connection:
            samples = Series.samples(self.grid.start + 60 * np.array(minutes), values)
            add_readings(connection, self.key, samples)

    def mark(self, kind, first, last, *, later_s):
        mark = Mark(kind, self.grid.start + 60 * first, self.grid.start + 60 * last)
        with self.database.write() as connection:
            known_at = self.grid.end + later_s
            add_marks(connection, self.key, [mark], self.config.timezone, known_at=known_at)

    def thin(self, minute=1440):
        before = self.grid.start + 60 * minute
        return prune(self.database, before=before, step_s=900, progress=lambda _: None)

    def seen(self, later_s=100):
        with self.database.read() as connection:
            seen = Measurements(connection, self.grid, self.grid.end + later_s)
            houses = [self.config.house("h1")]
            if self.key.quantity.is_temperature:
                return seen.latest_c(houses, self.key.quantity)
            return seen.heat_pump_kw(houses)

    def stored(self):
        with self.database.read() as connection:
            period = self.grid.start, self.grid.end
            return read_readings(connection, [self.key], *period, as_of=2**40, raw=True)[0]


@pytest.mark.parametrize(
    "quantity", [Quantity.HEAT_PUMP_KW, Quantity.HEAT_PUMP_ON, Quantity.INDOOR_TEMP_C]
)
def test_marked_readings_stay_apart_and_their_verdict_can_still_be_changed(
    config, any_database, quantity
):
    values = np.random.default_rng(0).uniform(0, 1, 1440)
    values = values.round() if quantity == Quantity.HEAT_PUMP_ON else values
    # Within a step, on an edge, just before one, and across several.
    spans = (67, 68), (120, 121), (194, 195), (303, 350)
    marked = np.concatenate([np.arange(*span) for span in spans])
    values[marked] = 1 if quantity == Quantity.HEAT_PUMP_ON else 400
    sensor = Sensor(config, any_database, quantity, np.arange(1440), values)
    unscreened = sensor.seen()
    for span in spans:
        sensor.mark("spike", *span, later_s=1)
    screened = sensor.seen()
    assert screened != pytest.approx(unscreened, nan_ok=True)

    assert sensor.thin(600) + sensor.thin() > 1200
    assert sensor.thin() == 0
    assert sensor.seen() == pytest.approx(screened, nan_ok=True)
    assert set(sensor.grid.start + 60 * marked) <= set(sensor.stored().start)
    sensor.mark("good", 0, 1440, later_s=2)
    assert sensor.seen() == pytest.approx(unscreened, nan_ok=True)


def test_a_state_is_not_lost_to_a_mark_that_covers_none_of_its_samples(config, database):
    minutes = [*range(50), *range(130, 200)]
    sensor = Sensor(config, database, Quantity.HEAT_PUMP_ON, minutes, np.array(minutes) % 2)
    sensor.mark("bad", 55, 125, later_s=1)
    before = sensor.seen()
    assert sensor.thin() > 100
    assert sensor.seen() == pytest.approx(before, nan_ok=True)
