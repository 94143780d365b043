"""Run each policy in a database of its own, and keep what came of it apart from live history."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from shutil import copyfile
from statistics import fmean
from tempfile import TemporaryDirectory

from hpd.config import Config
from hpd.errors import InputError
from hpd.executor import Executor
from hpd.inputs.site import Horizon, NoForecast, site_outlook
from hpd.replay.history import ActualDay, prepare, read_actuals
from hpd.replay.policies import Policy
from hpd.replay.simulation import live_through
from hpd.series import coverage
from hpd.store.database import Database
from hpd.store.outcomes import read_outcomes
from hpd.store.plans import read_revisions
from hpd.store.replays import Scenario, Summary, add_replay, archive_of
from hpd.timegrid import Stamp

MAX_DAYS = 1100


def replay(
    config: Config,
    database: Database,
    executor: Executor,
    scenario: Scenario,
    policies: Sequence[Policy],
    *,
    now: Stamp,
    on_day: Callable[[], None] = lambda: None,
) -> tuple[int, list[Summary]]:
    """Return the stored replay's id, and how each policy did. Nothing is published."""
    first, last = scenario.first_day, scenario.last_day
    if not 0 <= (last - first).days < MAX_DAYS:
        raise InputError(f"--to must be on or after --from, and within {MAX_DAYS} days of it.")
    world = read_actuals(config, database, first, last)
    if any(policy.plans for policy in policies):
        _check_forecasts(config, database, world)

    with TemporaryDirectory(prefix="hpd-replay-") as folder:
        inputs = Path(folder, "inputs.db")
        with closing(Database.at(inputs)) as scratch:
            prepare(config, database, scratch, first, last)

        def run(policy: Policy) -> tuple[Summary, bytes]:
            path = copyfile(inputs, Path(folder, f"{policies.index(policy)}.db"))
            with closing(Database.at(path)) as own:
                live_through(
                    config, own, executor, world, scenario=scenario, policy=policy, on_day=on_day
                )
                return _summary(config, own, policy, world), archive_of(own)

        results = executor.each(run, policies)
    with database.write() as connection:
        return add_replay(connection, scenario, results, now=now), [r[0] for r in results]


def _check_forecasts(config: Config, database: Database, world: list[ActualDay]) -> None:
    """A day without one is left to the thermostats, as it would be. But some day must have one."""
    with database.read() as connection:
        for today in world:
            horizon = Horizon.of(config, today.day, config.planning_time(today.day))
            try:
                site_outlook(connection, config, horizon)
            except NoForecast:
                continue
            return
    raise InputError(
        f"{database.name} has no temperature forecast for {world[0].day} to {world[-1].day}. "
        "Load them with `hpd import forecasts`."
    )


def _summary(config: Config, database: Database, policy: Policy, world: list[ActualDay]) -> Summary:
    with database.read() as connection:
        outcomes = read_outcomes(connection, world[0].day, world[-1].day)
        revisions = {(o.day, o.zone): read_revisions(connection, o.zone, o.day) for o in outcomes}
    made = [(day, revision) for (day, _), found in revisions.items() for revision in found]

    def known(figure: float | None) -> float:
        assert figure is not None  # `read_actuals` saw to that
        return figure

    peaks_kw = dict.fromkeys((today.day for today in world), 0.0)
    for outcome in outcomes:
        peaks_kw[outcome.day] += known(outcome.peak_kw)
    cost = sum(known(outcome.cost) for outcome in outcomes) / len(world)
    return Summary(
        method=policy.method,
        risk=policy.risk_level(config),
        days=len(world),
        mean_peak_kw=fmean(peaks_kw.values()),
        max_peak_kw=max(peaks_kw.values()),
        mean_heat_pump_cost=cost,
        mean_total_cost=cost + sum(known(outcome.peak_cost) for outcome in outcomes) / len(world),
        comfort_rate=fmean(known(outcome.comfort.comfort_rate) for outcome in outcomes),
        min_indoor_c=min(known(outcome.comfort.min_indoor_c) for outcome in outcomes),
        overload_minutes=sum(known(outcome.overload_minutes) for outcome in outcomes),
        starts_per_house_day=fmean(known(h.starts) for outcome in outcomes for h in outcome.houses),
        replans=sum(revision.reason == "guard" for _, revision in made),
        fallback_days=len({day for day, revision in made if revision.status == "thermostat"}),
        coverage=fmean(coverage(outcome.feeder_kw) for outcome in outcomes),
    )
