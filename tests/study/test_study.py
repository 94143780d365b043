import json

import numpy as np
import pytest

from hpd.core.errors import InputError
from hpd.domain.command import Commands
from hpd.domain.feeder import output_of
from hpd.forecasting.forecasts import per_slot
from hpd.simulation.study.draws import ErrorDays, draw
from hpd.simulation.study.experiments import study_zone
from hpd.simulation.study.monte_carlo import under_errors
from hpd.simulation.study.setting import read_setting
from tests.support.history import DAY, SHORT_MEMORY, Feeder, Inline
from tests.support.problems import simulate
from tests.support.publishing import rows
from tests.support.site import hpd, make_config

CURVED = '[[houses]]\nid = "curved"\nr_k_per_kw = 3\ncop_curve = [[-5, 2], [10, 4]]\n'


@pytest.fixture
def feeder(tmp_path, database):
    return Feeder(make_config(tmp_path, CURVED + SHORT_MEMORY), database)


def test_the_monte_carlo_shortcut_equals_plain_simulation(feeder, tmp_path):
    [zone] = feeder.config.zones
    config = make_config(tmp_path, CURVED + SHORT_MEMORY, planning="hold_tank = true")
    day, _ = read_setting(config, feeder.database, zone, DAY)
    random = np.random.default_rng(0)
    on = random.random((4, 96)) < 0.3
    trace = day.predict(Commands.switched(on=on, off=~on))
    errors = ErrorDays(random.normal(-2, 2, (3, 24)), random.normal(0, 1, (3, 24)))
    [lived] = under_errors(day, [trace], errors)
    for number, error_k in enumerate(per_slot(errors.outdoor_k, feeder.grid)):
        outdoor_c = day.outdoor_c.value + error_k
        heat_kw = trace.duty * output_of(zone.houses, outdoor_c).at(40)[0]
        indoor_c = simulate(day.fleet, day.start, heat_kw, outdoor_c, 0.25)[0][:, 1:]
        assert lived.min_indoor_c[number] == pytest.approx(indoor_c.min())
        assert lived.comfort_rate[number] == (abs(indoor_c - 21) <= 3).mean(axis=1).min()


def test_whole_days_keep_their_shape_and_independent_hours_do_not():
    level = np.random.default_rng(0).normal(1, 2, (50, 1)) * np.ones(24)
    history = ErrorDays(level, level)
    whole, apart = (draw(history, how, 4000, seed=0) for how in ("history", "independent"))
    assert np.ptp(whole.outdoor_k, axis=1).max() == 0
    assert np.corrcoef(apart.outdoor_k.T)[0, 1] == pytest.approx(0, abs=0.06)
    for drawn in (apart.outdoor_k, apart.net_load_kw):
        assert (drawn.mean(), drawn.std()) == pytest.approx((level.mean(), level.std()), abs=0.05)


def test_a_stored_day_gives_the_three_tables_and_stores_nothing(feeder, tmp_path):
    result = hpd(tmp_path, "study", "--date", DAY, "--effort", "quick", "--json")
    [study] = json.loads(result.stdout)
    assert (study["basis"], study["generated"]) == ("simulated", False)
    assert [len(study[table]) for table in ("scheduling", "methods", "risk_levels")] == [6, 8, 32]
    bold, careful = (t["min_indoor_c"]["mean"] for t in study["methods"][:2])
    assert bold < careful
    assert rows(feeder.database, "SELECT * FROM forecast_errors") == []


def test_too_little_history_is_refused(feeder):
    config, day = feeder.config, DAY.replace(day=16)
    with pytest.raises(InputError, match="needs 3 earlier days"):
        study_zone(
            config,
            feeder.database,
            Inline(),
            config.zones[0],
            day,
            draws=["history"],
            samples=1,
            seed=0,
        )
