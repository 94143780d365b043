"""Run the real jobs for some days on the synthetic feeder, in a folder of its own."""

import shutil
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from hpd.config import Config, load_config
from hpd.connectors.publish.outbox import deliver_once
from hpd.core.errors import HpdError, InputError
from hpd.core.timegrid import ONE_DAY, Stamp, local_date
from hpd.domain.outcomes import ZoneOutcome
from hpd.domain.plans import Plan
from hpd.executor import open_executor
from hpd.report.document import write_report
from hpd.simulation.demo.feeder import MARK, synthetic_config
from hpd.simulation.demo.weather import write_history
from hpd.simulation.replay.builtin_plant import BuiltinPlant
from hpd.simulation.replay.history import read_actuals
from hpd.simulation.replay.policies import Policy
from hpd.simulation.replay.simulation import Simulation
from hpd.store.database import Database
from hpd.store.outcomes import read_outcomes
from hpd.store.plans import read_plan
from hpd.store.replays import Scenario

SYNTHETIC = "Synthetic: the houses, weather and load are generated, and every result is simulated."

_HISTORY_DAYS = 35


@dataclass(frozen=True)
class Demo:
    config: Config
    config_path: Path
    report_path: Path
    outcomes: list[ZoneOutcome]  # up to today
    plan: Plan  # tomorrow's


def run_demo(folder: Path, *, days: int, seed: int, now: Stamp, on_day: Callable[[], None]) -> Demo:
    """Its days end with today, and are winter days whatever the date."""
    config_path, report_path = _fresh_config(folder, seed), folder / "report.html"
    config = load_config(config_path)
    last = local_date(now, config.timezone)
    first, tonight = last - timedelta(days=days - 1), config.grid(last).end
    with (
        closing(Database.at(folder / "hpd.db")) as database,  # never that of HPD_DATABASE_URL
        open_executor(config.executor) as executor,
    ):
        since = first - timedelta(days=_HISTORY_DAYS)
        write_history(config, database, since, last + ONE_DAY, seed=seed, source="generated")
        actuals = read_actuals(config, database, first, last)
        scenario = Scenario(first_day=first, last_day=last)
        plant = BuiltinPlant(config, actuals, scenario, by_tank=False)
        quick = Policy(config.risk.method).applied_to(config, scenario)
        Simulation(quick, database, executor, plant, plans=True).run(
            actuals, on_day, plan_beyond=True
        )
        if failures := deliver_once(config, database, now=tonight):
            raise HpdError(" ".join(failures))
        write_report(config, database, report_path, now=tonight, banner=SYNTHETIC)
        with database.read() as connection:
            outcomes = read_outcomes(connection, first, last)
            plan = read_plan(connection, config.zones[0].id, last + ONE_DAY)
    assert plan  # a night always leaves one
    return Demo(config, config_path, report_path, outcomes, plan)


def _fresh_config(folder: Path, seed: int) -> Path:
    """Clear away what an earlier demo left, and nothing else."""
    path = folder / "hpd.toml"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        is_a_demo = path.is_file() and path.read_bytes().startswith(MARK.encode())
        if not is_a_demo and any(folder.iterdir()):
            raise InputError(f"{folder} holds other files. Name a new folder with --folder.")
        for name in ("hpd.db", "hpd.db-wal", "hpd.db-shm"):
            (folder / name).unlink(missing_ok=True)
        shutil.rmtree(folder / "plans", ignore_errors=True)
        path.write_text(synthetic_config(seed), encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror}. Name another folder with --folder."
        ) from None
    return path
