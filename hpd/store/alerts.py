"""Things that the operator must hear of, queued until the alert webhook has taken them."""

from datetime import date

import structlog
from sqlalchemy import Connection

from hpd.plans import Note
from hpd.store.bulk import insert_into
from hpd.store.schema import alerts
from hpd.timegrid import Stamp

log = structlog.get_logger()


def raise_alert(connection: Connection, note: Note, *, subject: str, day: date, now: Stamp) -> None:
    """Store and log an alert about a zone, house, source or channel: once a day at most."""
    row = {**note._asdict(), "subject": subject, "day": day, "raised_at": now}
    statement = insert_into(connection, alerts).on_conflict_do_nothing().returning(alerts.c.id)
    if connection.execute(statement, row).first():
        log.warning(note.message, alert=note.code, subject=subject, day=day.isoformat())
