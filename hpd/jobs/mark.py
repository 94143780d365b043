"""The operator's verdict on some readings, and working out again all that rests on them."""

from dataclasses import dataclass
from datetime import date

from hpd.config import Config
from hpd.core.errors import InputError
from hpd.core.quantities import Key, Quantity
from hpd.core.timegrid import DAY, Stamp, local_date
from hpd.estimation.screening.marks import Mark
from hpd.executor import Executor
from hpd.jobs.fit import Fitted, fit_houses
from hpd.jobs.score import catch_up_errors
from hpd.jobs.settle import settle_day
from hpd.store.database import Database
from hpd.store.outcomes import read_outcomes
from hpd.store.parameters import read_versions, restore
from hpd.store.time_series import add_marks, read_readings

_NOT_IN_FITS = Quantity.FEEDER_KW, Quantity.LOAD_KW, Quantity.PV_KW


@dataclass(frozen=True)
class Reworked:
    readings: int
    settled: list[date]
    fits: list[Fitted]


def mark_readings(
    config: Config,
    database: Database,
    executor: Executor,
    key: Key,
    mark: Mark,
    *,
    reason: str,
    now: Stamp,
) -> Reworked:
    """Plans that were run stay as they are. Errors, outcomes and fits get new revisions."""
    first, last = (local_date(stamp, config.timezone) for stamp in (mark.start, mark.end + DAY))
    with database.write() as connection:
        [raw] = read_readings(connection, [key], mark.start, mark.end - 1, as_of=now, raw=True)
        if not raw and mark.end <= now:
            raise InputError(f"No reading of {key.quantity} is stored for that period.")
        add_marks(connection, key, [mark], config.timezone, known_at=now, reason=reason)
        days = sorted(
            {outcome.day for outcome in read_outcomes(connection, first, last, houses=[])}
        )
        ids = [] if key.quantity in _NOT_IN_FITS else [key.house] if key.house else [*config.houses]
        latest = mark.end + (config.learning.window_days + 1) * DAY
        houses = [
            config.houses[house]
            for house, versions in read_versions(connection, ids).items()
            if versions
            and versions[-1].origin == "fit"
            and mark.start < versions[-1].known_at
            and any(v.origin == "fit" and mark.start < v.known_at < latest for v in versions)
        ]
        restore(connection, [house.id for house in houses], as_of=mark.start, now=now)
    catch_up_errors(config, database, as_of=now)
    for day in days:
        settle_day(config, database, day, now=now)
    return Reworked(len(raw), days, fit_houses(config, database, executor, houses, now=now))
