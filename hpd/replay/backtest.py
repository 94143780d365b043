"""Run each policy in a database of its own, and keep what came of it apart from live history."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from shutil import copyfile
from statistics import fmean
from tempfile import TemporaryDirectory

from hpd.config import Config
from hpd.errors import InputError
from hpd.executor import Executor
from hpd.replay.history import ActualDay, gaps_of, prepare, read_actuals
from hpd.replay.policies import Policy
from hpd.replay.simulation import simulate_days
from hpd.series import coverage
from hpd.store.database import Database
from hpd.store.outcomes import read_outcomes
from hpd.store.plans import read_revisions
from hpd.store.replays import Replay, Scenario, Summary, add_replay, archive_of, read_replays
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
) -> Replay:
    """Return the replay as it was stored. Nothing is published."""
    first, last = scenario.first_day, scenario.last_day
    if not 0 <= (last - first).days < MAX_DAYS:
        raise InputError(f"--to must be on or after --from, and within {MAX_DAYS} days of it.")
    actuals = read_actuals(config, database, first, last, forecasts=any(p.plans for p in policies))
    scenario = replace(scenario, left_out=gaps_of(actuals))

    with TemporaryDirectory(prefix="hpd-replay-") as folder:
        inputs = Path(folder, "inputs.db")
        with closing(Database.at(inputs)) as scratch:
            prepare(config, database, scratch, first, last)

        def run(policy: Policy) -> tuple[Summary, bytes]:
            path = copyfile(inputs, Path(folder, f"{policies.index(policy)}.db"))
            with closing(Database.at(path)) as own:
                simulate_days(
                    config, own, executor, actuals, scenario=scenario, policy=policy, on_day=on_day
                )
                return _summary(config, own, policy, actuals), archive_of(own)

        results = executor.each(run, policies)
    with database.write() as connection:
        replay_id = add_replay(connection, scenario, results, now=now)
        return next(found for found in read_replays(connection) if found.id == replay_id)


def _summary(
    config: Config, database: Database, policy: Policy, actuals: list[ActualDay]
) -> Summary:
    days = [actual.day for actual in actuals if not actual.lacks]
    with database.read() as connection:
        outcomes = [o for o in read_outcomes(connection, days[0], days[-1]) if o.day in days]
        revisions = {(o.day, o.zone): read_revisions(connection, o.zone, o.day) for o in outcomes}
    made = [(day, revision) for (day, _), found in revisions.items() for revision in found]

    def known(figure: float | None) -> float:
        assert figure is not None  # `read_actuals` saw to that
        return figure

    peaks_kw = dict.fromkeys(days, 0.0)
    for outcome in outcomes:
        peaks_kw[outcome.day] += known(outcome.peak_kw)
    cost = sum(known(outcome.cost) for outcome in outcomes) / len(days)
    return Summary(
        method=policy.method,
        risk=policy.risk_level(config),
        days=len(days),
        mean_peak_kw=fmean(peaks_kw.values()),
        max_peak_kw=max(peaks_kw.values()),
        mean_heat_pump_cost=cost,
        mean_total_cost=cost + sum(known(outcome.peak_cost) for outcome in outcomes) / len(days),
        comfort_rate=fmean(known(outcome.comfort.comfort_rate) for outcome in outcomes),
        min_indoor_c=min(known(outcome.comfort.min_indoor_c) for outcome in outcomes),
        overload_minutes=sum(known(outcome.overload_minutes) for outcome in outcomes),
        starts_per_house_day=fmean(known(h.starts) for outcome in outcomes for h in outcome.houses),
        replans=sum(revision.reason == "guard" for _, revision in made),
        fallback_days=len({day for day, revision in made if revision.status == "thermostat"}),
        coverage=fmean(coverage(outcome.feeder_kw) for outcome in outcomes),
    )
