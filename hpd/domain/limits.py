"""What a transformer or the feeder head may carry."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpd.core.arrays import Floats
from hpd.core.timegrid import Grid, Stamp


class Order(NamedTuple):
    """An ordered reduction. A firm one is hard, whatever gives way to the capacity."""

    start: Stamp
    end: Stamp
    limit_kw: float
    is_firm: bool


@dataclass(frozen=True, kw_only=True)
class Limits:
    """In kW for each slot, and infinite where there is no such limit."""

    limit_kw: Floats  # the lowest of the capacity and the ordered reductions
    ordered_kw: Floats  # the lowest of the ordered reductions alone
    hard_kw: Floats  # the lowest of those for which even a cold house waits

    @classmethod
    def of(
        cls, capacity_kw: Floats, orders: Iterable[Order], grid: Grid, *, are_all_hard: bool
    ) -> "Limits":
        """An order holds for every slot that it touches."""
        ordered_kw, firm_kw = np.full((2, grid.slots), np.inf)
        for order in orders:
            during = (grid.edges[1:] > order.start) & (grid.starts < order.end)
            for lowest_kw in (ordered_kw, firm_kw) if order.is_firm else (ordered_kw,):
                lowest_kw[during] = lowest_kw[during].clip(max=order.limit_kw)
        limit_kw = np.minimum(capacity_kw, ordered_kw)
        hard_kw = limit_kw if are_all_hard else firm_kw
        return cls(limit_kw=limit_kw, ordered_kw=ordered_kw, hard_kw=hard_kw)

    def within(self, share_kw: Floats, head: "Limits") -> "Limits":
        """Add a zone's share of the head, which is as binding as the head's own limit."""

        def shared(own_kw: Floats, head_kw: Floats) -> Floats:
            return np.where(np.isfinite(head_kw), np.minimum(own_kw, share_kw), own_kw)

        return Limits(
            limit_kw=np.minimum(self.limit_kw, share_kw),
            ordered_kw=shared(self.ordered_kw, head.ordered_kw),
            hard_kw=shared(self.hard_kw, head.hard_kw),
        )
