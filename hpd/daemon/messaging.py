"""The duties that link the daemon to the houses: deliveries, the broker, relays and readings."""

import time
from functools import partial

from hpd.daemon.context import Context
from hpd.daemon.scheduler import Duty
from hpd.errors import some
from hpd.jobs.reflex import ReflexJob
from hpd.mqtt import Broker
from hpd.plans import Note
from hpd.publish.active_schedule import ActiveSchedule
from hpd.publish.current_state import StatePublisher
from hpd.publish.outbox import Deliverer, open_channel
from hpd.publish.relays import Relays
from hpd.store.outbox import requeue
from hpd.telemetry.collector import Collector
from hpd.telemetry.topics import listen
from hpd.timegrid import MINUTE, local_date

_DELIVERY_ROUND_S = MINUTE
_BROKER_PATIENCE_S = 5 * MINUTE


class MessagingDuties:
    def __init__(self, context: Context) -> None:
        config = context.config
        self._context = context
        self.collector = Collector(config, context.database, now=context.now)
        self._schedule = ActiveSchedule(config, context.database)
        self._broker = broker = Broker(config.mqtt, is_daemon=True) if config.mqtt else None
        self._relays = (
            Relays(config, broker, self._schedule) if broker and config.publish.relays else None
        )
        self._resends = 0
        self._queued_for: dict[str, tuple[int, int]] = {}
        self._broker_seen_at = context.now()

    def duties(self) -> list[Duty]:
        context, broker, relays = self._context, self._broker, self._relays
        publish, now = context.config.publish, context.now
        duties = [Duty("store readings", self.collector.flush, 5)]
        duties += [Duty(f"deliver to {c}", partial(self._deliver, c), 2) for c in publish.channels]
        if not broker:
            return duties
        duties.append(Duty("watch the broker", partial(self._watch, broker), 10))
        presents = publish.mqtt or publish.home_assistant
        if presents or relays:
            reflex = ReflexJob(
                context.config, context.database, self._schedule, self.collector.latest
            )
            duties.append(Duty("read plans", lambda: self._schedule.refresh(now()), 2))
            duties.append(Duty("reflex", lambda: reflex.act(now()), 2))
            duties.append(Duty("store the reflex's acts", reflex.store, 5))
        if presents:
            publisher = StatePublisher(context.config, context.database, broker, self._schedule)
            duties.append(Duty("publish states", lambda: publisher.update(now()), 1))
        if relays:
            duties.append(Duty("switch relays", lambda: relays.switch(now()), 1))
        return duties

    def start(self) -> None:
        if self._broker:
            listen(self._broker, self.collector)
            self._broker.start()

    def close(self) -> None:
        if self._relays:
            self._relays.hand_back()
        if self._broker:
            self._broker.close()

    def resend_plans(self) -> None:
        """Under a wrong clock, plans may have expired early: in the queue, or on the broker."""
        self._resends += 1

    def _deliver(self, name: str) -> None:
        context = self._context
        self._queue_current_plans(name)
        round_ends_at = time.monotonic() + _DELIVERY_ROUND_S

        def carry_on() -> bool:
            return not context.stop.is_set() and time.monotonic() < round_ends_at

        channel = open_channel(context.config, name, self._broker)
        Deliverer(
            context.config.timezone, context.database, name, channel, context.now, carry_on
        ).deliver()

    def _queue_current_plans(self, name: str) -> None:
        """A channel may be new in the config, and a broker may have restarted with no memory."""
        session = self._broker.sessions if self._broker and name == "mqtt" else 0
        occasion = session, self._resends
        if self._queued_for.get(name) != occasion:
            now = self._context.now()
            today = local_date(now, self._context.config.timezone)
            with self._context.database.write() as connection:
                requeue(connection, name, today, now=now, again=any(occasion))
            self._queued_for[name] = occasion

    def _watch(self, broker: Broker) -> None:
        now, alerter = self._context.now(), self._context.alerter
        if broker.is_connected:
            self._broker_seen_at = now
            if broker.shortcomings:
                alerter.report(Note("broker_limited", broker.shortcomings), "mqtt")
            if self._relays:
                self._watch_relays(self._relays)
        elif abs(now - self._broker_seen_at) >= _BROKER_PATIENCE_S:
            alerter.report(Note("broker_down", broker.problem), "mqtt")

    def _watch_relays(self, relays: Relays) -> None:
        alerter = self._context.alerter
        if silent := relays.silent(self._context.now()):
            message = f"These houses' relays do not confirm their commands: {some(silent)}."
            alerter.report(Note("relay_silent", message), "relays")
        if faults := relays.timer_faults():
            house, fault = next(iter(faults.items()))
            message = (
                f"Left to their thermostats for a day: {some(faults)}. {house}'s relay {fault}."
            )
            alerter.report(Note("relay_timer", message), "relays")
