"""Two houses that live through the real jobs, while one's sensors or wiring go wrong."""

from datetime import timedelta

import numpy as np

from hpd.config import load_config
from hpd.core.quantities import Quantity
from hpd.domain.command import Command
from hpd.simulation.replay.builtin_plant import BuiltinPlant
from hpd.simulation.replay.history import read_actuals
from hpd.simulation.replay.simulation import Simulation
from hpd.store.replays import Scenario
from tests.support.history import DAY, SHORT_MEMORY, Feeder, Inline
from tests.support.publishing import rows

ROOM, TANK, METER = Quantity.INDOOR_TEMP_C, Quantity.TANK_TEMP_C, Quantity.HEAT_PUMP_KW
CONFIG = """
[site]
timezone = "UTC"

[planning]
slot_minutes = 15
effort = "quick"
lookahead_hours = 6

[guard]
every_minutes = 60

[tariff]
price_per_kwh = 0.3
periods = [{ from = "23:00", to = "06:00", price_per_kwh = 0.2 }]

[[zones]]
id = "z1"
capacity_kw = 15
peak_price_per_kw = 0.5

[house_defaults]
power_kw = 3
r_k_per_kw = 4
c_kwh_per_k = 5
tank_r_k_per_kw = 3.5
tank_c_kwh_per_k = 0.8
comfort_min_c = 19
comfort_max_c = 23

[[houses]]
id = "b"

[[houses]]
id = "a"
"""


class Living:
    """``report(hour, readings)`` changes a's readings; ``obey(hour, command)`` its command."""

    def __init__(self, folder, database, days, extra=""):
        (folder / "hpd.toml").write_text(CONFIG + extra + "\n" + SHORT_MEMORY)
        self.config, self.database, self.days = load_config(folder / "hpd.toml"), database, days
        self.feeder = Feeder(self.config, database, after=days)
        self.rooms_c, self.commands = [], []

    def run(
        self, report=lambda hour, own: None, obey=lambda hour, word: word, plans=True, **traits
    ):
        last = DAY + timedelta(self.days - 1)
        actuals = read_actuals(self.config, self.database, DAY, last)
        scenario = Scenario(first_day=DAY, last_day=last, **traits)
        self._plant = BuiltinPlant(self.config, actuals, scenario, by_tank=False)
        self._report, self._obey = report, obey
        Simulation(self.config, self.database, Inline(), self, plans=plans).run(
            actuals, lambda: None
        )
        return self

    def read(self, now):
        readings = self._plant.read(now)
        self.rooms_c.append(readings["a"][ROOM])
        self._report(len(self.commands) / 4, readings["a"])
        return readings

    def step(self, commands):
        told = commands["a"].state
        self._plant.step(commands | {"a": Command(self._obey(len(self.commands) / 4, told))})
        self.commands.append(told)

    def truth(self):
        return None

    def sql(self, query):
        return rows(self.database, query)

    @property
    def marks(self):
        return set(self.sql("SELECT quantity, house, kind FROM v_reading_marks"))

    @property
    def alerts(self):
        return set(self.sql("SELECT code, subject FROM alerts WHERE subject <> 'z1'"))

    @property
    def hours_left_alone(self):
        return np.flatnonzero(np.array(self.commands) == "thermostat") / 4
