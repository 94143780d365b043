"""The faults that the tests strike singly. Each lasts as long as its context."""

import os
import signal
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from random import Random
from typing import NamedTuple

from soak_site import Site

from hpd.core.timegrid import HOUR, ONE_DAY, local_date
from tests.daemon.stepped import Ended

FLAKY_RELAY = "h00000"

_STAGES = (
    *("INSERT INTO forecasts", "pickle.find_class", "INSERT INTO house_plans"),
    *("os.rename", "UPDATE deliveries", "INSERT INTO house_days"),
)
_SOLVER_STOPPED_S = 10  # beyond the deadline at which hpd kills it


class Fault(NamedTuple):
    name: str
    part: str  # one fault at a time strikes each
    chance: float  # each night
    strike: Callable[[Site, Random], AbstractContextManager[None]]
    most_nights: int = 0  # unless it is over within the night


def _provider_fails(name: str) -> Callable[[Site, Random], AbstractContextManager[None]]:
    @contextmanager
    def strike(site: Site, random: Random) -> Iterator[None]:
        kinds = "down", "429", "nulls", "cut-off", "hang", "late"
        site.providers.faults[name] = random.choice(
            kinds if name == "energy-charts" else kinds[:-1]
        )
        yield
        del site.providers.faults[name]

    return strike


@contextmanager
def _broker_down(site: Site, _: Random) -> Iterator[None]:
    site.mosquitto.stop()
    yield
    site.mosquitto.start()


@contextmanager
def _broker_limited(site: Site, random: Random) -> Iterator[None]:
    limit = random.choice(["max_packet_size 500", "max_inflight_messages 1", "max_qos 0"])
    site.mosquitto.stop()
    site.mosquitto.start(limit)
    yield
    site.mosquitto.stop()
    site.mosquitto.start()


@contextmanager
def _broker_hangs_up(site: Site, random: Random) -> Iterator[None]:
    site.broker_link.hang_up_on = f"{random.choice([*site.config.houses])}/plan/".encode()
    yield
    site.broker_link.hang_up_on = None


@contextmanager
def _database_down(site: Site, _: Random) -> Iterator[None]:
    if site.postgres:
        site.postgres.stop()
        yield
        site.postgres.start()
        return
    with closing(sqlite3.connect(site.folder / "hpd.db", 60, isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        yield


@contextmanager
def _database_vanishes(site: Site, _: Random) -> Iterator[None]:
    """Its dead connections stay open until the night is over."""
    assert site.database_link
    site.database_link.fall_silent()
    yield
    site.database_link.recover()


@contextmanager
def _clock_wrong(site: Site, random: Random) -> Iterator[None]:
    site.clock_error_s = random.choice([-1, 1]) * random.randrange(HOUR // 6, 60 * HOUR)
    yield
    site.clock_error_s = 0


@contextmanager
def _folder_blocked(site: Site, _: Random) -> Iterator[None]:
    tomorrow = local_date(site.now - 12 * HOUR, site.config.timezone) + ONE_DAY
    obstacle = site.folder / "plans" / str(tomorrow)
    with suppress(FileExistsError):
        obstacle.touch(exist_ok=False)
    yield
    if obstacle.is_file():
        obstacle.unlink()


@contextmanager
def _solver_hangs(site: Site, _: Random) -> Iterator[None]:
    solvers = [os.pidfd_open(pid) for pid in site.daemon.solvers()] if site.daemon else []

    def send(number: signal.Signals) -> None:
        for solver in solvers:
            with suppress(ProcessLookupError):
                signal.pidfd_send_signal(solver, number)

    send(signal.SIGSTOP)
    waking = threading.Timer(_SOLVER_STOPPED_S, send, [signal.SIGCONT])
    waking.start()
    yield
    waking.cancel()
    waking.join()
    send(signal.SIGCONT)
    for solver in solvers:
        os.close(solver)


@contextmanager
def _killed(site: Site, random: Random) -> Iterator[None]:
    """At a chosen stage of its work or, if it never gets there, at the end."""
    doomed, stage = site.daemon, random.choice(_STAGES)
    with suppress(Ended):
        if doomed:
            doomed.ask("die_at", stage)
    yield
    if site.daemon is doomed:
        site.kill()


@contextmanager
def _alert_webhook_down(site: Site, _: Random) -> Iterator[None]:
    site.hook.status = lambda _: 503
    yield
    site.hook.status = lambda _: 204


@contextmanager
def _relay_misbehaves(site: Site, random: Random) -> Iterator[None]:
    lacks = random.choice(["starts_timer", "restarts_timer", "cancels_timer", "answers"])
    setattr(site.relays[FLAKY_RELAY], lacks, False)
    yield
    setattr(site.relays[FLAKY_RELAY], lacks, True)


KILL = Fault("SIGKILL", "daemon", 0.4, _killed)
VANISH = Fault("database vanishes", "database", 0.15, _database_vanishes)
FAULTS = [
    *(
        Fault(f"{name} fails", name, 0.25, _provider_fails(name), most_nights=4)
        for name in ("open-meteo", "met-norway", "energy-charts")
    ),
    Fault("broker down", "broker", 0.2, _broker_down),
    Fault("broker limited", "broker", 0.15, _broker_limited),
    Fault("broker hangs up", "broker", 0.15, _broker_hangs_up),
    Fault("database down", "database", 0.2, _database_down),
    VANISH,
    Fault("clock wrong", "clock", 0.25, _clock_wrong),
    Fault("folder blocked", "folder", 0.2, _folder_blocked),
    Fault("solver hangs", "solver", 0.15, _solver_hangs),
    KILL,
    Fault("alert webhook down", "alerts", 0.2, _alert_webhook_down),
    Fault("relay misbehaves", "relay", 0.2, _relay_misbehaves),
]
