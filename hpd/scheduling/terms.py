"""The terms on which a transformer or the feeder head carries load through a horizon."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpd.core.arrays import Bools
from hpd.domain.billing import PeakCharge
from hpd.domain.limits import Limits

# The look-ahead is only a part of the next day, whose peak the rest of it may set anyway. At the
# full price, plans buy dear heat in the evening to shave a peak that is never paid for.
_LOOKAHEAD_PEAK_SHARE = 1 / 2


@dataclass(frozen=True, kw_only=True)
class SupplyTerms:
    limits: Limits
    charge: PeakCharge
    price_per_kw: float  # above the peak so far
    price_tomorrow_per_kw: float
    is_billed: Bools  # per slot
    paid_kw: float  # the billing period's peak so far
    paid_tomorrow_kw: float  # the same, unless that period ends at midnight

    def for_the_planner(self, step_s: int) -> dict[str, Any]:
        most_kw = float(np.max(self.limits.limit_kw))
        return {
            "capacity_kw": self.limits.limit_kw,
            "peak_price_per_kw": self.price_per_kw,
            "lookahead_peak_price_per_kw": _LOOKAHEAD_PEAK_SHARE * self.price_tomorrow_per_kw,
            "peak_so_far_kw": min(self.paid_kw, most_kw),
            "lookahead_peak_so_far_kw": min(self.paid_tomorrow_kw, most_kw),
            "metering_slots": self.charge.metering_slots(step_s),
            "is_billed": self.is_billed,
        }
