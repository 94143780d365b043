"""Prometheus metrics. They are read from the database at each scrape, and name no house."""

from collections.abc import Iterable, Iterator

from flask import Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from hpd import __version__
from hpd.core.timegrid import ONE_DAY
from hpd.report.status import Status
from hpd.web.service import service

_Sample = tuple[dict[str, str], float | None]
_OUTCOMES = {
    "peak_kw": "The peak",
    "warm_enough_rate": "The worst house's share of time not under its band",
    "comfort_rate": "The worst house's share of time in its band",
    "min_indoor_c": "The coldest room",
    "overload_minutes": "Time above capacity",
}


def metrics() -> Response:
    with service().database.read() as connection:
        status = Status.read(connection, service().config, service().now())
    registry = CollectorRegistry()
    registry.register(_Snapshot(status, service().healthy()))
    return Response(generate_latest(registry), content_type=CONTENT_TYPE_LATEST)


class _Snapshot(Collector):
    def __init__(self, status: Status, is_healthy: bool) -> None:
        self._status, self._is_healthy = status, is_healthy

    def collect(self) -> Iterator[GaugeMetricFamily]:
        status, config = self._status, self._status.config
        days = {status.today: "today", status.today + ONE_DAY: "tomorrow"}
        plans = [({"zone": plan.zone, "day": days[plan.day]}, plan) for plan in status.plans]
        codes = [note.code for note in status.attention]
        waiting = {backlog.channel: backlog.plans for backlog in status.backlogs}

        yield _gauge("info", "The version.", [({"version": __version__}, 1)])
        yield _gauge("healthy", "1 unless a job is stuck.", [({}, self._is_healthy)])
        yield _gauge(
            "attention",
            "What `hpd status` says needs attention, by code.",
            (({"code": code}, codes.count(code)) for code in sorted({"no_plan", *codes})),
        )
        yield _gauge(
            "last_plan_timestamp_seconds",
            "When the plan job last ran.",
            (({}, run.started_at) for run in status.last_planning[:1]),
        )
        yield _gauge(
            "capacity_kw",
            "The zone's limit.",
            (({"zone": z.id}, z.capacity_kw) for z in config.zones),
        )
        yield _gauge("plan_peak_kw", "Without the margin.", ((at, p.peak_kw) for at, p in plans))
        yield _gauge("plan_gap_ratio", "To the proven bound.", ((at, p.gap) for at, p in plans))
        yield _gauge(
            "plan_unscheduled_houses",
            "Houses left to their own thermostats.",
            ((at, plan.houses - plan.controlled_houses) for at, plan in plans),
        )
        yield _gauge(
            "undelivered_plans",
            "House plans that wait for a channel.",
            (({"channel": name}, waiting.get(name, 0)) for name in config.publish.channels),
        )
        yield _gauge(
            "stale_sensors", "Sensors that have fallen silent.", [({}, len(status.sensors.stale))]
        )
        yield _gauge("cold_houses", "Rooms under their band now.", [({}, len(status.sensors.cold))])
        yield _gauge(
            "reading_faults_today",
            "Faulty readings since local midnight.",
            (({"fault": fault}, count) for fault, count in status.faults.items()),
        )
        for name, what in _OUTCOMES.items():
            samples = (
                ({"zone": d.zone, "basis": d.basis}, getattr(d, name)) for d in status.result
            )
            yield _gauge(f"settled_{name}", f"{what}, on the last settled day.", samples)


def _gauge(name: str, documentation: str, samples: Iterable[_Sample]) -> GaugeMetricFamily:
    """What is unknown has no sample."""
    family = GaugeMetricFamily(f"hpd_{name}", documentation)
    for labels, value in samples:
        if value is not None:
            family.add_sample(family.name, labels, float(value))
    return family
