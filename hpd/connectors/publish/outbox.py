"""Deliver the queued plans: at least once each, and never an older revision over a newer."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Protocol

import structlog

from hpd.config import Config
from hpd.connectors.mqtt import Broker, connected
from hpd.connectors.publish.files import Files
from hpd.connectors.publish.topics import Topics
from hpd.connectors.publish.webhook import Receiver
from hpd.core.errors import HpdError
from hpd.core.timegrid import Stamp
from hpd.domain.plans import HousePlan, Note, Plan
from hpd.store import outbox
from hpd.store.alerts import raise_alert
from hpd.store.database import Database, DatabaseError
from hpd.store.lock import is_daemon_running
from hpd.store.plans import read_plan_by_id

log = structlog.get_logger()

_BATCH_HOUSES = 100
_FIRST_WAIT_S = 15
_ATTEMPTS_BEFORE_ALERT = 3


class Channel(Protocol):
    def send(self, plan: Plan, houses: Sequence[HousePlan], now: Stamp) -> Iterable[str | None]:
        """Give for each house why it failed, or None. Raise HpdError if the channel is down."""


def open_channel(config: Config, name: str, broker: Broker | None) -> Channel:
    if name == "files":
        return Files(config.publish.folder)
    if name == "webhook" and config.publish.webhook:
        return Receiver(config.publish.webhook, "publish.webhook")
    if name == "mqtt" and broker:
        return Topics(broker)
    raise HpdError("publish.mqtt needs a broker. Add an [mqtt] table with its host.")


def deliver_once(config: Config, database: Database, *, now: Stamp) -> list[str]:
    """Try all that is pending. Return a sentence for each channel that failed.

    A running daemon is left all but the files, or the receivers would get each plan twice.
    """
    with database.read() as connection:
        channels = ("files",) if is_daemon_running(connection) else config.publish.channels
    failures = []
    for name in channels:
        with ExitStack() as stack:
            try:
                settings = config.mqtt if name == "mqtt" else None
                broker = stack.enter_context(connected(settings)) if settings else None
                channel = open_channel(config, name, broker)
                error = Deliverer(database, name, channel, lambda: now).deliver(waiting=True)
            except DatabaseError:
                raise
            except HpdError as unusable:
                error = str(unusable)
        if error:
            failures.append(f"Plans for {name} are still queued. {error}")
    return failures


@dataclass(frozen=True)
class Deliverer:
    """Takes the queued plans to one channel."""

    database: Database
    name: str
    channel: Channel
    now: Callable[[], Stamp]
    carry_on: Callable[[], bool] = lambda: True  # asked after each house

    def deliver(self, *, waiting: bool = False) -> str | None:
        """Send what is due, and what is ``waiting`` for a retry if so asked. Return any error."""
        due_by = None if waiting else self.now()
        with self.database.read() as connection:
            if not outbox.due_deliveries(connection, self.name, now=due_by):
                return None
        with self.database.write() as connection:
            outbox.retire(connection, now=self.now(), timeless=["files"])
            due = outbox.due_deliveries(connection, self.name, now=due_by)
        errors = [self._deliver_plan(*item) for item in due.items() if self.carry_on()]
        return next(filter(None, errors), None)

    def _deliver_plan(self, plan_id: int, attempts: dict[str, int]) -> str | None:
        with self.database.read() as connection:
            plan = read_plan_by_id(connection, plan_id)
        parts = {part.house: part for part in plan.houses}
        left = [parts.get(h) or HousePlan.on_thermostat(h, plan.grid.slots) for h in attempts]
        errors: list[str] = []
        while left and self.carry_on():
            verdicts = self._send(plan, left)
            errors += filter(None, verdicts.values())
            left = left[len(verdicts) :]
            if not self._record(plan_id, plan, verdicts, attempts):
                break
        about = {"channel": self.name, "zone": plan.zone, "day": str(plan.day)}
        if errors:
            log.warning(f"A plan was not delivered. {errors[0]}", houses=len(errors), **about)
        elif not left:
            log.info("Delivered a plan.", revision=plan.revision, houses=len(attempts), **about)
        return errors[0] if errors else None

    def _send(self, plan: Plan, houses: Sequence[HousePlan]) -> dict[str, str | None]:
        """Try the first few houses. If the channel is down, that is the verdict on all."""
        batch = houses[:_BATCH_HOUSES]
        verdicts: dict[str, str | None] = {}
        try:
            for house, error in zip(batch, self.channel.send(plan, batch, self.now()), strict=True):
                verdicts[house.house] = error
                if not self.carry_on():
                    break
        except HpdError as down:
            verdicts |= {house.house: str(down) for house in houses[len(verdicts) :]}
        return verdicts

    def _record(
        self, plan_id: int, plan: Plan, verdicts: dict[str, str | None], attempts: dict[str, int]
    ) -> bool:
        """Return whether the plan is still in force."""
        now = self.now()
        delivered = [house for house, error in verdicts.items() if not error]
        failed = {h: (e, now + retry_wait_s(attempts[h])) for h, e in verdicts.items() if e}
        stuck = [e for h, (e, _) in failed.items() if attempts[h] + 1 >= _ATTEMPTS_BEFORE_ALERT]
        with self.database.write() as connection:
            outbox.record_delivered(connection, plan_id, self.name, delivered, now=now)
            outbox.record_failed(connection, plan_id, self.name, failed)
            if stuck:
                note = Note("delivery_failed", f"Plans are not reaching {self.name}. {stuck[0]}")
                raise_alert(connection, note, subject=self.name, day=plan.day, now=now)
            if outbox.is_in_force(connection, plan_id):
                return True
            # Another process may have sent the newer revision while this one was under way.
            outbox.requeue(connection, self.name, plan.day, plan.day, now=now)
            return False


def retry_wait_s(earlier_attempts: int) -> int:
    return min(_FIRST_WAIT_S << min(earlier_attempts, 10), outbox.LONGEST_WAIT_S)
