"""Follow a zone's billed peak from slot to slot, and say how much the next slot may draw."""

from statistics import fmean

import numpy as np

_RESERVE = 0.3  # of the power margin, for load that will start within the slot
_MONTHLY_RESERVE = 0.6  # since one miss costs as much as thirty
_PLAN_NEEDS = 0.6  # of the margin: the peak that a day of such slots is likely to reach anyway


class PeakWatch:
    def __init__(self, metering_slots: int, paid_kw: float, *, is_monthly: bool) -> None:
        self._metering_slots, self.paid_kw, self._is_monthly = metering_slots, paid_kw, is_monthly
        self._readings_kw: list[float] = []  # of the slot under way
        self._slots_kw: list[float] = []  # of the metering interval under way

    def see(self, feeder_kw: float) -> None:
        if np.isfinite(feeder_kw):
            self._readings_kw.append(feeder_kw)

    def end_slot(self, *, was_billed: bool, ends_interval: bool) -> None:
        self._slots_kw += [fmean(self._readings_kw)] if self._readings_kw else []
        self._readings_kw = []
        if ends_interval:
            if was_billed and len(self._slots_kw) == self._metering_slots:
                self.paid_kw = max(self.paid_kw, fmean(self._slots_kw))
            self._slots_kw = []

    def limit_kw(self, planned_kw: float, margin_kw: float) -> float:
        """From the plan's peak with its margins, and this slot's margin.

        What the metering interval has had so far is made up for in the rest of it.
        """
        margin_kw = max(margin_kw, 0)
        mean_kw = max(self.paid_kw, planned_kw - (1 - _PLAN_NEEDS) * margin_kw)
        left = max(self._metering_slots - len(self._slots_kw), 1)
        spare_kw = sum(mean_kw - kw for kw in self._slots_kw) / left
        reserve = _MONTHLY_RESERVE if self._is_monthly else _RESERVE
        return mean_kw + spare_kw - reserve * margin_kw


def export_floor_kw(limit_kw: float | None, margin_kw: float) -> float:
    """The load under which reverse flow is near its limit."""
    return -np.inf if limit_kw is None else _RESERVE * max(margin_kw, 0) - limit_kw
