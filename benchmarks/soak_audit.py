"""What the soak counts: houses without an instruction, lost and doubled rows, and resources."""

import json
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from soak_faults import FLAKY_RELAY
from soak_site import Site

from hpd.connectors.publish.payload import payload
from hpd.core.timegrid import ONE_DAY, days, iso
from hpd.store.plans import read_plan
from tests.support.publishing import rows

_READINGS = "SELECT house, start FROM readings JOIN series ON id = series_id WHERE house <> ''"


class Resources(NamedTuple):
    memory_mb: float
    threads: int
    open_files: int

    @classmethod
    def of(cls, pid: int) -> "Resources":
        process = Path(f"/proc/{pid}")
        resident_kb = int((process / "status").read_text().split("VmRSS:")[1].split()[0])
        threads, files = (len(list((process / name).iterdir())) for name in ("task", "fd"))
        return cls(resident_kb * 1024 / 1e6, threads, files)


def without_instruction(site: Site, day: date) -> dict[str, str]:
    """By house, the first channel that does not agree with a plan that is valid now."""
    with site.database.read() as connection:
        plans = [read_plan(connection, zone.id, day) for zone in site.config.zones]
    documents = {h.house: payload(plan, h) for plan in plans if plan for h in plan.houses}
    retained = site.mosquitto.retained(f"hpd/+/plan/{day}") | site.mosquitto.retained("hpd/+/now")
    heard = {topic: json.loads(message.payload) for topic, message in retained.items()}
    now, wrong = iso(site.now), {}
    for house in site.config.houses:
        document = documents.get(house)
        if not (document and document["valid_from"] <= now < document["valid_until"]):
            wrong[house] = "plan"
            continue
        runs = any(run["start"] <= now < run["end"] for run in document["on_intervals"])
        state = "thermostat" if document["mode"] == "thermostat" else "on" if runs else "off"
        relay = site.relays.get(house)
        may_be_on = state != "off" or house == FLAKY_RELAY
        agrees = {
            "file": _read(site.folder / f"plans/{day}/{house}.json") == document,
            "plan topic": heard.get(f"hpd/{house}/plan/{day}") == document,
            "now topic": heard.get(f"hpd/{house}/now", {}).get("heat_pump") == state,
            "relay": not relay or (may_be_on if relay.output else state == "off"),
        }
        if not all(agrees.values()):
            wrong[house] = min(agrees, key=agrees.__getitem__)
    return wrong


def lost_rows(site: Site, first: date, last: date) -> dict[str, int]:
    """Of the days planned, ``last`` is not over yet."""
    houses = len(site.config.houses)
    settled = _by_day(site, "SELECT day, count(DISTINCT house) FROM v_house_days GROUP BY day")
    planned = _by_day(
        site,
        "SELECT day, count(*) FROM house_plans JOIN plans ON id = plan_id "
        "WHERE in_force GROUP BY day",
    )
    return {
        "readings": len(site.accepted - set(rows(site.database, _READINGS))),
        "house plans": sum(max(0, houses - planned.get(str(d), 0)) for d in days(first, last)),
        "settled days": sum(houses - settled.get(str(d), 0) for d in days(first, last - ONE_DAY)),
    }


def doubled_rows(site: Site) -> dict[str, int]:
    """A second scheduled plan is a double unless it has a cause.

    That is hours which the first left to the thermostats, a source that has been mended since,
    prices in place of stand-ins, or a change to the day before.
    """
    queries = {
        "plans in force": "SELECT count(*) - 1 FROM plans WHERE in_force GROUP BY zone, day",
        "plans": """SELECT 1 FROM plans again
            JOIN runs again_run ON again_run.id = again.run
            JOIN plans first ON (first.zone, first.day, first.revision + 1)
                = (again.zone, again.day, again.revision)
            JOIN runs first_run ON first_run.id = first.run
            WHERE again.reason = 'scheduled' AND first_run.status <> 'thermostat'
                AND CAST(again_run.notes AS text) NOT LIKE '%has answered%'
                AND NOT (CAST(again_run.notes AS text) LIKE '%New prices%'
                    AND CAST(first_run.notes AS text) LIKE '%Prices for%')
                AND first.start <= again.revised_from
                AND NOT EXISTS (SELECT 1 FROM runs WHERE job = 'plan'
                    AND run_id = again_run.run_id AND day < again.day)""",
        "settled days": "SELECT count(*) - 1 FROM v_house_days GROUP BY house, day",
    }
    found = {name: sum(n for (n,) in rows(site.database, query)) for name, query in queries.items()}
    return found | {"readings": len(set(rows(site.database, _READINGS)) - site.sent)}


def blocked_for_good(site: Site) -> set[str]:
    """The houses that would stay blocked if hpd died now, though their relays are sound."""
    relays = site.relays.items()
    return {house for house, relay in relays if relay.stays_blocked and house != FLAKY_RELAY}


def nights_on_thermostats(site: Site, first: date, last: date) -> int:
    query = (
        "SELECT day, count(*) FROM house_plans JOIN plans ON id = plan_id "
        "WHERE in_force AND NOT controlled GROUP BY day"
    )
    released = _by_day(site, query)
    return sum(released.get(str(day), 0) for day in days(first, last))


def _by_day(site: Site, query: str) -> dict[str, int]:
    return {str(day): count for day, count in rows(site.database, query)}


def _read(path: Path) -> Any:
    with suppress(OSError):
        return json.loads(path.read_bytes())
    return None
