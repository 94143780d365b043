"""A simulated winter of faults: the real daemon on a fast clock, with real servers on loopback.

    python benchmarks/soak.py [--houses 100] [--nights 120] [--seed 0] [--sqlite] [--keep FOLDER]

Faults strike at random and together, between the evening and 00:40. A provider's may last for
days. Then the clock goes on in short steps, and by 02:00 every house must have its instruction.
The daemon is killed only in the first quarter of the nights, so that one process lives through the
rest, and any growth adds up. The seed fixes the faults, but not how the threads interleave.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from random import Random
from statistics import median

import soak_audit as audit
from soak_faults import FAULTS, KILL, VANISH, Fault
from soak_site import Site

from hpd.core.timegrid import HOUR, MINUTE, ONE_DAY

FIRST_DAY = date(2026, 11, 15)
_STEPS_MINUTES = -330, -60, -25, 40  # from midnight: second settling, planning, patience, settling
_RECOVERY_MINUTES = range(50, 121, 10)
_RECONNECT_S = 3  # of real time, between those steps: the client's back-off is not on the clock
_MEMORY_NOISE = 0.02


class Winter:
    def __init__(self, site: Site, random: Random) -> None:
        self._site, self._random = site, random
        self._active: dict[str, tuple[ExitStack, int]] = {}  # by part, with the step that ends it
        self._steps = 0
        self.struck: Counter[str] = Counter()
        self.most_at_once = 0

    def night(self, day: date, faults: list[Fault]) -> dict[str, str]:
        """Return the houses that end it with no valid instruction."""
        site, random = self._site, self._random
        midnight, count = site.config.grid(day).start, len(_STEPS_MINUTES)
        begins = {f: random.randrange(count) for f in faults if random.random() < f.chance}
        blocked: set[str] = set()
        for index, minutes in enumerate(_STEPS_MINUTES):
            for fault in begins:
                if begins[fault] == index and fault.part not in self._active:
                    steps = random.randint(1, fault.most_nights * count or count - index)
                    self._strike(fault, steps)
            site.step(midnight + minutes * MINUTE)
            site.send_readings()
            blocked |= audit.blocked_for_good(site)
            if "database" not in self._active:
                site.await_storage()
            self._steps += 1
            self.mend(self._steps)
        return self._recover(day) | dict.fromkeys(blocked, "timer")

    def mend(self, step: float) -> None:
        for part, (stack, ends_at) in list(self._active.items()):
            if ends_at <= step:
                stack.close()
                del self._active[part]

    def _strike(self, fault: Fault, steps: int) -> None:
        stack = ExitStack()
        stack.enter_context(fault.strike(self._site, self._random))
        self._active[fault.part] = stack, self._steps + steps
        self.struck[fault.name] += 1
        self.most_at_once = max(self.most_at_once, len(self._active))

    def _recover(self, day: date) -> dict[str, str]:
        site = self._site
        for minutes in _RECOVERY_MINUTES:
            site.step(site.config.grid(day).start + minutes * MINUTE)
            if site.database_link:
                site.database_link.reset()
            if not (wrong := audit.without_instruction(site, day)) and site.daemon:
                break
            if minutes > _RECOVERY_MINUTES[0]:
                time.sleep(_RECONNECT_S)
        site.await_storage()
        return wrong


def soak(site: Site, nights: int, seed: int) -> bool:
    winter, uninstructed, used = Winter(site, Random(seed)), 0, []
    faults = [fault for fault in FAULTS if site.postgres or fault is not VANISH]
    site.step(site.now)
    day, starts = FIRST_DAY, 0
    for night in range(nights):
        day += ONE_DAY
        may_kill = night < nights // 4
        wrong = winter.night(day, [fault for fault in faults if may_kill or fault is not KILL])
        uninstructed += len(wrong)
        if may_kill:
            starts = site.starts
        used.append(audit.Resources.of(site.daemon.pid))
        print(
            day,
            "{:.1f} MB, {} threads, {} files".format(*used[-1]),
            *Counter(wrong.values()).items(),
            file=sys.stderr,
        )
    winter.mend(float("inf"))
    site.step(site.config.grid(day).start + 19 * HOUR)  # for the second settling

    lost, doubled = audit.lost_rows(site, FIRST_DAY, day), audit.doubled_rows(site)
    before, after = (
        audit.Resources(*map(median, zip(*quarter, strict=True)))
        for quarter in (used[nights // 2 : 3 * nights // 4], used[3 * nights // 4 :])
    )
    crashes = site.starts - max(starts, 1)
    print(f"Simulated: {len(site.config.houses)} houses, {nights} nights, seed {seed}.")
    print(f"Faults: {winter.struck.total()}, up to {winter.most_at_once} at once.")
    print("".join(f"  {count:3} {name}\n" for name, count in winter.struck.most_common()), end="")
    print(f"House-nights with no valid instruction: {uninstructed}")
    print(
        f"  told to follow their thermostats: {audit.nights_on_thermostats(site, FIRST_DAY, day)}"
    )
    print(f"Lost rows: {lost}, of {len(site.accepted):,} readings")
    print(f"  readings in the memory of a killed daemon, not counted: {site.died_in_memory}")
    print(f"Doubled rows: {doubled}")
    print(f"Ends of the daemon after the last kill: {crashes}")
    for name, old, new in zip(audit.Resources._fields, before, after, strict=True):
        print(f"{name}, medians of the third and last quarter: {old:.1f}, {new:.1f}")
    has_grown = (
        after.memory_mb > before.memory_mb * (1 + _MEMORY_NOISE)
        or after.threads > before.threads
        or after.open_files > before.open_files
    )
    return not any([uninstructed, crashes, has_grown, *lost.values(), *doubled.values()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--houses", type=int, default=100)
    parser.add_argument("--nights", type=int, default=120, help="4 or more")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sqlite", action="store_true", help="in place of PostgreSQL")
    parser.add_argument("--keep", type=Path, help="a new folder, for the log and the plans")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = (
            options.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        ).resolve()
        folder.mkdir(exist_ok=not options.keep)
        site = Site(stack, folder, options.houses, FIRST_DAY, on_postgres=not options.sqlite)
        has_passed = soak(site, options.nights, options.seed)
    sys.exit(0 if has_passed else "The soak failed.")


if __name__ == "__main__":
    main()
