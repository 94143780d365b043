"""What a study starts from: a zone's day as it was known at planning time, under each policy."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.errors import InputError
from hpd.feeder import Zone, band_of
from hpd.inputs.site import Horizon, NoForecast, site_outlook, zone_outlook
from hpd.inputs.state_estimation import Wishes, fleet_in_force, initial_state
from hpd.replay.history import prepare
from hpd.risk.methods import Method
from hpd.scheduling.problem_builder import Situation
from hpd.store.database import Database
from hpd.store.parameters import record_configured
from hpd.study.draws import ErrorDays, read_error_days


class Policy(NamedTuple):
    method: Method
    temperature_risk: float
    power_risk: float

    def applied_to(self, config: Config) -> Config:
        """The config of a plan for one day alone, in which (13) takes the look-ahead's place."""
        risk = config.risk
        changes = {
            "method": self.method,
            "temperature": risk.temperature.model_copy(update={"level": self.temperature_risk}),
            "power": risk.power.model_copy(update={"level": self.power_risk}),
        }
        planning = config.planning.model_copy(update={"hold_tank": True})
        sections = {"risk": risk.model_copy(update=changes), "planning": planning}
        return config.model_copy(update=sections)


@dataclass(frozen=True)
class Setting:
    situations: dict[Policy, Situation]  # they differ only in their margins
    history: ErrorDays

    @property
    def day(self) -> Situation:
        """For all that does not depend on the policy."""
        return next(iter(self.situations.values()))


def read_setting(
    config: Config, database: Database, zone: Zone, day: date, policies: Sequence[Policy]
) -> Setting:
    """Work on a scratch copy of the history, so that nothing is written to ``database``."""
    config = config.model_copy(update={"zones": (zone,)})
    with (
        TemporaryDirectory(prefix="hpd-study-") as folder,
        closing(Database.at(Path(folder, "history.db"))) as scratch,
    ):
        prepare(config, database, scratch, day, day)
        with scratch.write() as connection:
            record_configured(connection, zone.houses, config.planning_time(day))
            try:
                situations = {
                    policy: _situation(connection, policy.applied_to(config), zone, day)
                    for policy in policies
                }
            except NoForecast as error:
                raise InputError(str(error)) from None
            return Setting(situations, read_error_days(connection, situations[policies[0]]))


def _situation(connection: Connection, config: Config, zone: Zone, day: date) -> Situation:
    """The houses start as configured, (11) and (12). They are their models, so keep no margin."""
    horizon = Horizon.of(config, day, config.planning_time(day))
    site = site_outlook(connection, config, horizon)
    outlook = zone_outlook(connection, config, zone, horizon)
    fleet, versions = fleet_in_force(connection, config, zone, horizon.as_of)
    no_margin_k = np.zeros((len(fleet), horizon.grid.slots))
    return Situation(
        config=config,
        zone=zone,
        horizon=horizon,
        site=site,
        outlook=outlook,
        fleet=fleet,
        versions=versions,
        start=initial_state(zone.houses, fleet, site.outdoor_c[0]),
        wishes=Wishes(*band_of(zone.houses, horizon.grid, config.timezone), releases=[]),
        model_cold_k=no_margin_k,
        model_warm_k=no_margin_k,
        peak_so_far_kw=0,
        notes=[*site.notes, *outlook.notes],
    )
