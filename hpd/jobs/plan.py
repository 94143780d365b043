"""The night: read the inputs, add margins, solve, evaluate, and store the plan for delivery."""

from collections.abc import Sequence
from datetime import date

from hpd.config import Config
from hpd.core.logs import logged_run
from hpd.core.timegrid import ONE_DAY, Stamp
from hpd.domain.feeder import Zone
from hpd.domain.plans import Note
from hpd.executor import Executor
from hpd.jobs.planning.drafting import Drafter
from hpd.jobs.planning.revisions import Draft, Planned, Reviser
from hpd.jobs.planning.shortfalls import alert_missed_reductions
from hpd.jobs.planning.trigger import Trigger
from hpd.jobs.score import catch_up
from hpd.jobs.screen import screen
from hpd.scheduling.horizon import Horizon
from hpd.store.database import Database
from hpd.store.plans import read_revisions


def plan_day(
    config: Config,
    database: Database,
    executor: Executor,
    day: date,
    *,
    now: Stamp,
    trigger: Trigger = Trigger.SCHEDULE,
    zones: Sequence[Zone] | None = None,
    why: Sequence[Note] = (),
) -> list[Planned]:
    """Give each zone a plan for the day, or for the rest of it. ``why`` is noted on the plans.

    The same inputs as before add no revision. A change to today carries over to tomorrow's plan,
    if there is one. A day that was really run keeps its plans: planning it again only asks what if.
    """

    def plan(day: date, zones: Sequence[Zone], why: Sequence[Note]) -> list[Planned]:
        horizon = Horizon.of(config, day, now)
        reviser = Reviser(config, database, horizon, now, trigger, why)
        drafter = _drafter(config, database, executor, horizon, now, trigger)
        return drafter.each_zone(zones, reviser.conclude)

    with logged_run():
        results = plan(day, config.zones if zones is None else zones, why)
        has_begun, tomorrow = Horizon.of(config, day, now).first, day + ONE_DAY
        revised = [result.plan.zone for result in results if result.is_new and has_begun]
        with database.read() as connection:
            stale = [config.zone(z) for z in revised if read_revisions(connection, z, tomorrow)]
        if stale:
            plan(tomorrow, stale, ())
        alert_missed_reductions(config, database, now=now)
    return results


def preview_day(
    config: Config, database: Database, executor: Executor, day: date, *, now: Stamp
) -> list[Draft]:
    """What each zone's plan would be if it were made now. None is stored or published."""
    with logged_run():
        horizon = Horizon.of(config, day, now)
        drafter = _drafter(config, database, executor, horizon, now, Trigger.OPERATOR)
        return drafter.each_zone(config.zones, lambda draft: draft)


def _drafter(
    config: Config,
    database: Database,
    executor: Executor,
    horizon: Horizon,
    now: Stamp,
    trigger: Trigger,
) -> Drafter:
    """With the errors and the sensor that all zones share brought up to date."""
    catch_up(config, database, None, as_of=horizon.as_of)
    if trigger.reason != "guard":  # which has just done it
        screen(config, database, None, until=horizon.as_of, as_of=horizon.as_of)
    return Drafter(config, database, executor, horizon, now, trigger)
