"""The settled days that were part of a trial."""

from collections import defaultdict
from datetime import date
from statistics import fmean

from sqlalchemy import Connection

from hpd.core.quantities import Key, Quantity
from hpd.core.timegrid import DAY
from hpd.domain.outcomes import ZoneOutcome
from hpd.settlement.trial import TrialDay
from hpd.store.outcomes import read_outcomes
from hpd.store.runs import Run, read_runs
from hpd.store.simulated import is_simulated
from hpd.store.time_series import read_readings


def read_trial_days(connection: Connection, first: date, last: date) -> list[TrialDay] | None:
    """Those with every figure, from readings and not from hpd's model. None without a trial."""
    runs = [run for run in read_runs(connection, first, last) if run.job == "plan"]
    spoilt = {run.day for run in runs if _was_spoilt(run)}
    arms = {run.day: run.inputs["trial"] for run in runs if "trial" in run.inputs}
    if not arms:
        return None
    by_day = defaultdict(list)
    for outcome in read_outcomes(connection, min(arms), max(arms)):
        by_day[outcome.day].append(outcome)
    zones, days = max(map(len, by_day.values()), default=0), []
    for day, outcomes in by_day.items():
        rows = [row for outcome in outcomes if (row := _figures(connection, outcome))]
        if day in arms and day not in spoilt and len(rows) == zones:
            outdoor_c, warm, *sums = zip(*rows, strict=True)
            into = day.toordinal() % arms[day]["block_days"]
            about = day.toordinal() - into, not into, arms[day]["arm"] == "hpd"
            peak_kw, cost, kwh = map(sum, sums)
            days.append(TrialDay(*about, fmean(outdoor_c), peak_kw, cost, kwh, fmean(warm)))
    return days


def _was_spoilt(run: Run) -> bool:
    """A day that was scheduled for a reduction or a hard limit tells nothing of either arm."""
    codes = {note.code for note in run.notes}
    return "reductions" in run.inputs or "scheduled_for_a_limit" in codes


def _figures(connection: Connection, day: ZoneOutcome) -> list[float] | None:
    # A replay's plant stands for the houses, and its readings are not kept.
    is_read = day.basis == "measured" or is_simulated(connection, day.grid)
    if not (is_read or _has_power_readings(connection, day)):
        return None
    total = None if day.cost is None or day.peak_cost is None else day.cost + day.peak_cost
    row = day.mean_outdoor_c, day.comfort.warm_enough_rate, day.peak_kw, total, day.energy_kwh
    return None if None in row else [figure or 0 for figure in row]


def _has_power_readings(connection: Connection, day: ZoneOutcome) -> bool:
    sensors, grid = (Quantity.HEAT_PUMP_KW, Quantity.HEAT_PUMP_ON), day.grid
    return all(
        any(read_readings(connection, keys, grid.start, grid.end, as_of=grid.end + 365 * DAY))
        for keys in ([Key(sensor, house=own.house) for sensor in sensors] for own in day.houses)
    )
