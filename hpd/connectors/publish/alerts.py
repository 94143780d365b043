"""Take alerts to the alert webhook: from the database, or straight there if that is down."""

import threading
from collections.abc import Callable
from datetime import date

import structlog

from hpd.config import Config
from hpd.connectors.publish.outbox import retry_wait_s
from hpd.connectors.publish.payload import SCHEMA_VERSION
from hpd.connectors.publish.webhook import Receiver
from hpd.core.errors import HpdError
from hpd.core.timegrid import DAY, MINUTE, Stamp, is_due, iso, local_date
from hpd.domain.plans import Note
from hpd.store.alerts import (
    Alert,
    Trouble,
    clear,
    raise_alert,
    read_open_alerts,
    record_sent,
    unsent_alerts,
    unsent_clearances,
)
from hpd.store.database import Database, DatabaseError
from hpd.store.outbox import LONGEST_WAIT_S

log = structlog.get_logger()

_WORTH_SENDING_S = 7 * DAY
_MOST_AT_A_TIME = 20
_STAYS_CLEAR_S = 15 * MINUTE  # before that is told, so that a trouble that flaps is told once


class Alerter:
    def __init__(self, config: Config, database: Database, *, now: Callable[[], Stamp]) -> None:
        self._database = database
        self._now = now
        self._lock = threading.Lock()
        self._unstored: dict[tuple[date, str, str], Alert] = {}
        self._sent_unrecorded: set[Alert] = set()
        self._refusals: dict[Alert, int] = {}
        self._failures = 0
        self._retry_at = 0
        self._over: set[Trouble] = set()
        self._kept_open: set[Trouble] = set()
        self.follow(config)

    def follow(self, config: Config) -> None:
        webhook, self._config = config.alerts.webhook, config
        self._receiver = Receiver(webhook, "alerts.webhook") if webhook else None

    def report(self, note: Note, subject: str) -> None:
        """Raise an alert from any thread, without waiting for the database."""
        now = self._now()
        alert = Alert(local_date(now, self._config.timezone), note.code, subject, note.message, now)
        with self._lock:
            first = self._unstored.get(alert[:3], alert)
            self._unstored[alert[:3]] = first._replace(message=note.message)
            self._over.discard(alert.trouble)

    def report_state(self, code: str, subject: str, trouble: str | None) -> None:
        """Raise an alert or, with no trouble, clear any that is open."""
        if trouble:
            self.report(Note(code, trouble), subject)
        else:
            with self._lock:
                self._over |= {(code, subject)} - self._kept_open

    def keep_open(self, trouble: Trouble, is_kept: bool) -> None:
        """While a trouble is kept open, `report_state` does not clear it."""
        with self._lock:
            if is_kept:
                self._kept_open.add(trouble)
            else:
                self._kept_open.discard(trouble)

    def report_database(self, error: DatabaseError) -> None:
        self.report(Note("database_failed", str(error)), "database")

    def send(self) -> None:
        try:
            self._store()
            self._clear()
            since, until = self._now() - _WORTH_SENDING_S, self._now() - _STAYS_CLEAR_S
            with self._database.read() as connection:
                waiting = unsent_alerts(connection, since=since)
                waiting += unsent_clearances(connection, since=since, until=until)
        except DatabaseError as error:
            self.report_database(error)
            sent = set(map(_identity, self._sent_unrecorded))
            with self._lock:
                waiting = [a for a in self._unstored.values() if _identity(a) not in sent]
            self._post(waiting)
        else:
            self._post(waiting)
            self._store()

    def _clear(self) -> None:
        with self._lock:
            over, self._over = self._over, set()
        with self._database.read() as connection:
            over &= {alert.trouble for alert in read_open_alerts(connection)}
        if over:
            with self._database.write() as connection:
                clear(connection, over, self._now())

    def _store(self) -> None:
        with self._lock:
            unstored = list(self._unstored.values())
        if not (unstored or self._sent_unrecorded):
            return
        with self._database.write() as connection:
            for day, code, subject, message, raised_at, *_ in unstored:
                raise_alert(
                    connection, Note(code, message), subject=subject, day=day, now=raised_at
                )
            for alert in self._sent_unrecorded:
                record_sent(connection, alert, now=self._now())
        self._sent_unrecorded.clear()
        with self._lock:
            for alert in unstored:
                if self._unstored[alert[:3]] == alert:  # or a newer message has come meanwhile
                    del self._unstored[alert[:3]]

    def _post(self, waiting: list[Alert]) -> None:
        may_retry = is_due(self._retry_at, self._now(), longest_wait_s=LONGEST_WAIT_S)
        if not (waiting and self._receiver and may_retry):
            return
        # One that the receiver always refuses must not keep the others back.
        refusals = {key: self._refusals.get(key, 0) for key in map(_identity, waiting)}
        self._refusals = refusals
        error = None
        try:
            for alert in sorted(waiting, key=lambda a: refusals[_identity(a)])[:_MOST_AT_A_TIME]:
                if refusal := self._receiver.post(self._describe(alert), self._now()):
                    error = refusal
                    refusals[_identity(alert)] += 1
                else:
                    self._sent_unrecorded.add(alert)
        except HpdError as down:
            error = str(down)
        if error:
            log.warning(f"An alert was not sent. {error}")
            self._retry_at = self._now() + retry_wait_s(self._failures)
        self._failures = self._failures + 1 if error else 0

    def _describe(self, alert: Alert) -> dict[str, object]:
        site, more = self._config.site.name, {}
        if alert.cleared_at:
            more = {"cleared_code": alert.code, "cleared_at": iso(alert.cleared_at)}
            alert = alert._replace(code="cleared", message=f"No longer so: {alert.message}")
        return {
            "schema_version": SCHEMA_VERSION,
            "site": site,
            "code": alert.code,
            "subject": alert.subject,
            "day": alert.day.isoformat(),
            "raised_at": iso(alert.raised_at),
            "message": alert.message,
            "text": f"{site}, {alert.subject}, {alert.day}: {alert.message}",  # for chat tools
            **more,
        }


def _identity(alert: Alert) -> Alert:
    """An alert is the same one whatever its newest message says."""
    return alert._replace(message="")
