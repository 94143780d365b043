"""Things that the operator must hear of, queued until the alert webhook has taken them.

A trouble is a code and a subject. It has one row for each day on which it is raised, and all its
open rows are acknowledged, and clear, together.
"""

from collections.abc import Collection
from datetime import date
from typing import NamedTuple

import structlog
from sqlalchemy import ColumnElement, Connection, func, select, update

from hpd.core.timegrid import Stamp
from hpd.domain.plans import Note
from hpd.store.bulk import insert_into
from hpd.store.schema import alerts

log = structlog.get_logger()

Trouble = tuple[str, str]


class Alert(NamedTuple):
    day: date
    code: str
    subject: str
    message: str
    raised_at: Stamp
    id: int | None = None  # until it is stored
    acknowledged_at: Stamp | None = None
    cleared_at: Stamp | None = None

    @property
    def trouble(self) -> Trouble:
        return self.code, self.subject

    @property
    def state(self) -> str:
        return "cleared" if self.cleared_at else "acknowledged" if self.acknowledged_at else "open"


_a = alerts.c
_ALL = select(*(_a[name] for name in Alert._fields))
_IS_OPEN = _a.cleared_at.is_(None)


def raise_alert(connection: Connection, note: Note, *, subject: str, day: date, now: Stamp) -> None:
    """Store and log an alert about a zone, house, source or channel: once a day at most.

    One that is open takes the newest message, which does not make it news. One that had cleared
    opens again, and is news again if its end was told.
    """
    own = _rows_of((note.code, subject))
    acknowledged_at = connection.scalar(select(func.max(_a.acknowledged_at)).where(own, _IS_OPEN))
    row = {**note._asdict(), "subject": subject, "day": day, "raised_at": now}
    row["acknowledged_at"] = acknowledged_at
    statement = insert_into(connection, alerts).on_conflict_do_nothing().returning(_a.id)
    if connection.execute(statement, row).first():
        log.warning(note.message, alert=note.code, subject=subject, day=day.isoformat())
        return
    again = update(alerts).where(own, _a.day == day)
    afresh = dict.fromkeys(["sent_at", "acknowledged_at", "cleared_sent_at"])
    connection.execute(again.where(~_IS_OPEN, _a.cleared_sent_at > 0).values(afresh))
    is_outdated = ~_IS_OPEN | (_a.message != note.message)
    connection.execute(again.where(is_outdated).values(cleared_at=None, message=note.message))


def acknowledge(connection: Connection, troubles: Collection[Trouble], now: Stamp) -> None:
    for trouble in troubles:
        rows = update(alerts).where(_rows_of(trouble), _IS_OPEN, _a.acknowledged_at.is_(None))
        connection.execute(rows.values(acknowledged_at=now))


def clear(connection: Connection, troubles: Collection[Trouble], now: Stamp) -> None:
    for code, subject in troubles:
        rows = update(alerts).where(_rows_of((code, subject)), _IS_OPEN)
        if connection.execute(rows.values(cleared_at=now)).rowcount:
            log.info("An alert has cleared.", cleared=code, subject=subject)


def read_alerts(connection: Connection, *, since: Stamp) -> list[Alert]:
    """Newest first."""
    query = _ALL.where(_a.raised_at >= since).order_by(_a.id.desc())
    return [Alert(*row) for row in connection.execute(query)]


def read_open_alerts(connection: Connection) -> list[Alert]:
    """The newest row of each trouble that has not cleared, newest first."""
    newest = select(func.max(_a.id)).where(_IS_OPEN).group_by(_a.code, _a.subject)
    query = _ALL.where(_a.id.in_(newest)).order_by(_a.id.desc())
    return [Alert(*row) for row in connection.execute(query)]


def read_cleared_alerts(connection: Connection, *, since: Stamp) -> list[Alert]:
    """The newest row of each trouble that cleared since then, the last to clear first."""
    newest = select(func.max(_a.id)).where(_a.cleared_at >= since)
    query = _ALL.where(_a.id.in_(newest.group_by(_a.code, _a.subject, _a.cleared_at)))
    return [Alert(*row) for row in connection.execute(query.order_by(_a.cleared_at.desc(), _a.id))]


def unsent_alerts(connection: Connection, *, since: Stamp) -> list[Alert]:
    """Oldest first, and as they were raised."""
    query = _ALL.where(_a.sent_at.is_(None), _a.acknowledged_at.is_(None), _a.raised_at >= since)
    return [Alert(*row[:5]) for row in connection.execute(query.order_by(_a.id))]


def unsent_clearances(connection: Connection, *, since: Stamp, until: Stamp) -> list[Alert]:
    """The last row of each trouble that was told, and cleared in this period for good."""
    untold = _a.sent_at.is_not(None), _a.cleared_sent_at.is_(None)
    query = _ALL.where(*untold, _a.cleared_at.between(since, until)).order_by(_a.id)
    found = {alert.trouble: alert for alert in map(Alert._make, connection.execute(query))}
    for alert in read_open_alerts(connection) if found else ():
        found.pop(alert.trouble, None)
    return list(found.values())


def record_sent(connection: Connection, alert: Alert, *, now: Stamp) -> None:
    rows = update(alerts).where(_rows_of(alert.trouble))
    if alert.cleared_at:
        connection.execute(
            rows.where(~_IS_OPEN, _a.cleared_sent_at.is_(None)).values(cleared_sent_at=now)
        )
    else:
        connection.execute(
            rows.where(_a.day == alert.day, _a.sent_at.is_(None)).values(sent_at=now)
        )


def _rows_of(trouble: Trouble) -> ColumnElement[bool]:
    return (_a.code == trouble[0]) & (_a.subject == trouble[1])
