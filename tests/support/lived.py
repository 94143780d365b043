"""A small feeder that has lived some days, with readings, plans, outcomes and one replay."""

from datetime import timedelta

from hpd.simulation.replay.backtest import replay
from hpd.simulation.replay.builtin_plant import BuiltinPlant
from hpd.simulation.replay.history import read_actuals
from hpd.simulation.replay.policies import policies_of
from hpd.simulation.replay.simulation import Simulation
from hpd.store.replays import Scenario
from tests.support.history import DAY, Feeder, Inline

FIRST = DAY - timedelta(3)


def live(config, database):
    """`DAY` is planned, and the days before it are settled."""
    seldom = config.guard.model_copy(update={"every_minutes": 120, "max_replans_per_day": 2})
    config = config.model_copy(update={"guard": seldom})
    last = DAY - timedelta(1)
    feeder = Feeder(config, database, before=9, after=0)
    scenario = Scenario(first_day=FIRST, last_day=last, mismatch=0.2)
    policies = policies_of(["kde", "thermostat"], [0.5, 0.01])
    replay(config, database, Inline(), Scenario(first_day=last, last_day=last), policies, now=0)
    actuals = read_actuals(config, database, FIRST, last)
    plant = BuiltinPlant(config, actuals, scenario, by_tank=False)
    Simulation(config, database, Inline(), plant, plans=True).run(
        actuals, lambda: None, plan_beyond=True
    )
    return feeder
