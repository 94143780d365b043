"""The record of each job that was run."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import date
from typing import Any, Literal

from sqlalchemy import Connection, insert, select

from hpd import __version__
from hpd.core.logs import logged_run
from hpd.core.timegrid import Stamp
from hpd.domain.plans import Note
from hpd.store.schema import runs

Job = Literal["fetch", "plan", "head", "settle", "fit"]
Status = Literal["ok", "degraded", "thermostat", "failed"]


@dataclass(frozen=True)
class Run:
    run_id: str  # as in the log
    job: Job
    zone: str  # empty for a job of the whole site
    day: date
    started_at: Stamp
    as_of: Stamp
    status: Status
    seconds: float
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    inputs: dict[str, Any] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    error: str | None = None
    version: str = __version__


def run_of(
    job: Job, zone: str, day: date, now: Stamp, began: float, notes: Sequence[Note], **more: Any
) -> Run:
    """The run that is under way, and began at this `time.perf_counter`."""
    status = "degraded" if any(note.needs_attention for note in notes) else "ok"
    usual: dict[str, Any] = {"as_of": now, "status": status, "seconds": time.perf_counter() - began}
    with logged_run() as run_id:
        return Run(run_id, job, zone, day, now, notes=tuple(notes), **usual | more)


def add_run(connection: Connection, run: Run) -> int:
    row = vars(run) | {"notes": [note._asdict() for note in run.notes]}
    run_row: int = connection.execute(insert(runs).returning(runs.c.id), row).scalar_one()
    return run_row


def read_runs(connection: Connection, first_day: date, last_day: date) -> list[Run]:
    """The runs for these days, oldest first."""
    query = select(*(runs.c[f.name] for f in fields(Run))).order_by(runs.c.id)
    rows = connection.execute(query.where(runs.c.day.between(first_day, last_day)))
    return [Run(**with_notes(row)) for row in rows]


def read_plan_runs(connection: Connection, day: date) -> dict[str, Run]:
    """By zone, the run that made the day's plan in force."""
    found = read_runs(connection, day, day)
    return {run.zone: run for run in found if run.job == "plan" and run.status != "failed"}


def notes_from(stored: list[dict[str, str]]) -> tuple[Note, ...]:
    return tuple(Note(**note) for note in stored)


def with_notes(row: Any) -> dict[str, Any]:
    """The cells of a row, with its stored notes as `Note`s."""
    return {**row._asdict(), "notes": notes_from(row.notes)}
