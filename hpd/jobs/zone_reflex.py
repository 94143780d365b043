"""One zone's reflex: put its plan and its latest readings to it, and turn its answers into acts."""

from datetime import date

import numpy as np

from hpd.arrays import Bools, Floats, finite
from hpd.config import Config
from hpd.contract import BlockLedger
from hpd.feeder import Zone, may_boost, output_of
from hpd.inputs.measurements import POWER_HOLD_S, TEMPERATURE_BRIDGE_S
from hpd.plans import Act, Plan, command_of
from hpd.quantities import Key, Latest, Quantity
from hpd.scheduling.peak_watch import PeakWatch, export_floor_kw
from hpd.scheduling.reflex import AS_PLANNED, REASONS, Moment, Reflex, answers_in_time
from hpd.series import first_known
from hpd.thermal.model import Fleet
from hpd.timegrid import HOUR, Stamp

_PREHEATS_S = 4 * HOUR
_LAGS_S = 2 * HOUR  # by which a heated floor trails its heat pump


class ZoneReflex:
    def __init__(
        self,
        config: Config,
        zone: Zone,
        plan: Plan,
        reflex: Reflex,
        ledger: BlockLedger,
        paid_kw: float,
    ) -> None:
        """The ledger and the peak are those at the start of the first slot that it decides."""
        self.zone, self._reflex, self._ledger, self._timezone = (
            zone,
            reflex,
            ledger,
            config.timezone,
        )
        self._is_capacity_hard = config.planning.gives_way == "comfort"
        self._metering_slots = zone.peak_charge.metering_slots(plan.grid.step_s)
        is_monthly = zone.peak_charge.period == "month"
        self._peak = PeakWatch(self._metering_slots, paid_kw, is_monthly=is_monthly)
        self._decided: Stamp | None = None
        self._acts: dict[str, Act] = {}
        self._rooms, self._tanks, self._meters = (
            [Key(quantity, house=house) for house in zone.house_ids]
            for quantity in (Quantity.INDOOR_TEMP_C, Quantity.TANK_TEMP_C, Quantity.HEAT_PUMP_KW)
        )
        self._feeder = Key(Quantity.FEEDER_KW, zone.id)
        self.sensors = [self._feeder, *self._rooms, *self._tanks, *self._meters]
        self._is_quick, self._models_read_on = np.ones(len(zone.houses), np.bool_), date.min
        self._follow(plan)

    @property
    def needs_models(self) -> bool:
        """Once a day."""
        plan = self._plan
        return self._models_read_on != plan.day and plan.fits(self.zone.house_ids, plan.grid)

    def take_models(self, fleet: Fleet) -> None:
        self._is_quick, self._models_read_on = answers_in_time(fleet), self._plan.day

    def act(self, plan: Plan, start: Stamp, latest: Latest) -> list[Act]:
        """Decide each slot once, and again if a revision changes it afterwards."""
        step_s, is_again = plan.grid.step_s, start == self._decided
        [feeder_kw] = latest([self._feeder], start - max(POWER_HOLD_S, step_s))
        self._peak.see(feeder_kw)
        if is_again and (plan is self._plan or plan.revised_from > start):
            return []
        if not is_again:
            self._end_slot(plan.day, start)
        if plan is not self._plan:
            self._follow(plan)
        room_c = latest(self._rooms, start - TEMPERATURE_BRIDGE_S)
        moment = self._moment(start, latest, room_c, feeder_kw)
        reasons, before = self._reflex.decide(moment, 0 if is_again else step_s), self._acts
        self._acts = {}
        for row in np.flatnonzero(reasons != AS_PLANNED):
            house, command = self.zone.houses[row].id, command_of(self._reflex.duty[row])
            what, seen = (
                (plan.day, command, REASONS[reasons[row]]),
                map(finite, (room_c[row], feeder_kw)),
            )
            act = Act(house, start, start + step_s, plan.zone, *what, *seen)
            if (last := before.get(house)) and (last.day, last.command, last.reason) == what:
                act = last._replace(end=act.end)
            self._acts[house] = act
        return list(self._acts.values())

    def _end_slot(self, day: date, end: Stamp) -> None:
        edge, charge, last_day = (
            self._plan.grid.next_edge(end),
            self.zone.peak_charge,
            self._plan.day,
        )
        ends_interval = (self._plan.grid.slots - edge) % self._metering_slots == 0
        self._peak.end_slot(was_billed=self._is_billed[edge - 1], ends_interval=ends_interval)
        if self._decided is not None:
            self._ledger = self._ledger.after(self._reflex.duty == 0)
        if day != last_day:
            self._ledger = self._ledger.at_midnight()
            self._peak.paid_kw *= charge.first_day(day) == charge.first_day(last_day)
        self._decided = end

    def _moment(self, start: Stamp, latest: Latest, room_c: Floats, feeder_kw: float) -> Moment:
        plan, step_s, slot = self._plan, self._plan.grid.step_s, self._plan.grid.next_edge(start)
        floor_c = self._floor_c[:, slot : slot + _PREHEATS_S // step_s]
        planned_slack_k = self._slack_k[:, slot : slot + _LAGS_S // step_s + 1]
        measured_c = latest(self._tanks, start - TEMPERATURE_BRIDGE_S)
        tank_c, margin_kw = (
            first_known([measured_c, self._tank_c[:, slot]]),
            plan.power_margin_kw[slot],
        )
        capacity_kw = min(plan.limit_kw[slot], plan.head_share_kw[slot])
        peak_kw = (
            self._peak.limit_kw(self._planned_kw, margin_kw) if self._is_billed[slot] else np.inf
        )
        return Moment(
            planned=self._planned[:, slot],
            free=self._free[:, slot],
            may_boost=self._may_boost[:, slot],
            may_block=self._ledger.may_block,
            may_hold_back=self._ledger.may_block & self._has_a_block_to_spare(slot),
            slack_k=room_c - floor_c[:, 0],
            headroom_k=self._ceiling_c[:, slot] - room_c,
            rise_k=floor_c.max(axis=1) - floor_c[:, 0],
            fall_k=planned_slack_k[:, 0] - planned_slack_k.min(axis=1),
            is_quick=self._is_quick,
            drawn_kw=latest(self._meters, start - max(POWER_HOLD_S, step_s)),
            running_kw=self._output.at(tank_c, slot)[1],
            feeder_kw=feeder_kw,
            limit_kw=min(peak_kw, capacity_kw, plan.head_peak_share_kw[slot]),
            hard_limit_kw=capacity_kw if self._is_capacity_hard else np.inf,
            least_kw=export_floor_kw(self.zone.export_limit_kw, margin_kw),
        )

    def _has_a_block_to_spare(self, slot: int) -> Bools:
        ledger = self._ledger
        needed = ledger.used_today + self._block_starts[:, slot + 1 :].sum(axis=1)
        return np.asarray((ledger.blocked_for > 0) | (needed < ledger.per_day))

    def _follow(self, plan: Plan) -> None:
        houses, ids, grid = self.zone.houses, self.zone.house_ids, plan.grid
        self._plan, self._output = plan, output_of(houses, plan.outdoor_c)
        charge, first = self.zone.peak_charge, grid.next_edge(plan.revised_from)
        rest_kw, rest = (
            plan.guarded_kw[first:],
            grid.part(first, grid.slots),
        )
        self._planned_kw = charge.peak_kw(rest_kw, rest, self._timezone)
        self._is_billed = charge.is_billed(grid, self._timezone)
        is_taken = np.arange(grid.slots) >= plan.by_house(ids, "controlled_from")[:, None]
        controlled = is_taken & (plan.by_house(ids, "controlled") == 1)[:, None]
        self._planned = np.where(controlled, plan.by_house(ids, "on"), np.nan)
        self._free, self._may_boost = (
            plan.by_house(ids, "free") == 1,
            may_boost(houses, grid, self._timezone),
        )
        blocked = (self._planned == 0) & ~self._free
        self._block_starts = blocked & np.diff(blocked, prepend=False)
        self._floor_c, self._ceiling_c, self._tank_c = (
            plan.by_house(ids, curve) for curve in ("comfort_min_c", "comfort_max_c", "tank_c")
        )
        self._slack_k = plan.by_house(ids, "indoor_c")[:, :-1] - self._floor_c
