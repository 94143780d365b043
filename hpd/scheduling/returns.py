"""Houses that are blocked when a plan runs out come back one by one."""

from dataclasses import replace

import numpy as np

from hpd.domain.contract import BlockLedger
from hpd.domain.plans import Plan, coldest_first


def stagger_release(plan: Plan, ledger: BlockLedger, within_s: int) -> Plan:
    """``ledger`` is that at its start. No block outlasts its contract for this."""
    blocked = np.array([part.commands.is_off for part in plan.houses])
    if ledger.has_limits.any():
        ledger, _ = ledger.through(blocked, plan.grid.slots)
    slack_k = np.array([part.indoor_c[-1] - part.comfort_min_c[-1] for part in plan.houses])
    after_s = np.zeros(len(blocked))
    after_s[blocked[:, -1]] = within_s * coldest_first(slack_k[blocked[:, -1]])
    after_s = np.minimum(after_s, (ledger.longest - ledger.blocked_for) * plan.grid.step_s)
    houses = zip(plan.houses, after_s.astype(int).tolist(), strict=True)
    return replace(plan, houses=tuple(replace(part, return_after_s=s) for part, s in houses))
