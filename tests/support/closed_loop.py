"""Houses with physics and thermostats of their own, which live through hpd's real jobs.

What the tests judge is what reached these houses, and what their feeder really carried.
"""

from collections import defaultdict
from dataclasses import dataclass
from datetime import timedelta
from itertools import groupby

import numpy as np

from hpd.config import load_config
from hpd.core.quantities import Key, Quantity
from hpd.core.timegrid import HOUR
from hpd.jobs.reduce import order_reduction
from hpd.simulation.replay.history import read_actuals
from hpd.simulation.replay.simulation import Simulation
from tests.support.history import DAY, SHORT_MEMORY, Feeder, Inline
from tests.support.publishing import rows

ROOM, TANK, METER = Quantity.INDOOR_TEMP_C, Quantity.TANK_TEMP_C, Quantity.HEAT_PUMP_KW
SLOT_MINUTES = 10
SLOTS_PER_HOUR = 60 // SLOT_MINUTES
POWER_KW = 3
DATASHEET = "performance = [[-10,35,9,2.6],[-10,55,8.5,3.8],[7,35,10,2.4],[7,55,9.5,3.6]]"


def config_text(houses, *, zones=None, planning="", more=""):
    """``houses`` and ``zones`` map ids to their own keys."""
    zones = zones or {"z1": "capacity_kw = 30"}
    return "\n".join(
        [
            '[site]\ntimezone = "UTC"',
            f'[planning]\nslot_minutes = {SLOT_MINUTES}\neffort = "quick"\nlookahead_hours = 4',
            planning,
            "[guard]\nevery_minutes = 60\nmax_replans_per_day = 2",
            "[tariff]\nprice_per_kwh = 0.3",
            'periods = [{ from = "23:00", to = "06:00", price_per_kwh = 0.2 }]',
            "[house_defaults]\nr_k_per_kw = 5\nc_kwh_per_k = 5\ntank_r_k_per_kw = 3",
            "tank_c_kwh_per_k = 0.7\ncomfort_min_c = 19\ncomfort_max_c = 23\nset_point_c = 20.25",
            *(f'[[zones]]\nid = "{z}"\npeak_price_per_kw = 1\n{keys}' for z, keys in zones.items()),
            *(
                f'[[houses]]\nid = "{house}"\n{keys}\n'
                + ("" if DATASHEET in keys else f"power_kw = {POWER_KW}\ncop = 3")
                for house, keys in houses.items()
            ),
            more,
            SHORT_MEMORY,
        ]
    )


@dataclass
class Dwelling:
    """It obeys at once, and keeps no minimum time by itself."""

    room_c: float = 20.2
    set_point_c: float = 20.25
    has_datasheet: bool = False
    tank_c: float = 32.0
    calls: bool = False

    def live(self, told, outdoor_c, has_power):
        self.calls = self.room_c < self.set_point_c + (0.25 if self.calls else -0.25)
        runs = has_power and (self.calls if told == "thermostat" else told == "on")
        for _ in range(SLOT_MINUTES):
            emitted_kw = (self.tank_c - self.room_c) / 3
            self.tank_c += (9 * runs - emitted_kw) / 0.7 / 60
            self.room_c += (emitted_kw - (self.room_c - outdoor_c) / 5) / 5 / 60
        return runs * (2.5 + 0.06 * (self.tank_c - 32) if self.has_datasheet else POWER_KW)


class Street(Simulation):
    """Each hook takes the hour since the start. ``hear`` may change or drop a reading."""

    def __init__(self, folder, database, text):
        (folder / "hpd.toml").write_text(text)
        self.config, self.database = load_config(folder / "hpd.toml"), database
        self.feeder = Feeder(self.config, database, after=2)
        self.dwellings = {
            house.id: Dwelling(20 + 0.15 * row, has_datasheet=bool(house.heat_pump.performance))
            for row, house in enumerate(self.config.houses.values())
        }
        self.surge_kw = lambda zone, hour: 0
        self.has_power = lambda hour: True
        self.hear = lambda key, hour, value: value
        self.obey = lambda house, hour, told: told
        self.told, self.power_kw, self.room_c, self.load_kw = (defaultdict(list) for _ in range(4))
        super().__init__(self.config, database, Inline(), self, plans=True)

    def order(self, first_hour, last_hour, to_kw, *, zone=None, is_firm=False, known_at_hour=-2):
        start = self.feeder.grid.start
        period = {"start": start + first_hour * HOUR, "end": start + last_hour * HOUR}
        terms = {"zone": zone, "to_kw": to_kw, "by_kw": None, "reason": "", "is_firm": is_firm}
        now = start + known_at_hour * HOUR
        order_reduction(self.config, self.database, **period, **terms, now=now)

    def live(self, days=1):
        self._actuals = read_actuals(self.config, self.database, DAY, DAY + timedelta(days - 1))
        self._slots_lived = 0
        self.run(self._actuals, lambda: None)
        for record in (self.told, self.power_kw, self.room_c, self.load_kw):
            record.update({name: np.array(values) for name, values in record.items()})
        return self

    def step(self, commands):
        day, slot = divmod(self._slots_lived, 24 * SLOTS_PER_HOUR)
        today, hour = self._actuals[day], self._slots_lived / SLOTS_PER_HOUR
        for house, dwelling in self.dwellings.items():
            told = commands[house].state
            obeyed, outdoor_c = self.obey(house, hour, told), today.weather.outdoor_c[slot]
            self.power_kw[house].append(dwelling.live(obeyed, outdoor_c, self.has_power(hour)))
            self.told[house].append(told)
            self.room_c[house].append(dwelling.room_c)
        for zone in self.config.zones:
            other_kw = today.net_load_kw[zone.id][slot] + self.surge_kw(zone.id, hour)
            pumps_kw = sum(self.power_kw[house][-1] for house in zone.house_ids)
            self.load_kw[zone.id].append(other_kw * self.has_power(hour) + pumps_kw)
        self._slots_lived += 1

    def truth(self):
        return None

    def _take_readings(self, today, edge):
        self._now, values = today.grid.edge(edge), {}
        for house, dwelling in self.dwellings.items():
            values[Key(ROOM, house=house)] = round(dwelling.room_c, 2)
            values[Key(TANK, house=house)] = round(dwelling.tank_c, 2)
        if edge:
            values |= {Key(METER, house=h): kw[-1] for h, kw in self.power_kw.items()}
            values |= {Key(Quantity.FEEDER_KW, z): kw[-1] for z, kw in self.load_kw.items()}
        for key, value in values.items():
            hour = (self._slots_lived - 0.5) / SLOTS_PER_HOUR
            if (heard := self.hear(key, hour, float(value))) is not None:
                mean_of_s = today.grid.step_s * key.quantity.endswith("_kw")
                self._collector.add(key, heard, mean_of_s=mean_of_s)

    def sql(self, query):
        return rows(self.database, query)

    @property
    def alerts(self):
        return set(self.sql("SELECT code, subject FROM alerts"))

    def minutes_over(self, limit_kw, zone="z1", first_hour=0, last_hour=24):
        load_kw = self.load_kw[zone][int(first_hour * SLOTS_PER_HOUR) : last_hour * SLOTS_PER_HOUR]
        return int((load_kw > limit_kw).sum()) * SLOT_MINUTES

    def stretches(self, house):
        """Each whole run and rest, as (is it a run, first slot, slot after the last)."""
        slots = groupby(range(len(self.told[house])), lambda s: self.power_kw[house][s] > 0)
        found = [(bool(is_run), list(own)) for is_run, own in slots]
        return [(is_run, own[0], own[-1] + 1) for is_run, own in found[1:-1]]
