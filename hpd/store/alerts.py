"""Things that the operator must hear of, queued until the alert webhook has taken them."""

from datetime import date
from typing import NamedTuple

import structlog
from sqlalchemy import Connection, select, update

from hpd.plans import Note
from hpd.store.bulk import insert_into
from hpd.store.schema import alerts
from hpd.timegrid import Stamp

log = structlog.get_logger()


class Alert(NamedTuple):
    day: date
    code: str
    subject: str
    message: str
    raised_at: Stamp


_ALL = select(*(alerts.c[name] for name in Alert._fields))


def raise_alert(connection: Connection, note: Note, *, subject: str, day: date, now: Stamp) -> None:
    """Store and log an alert about a zone, house, source or channel: once a day at most."""
    row = {**note._asdict(), "subject": subject, "day": day, "raised_at": now}
    statement = insert_into(connection, alerts).on_conflict_do_nothing().returning(alerts.c.id)
    if connection.execute(statement, row).first():
        log.warning(note.message, alert=note.code, subject=subject, day=day.isoformat())


def read_alerts(connection: Connection, *, since: Stamp) -> list[Alert]:
    """Newest first."""
    query = _ALL.where(alerts.c.raised_at >= since).order_by(alerts.c.id.desc())
    return [Alert(*row) for row in connection.execute(query)]


def unsent_alerts(connection: Connection, *, since: Stamp) -> list[Alert]:
    """Oldest first."""
    query = _ALL.where(alerts.c.sent_at.is_(None), alerts.c.raised_at >= since)
    return [Alert(*row) for row in connection.execute(query.order_by(alerts.c.id))]


def record_alert_sent(connection: Connection, alert: Alert, *, now: Stamp) -> None:
    row = update(alerts).filter_by(day=alert.day, code=alert.code, subject=alert.subject)
    connection.execute(row.where(alerts.c.sent_at.is_(None)).values(sent_at=now))
