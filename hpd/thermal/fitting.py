"""Learn one house's parameters, by minimising the error of day-long predictions."""

from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from hpd.arrays import Bools, Floats
from hpd.series import bridged, first_known
from hpd.thermal.model import (
    INDOOR,
    TANK,
    Fleet,
    Parameters,
    Step,
    accumulate,
    exact_step,
    inputs_of,
)

MIN_DAYS = 3

_MIN_READINGS_PER_DAY = 6
MIN_INPUT_COVERAGE = 0.9
_START_WITHIN_HOURS = 2
_HOLD_OUT_EVERY = 4
_WORTHWHILE_K = 0.005

# The weights, as standard deviations. A day's errors move together, so it counts as few samples.
_NODE_ERROR_K = np.array([0.3, 1.0])
_SAMPLES_PER_DAY = 4
_ANCHOR_SPREAD = np.array([0.3, 0.3, 0.3, 0.4, 0.8])  # of the four logarithms, and of the gain
_FARTHEST_FACTOR = 5


@dataclass(frozen=True)
class Record:
    """One house's telemetry over whole days, back to back. NaN is missing."""

    slots_per_day: int
    fleet: Fleet  # of this one house
    heat_kw: Floats  # per slot, thermal
    outdoor_c: Floats  # per slot
    indoor_c: Floats  # per edge
    tank_c: Floats  # per edge


@dataclass(frozen=True)
class Fit:
    parameters: Parameters
    days: int
    # Root mean square day-ahead error of the room, on days left out of the fit.
    error_before_k: float
    error_after_k: float
    hourly_errors_k: Floats  # (day, hour), under the new parameters; NaN where unknown

    @property
    def improves(self) -> bool:
        return self.error_after_k < self.error_before_k - _WORTHWHILE_K


def fit_house(record: Record, *, anchor: Parameters, current: Parameters) -> Fit | None:
    """Fit near ``anchor``, and compare with ``current``. None if there are too few good days."""
    if min(np.isfinite(x).sum() for x in (record.heat_kw, record.outdoor_c, record.indoor_c)) < 2:
        return None
    days = _Days(record)
    usable = np.flatnonzero(days.usable)
    if len(usable) < MIN_DAYS:
        return None
    held_out = usable[::-1][1::_HOLD_OUT_EVERY]
    training = np.setdiff1d(usable, held_out)

    known = np.isfinite(days.measured_c[:, training])
    per_day = np.maximum(known.sum(axis=2, keepdims=True), 1)
    weight = np.sqrt(_SAMPLES_PER_DAY / per_day) / _NODE_ERROR_K[:, None, None]
    centre = _encode(anchor)

    def residuals(point: Floats) -> Floats:
        misses = (days.errors_k(_decode(point))[:, training] * weight)[known]
        return np.concatenate([misses, (point - centre) / _ANCHOR_SPREAD])

    reach = np.log(_FARTHEST_FACTOR)
    bounds = [*(centre[:4] - reach), 0], [*(centre[:4] + reach), np.inf]
    guess = np.clip(_encode(current), *bounds)
    fitted = _decode(
        least_squares(residuals, guess, bounds=bounds, method="dogbox", ftol=1e-4, xtol=1e-3).x
    )

    before, after = (days.errors_k(p)[INDOOR] for p in (current, fitted))
    return Fit(
        parameters=fitted,
        days=len(usable),
        error_before_k=float(np.sqrt(np.nanmean(before[held_out] ** 2))),
        error_after_k=float(np.sqrt(np.nanmean(after[held_out] ** 2))),
        hourly_errors_k=hourly_means(
            np.where(days.usable[:, None], after, np.nan), record.slots_per_day // 24
        ),
    )


def hourly_means(values: Floats, slots_per_hour: int) -> Floats:
    """Average the known values along the last axis into 24 hours, cutting or padding it."""
    day = np.full((*values.shape[:-1], 24 * slots_per_hour), np.nan)
    day[..., : values.shape[-1]] = values[..., : day.shape[-1]]
    hours = day.reshape(*values.shape[:-1], 24, slots_per_hour)
    count = np.isfinite(hours).sum(axis=-1)
    return np.where(count > 0, np.nansum(hours, axis=-1) / np.maximum(count, 1), np.nan)


class _Days:
    """The record cut into days, each predicted from what was known at its start."""

    def __init__(self, record: Record) -> None:
        self._record, self._hours = record, 24 / record.slots_per_day
        self._heat_kw, self._outdoor_c = bridged(record.heat_kw), bridged(record.outdoor_c)
        self._indoor_c = bridged(record.indoor_c)
        self.measured_c = np.array([self._cut(record.indoor_c[1:]), self._cut(record.tank_c[1:])])
        self._start_indoor_c = self._near_starts(record.indoor_c, _START_WITHIN_HOURS)
        self._start_tank_c = self._near_starts(record.tank_c, 0.25)

        driven = self._covered(record.heat_kw) & self._covered(record.outdoor_c)
        seen = np.isfinite(self.measured_c[INDOOR]).sum(axis=1) >= _MIN_READINGS_PER_DAY
        # Without a reading, the tank's start is inferred from the day before.
        tank_known = np.isfinite(self._start_tank_c) | np.r_[False, (driven & seen)[:-1]]
        self.usable: Bools = driven & seen & tank_known & np.isfinite(self._start_indoor_c)

    def errors_k(self, parameters: Parameters) -> Floats:
        """Measured minus predicted, as (node, day, slot)."""
        fleet = replace(
            self._record.fleet, **{k: np.array([v]) for k, v in vars(parameters).items()}
        )
        step, inputs = (
            exact_step(fleet, self._hours),
            inputs_of(fleet, self._outdoor_c, self._heat_kw),
        )
        tank_c = first_known([self._start_tank_c, self._inferred_tank_c(step, inputs)])
        starts_c = np.column_stack([np.nan_to_num(self._start_indoor_c), tank_c])
        predicted_c = step.simulate(starts_c, inputs.reshape(len(starts_c), -1, inputs.shape[-1]))
        return self.measured_c - np.moveaxis(predicted_c[:, 1:], -1, 0)

    def _inferred_tank_c(self, step: Step, inputs: Floats) -> Floats:
        """The tank at each day's start, in a simulation whose room is held on its readings."""
        carry, pushes = step.carry.copy(), step.driven(inputs)
        carry[:, INDOOR], pushes[:, :, INDOOR] = 0, self._indoor_c[1:]
        per_day = self._record.slots_per_day
        start_c = np.linalg.solve(
            np.eye(len(carry[0])) - carry[0], pushes[0, :per_day].mean(axis=0)
        )
        return accumulate(carry, start_c[None], pushes)[0, :-1:per_day, TANK]

    def _near_starts(self, edges_c: Floats, hours: float) -> Floats:
        """At each day's start, the mean of the last few readings, if they are recent enough."""
        recent, few = round(hours / self._hours), max(1, round(hours / self._hours / 8))
        starts_c = []
        for edge in range(0, len(edges_c) - 1, self._record.slots_per_day):
            before = edges_c[max(edge - recent, 0) : edge + 1]
            known = np.flatnonzero(np.isfinite(before))
            starts_c.append(before[known[known > known[-1] - few]].mean() if known.size else np.nan)
        return np.array(starts_c)

    def _covered(self, values: Floats) -> Bools:
        return np.asarray(np.isfinite(self._cut(values)).mean(axis=1) >= MIN_INPUT_COVERAGE)

    def _cut(self, values: Floats) -> Floats:
        return values.reshape(-1, self._record.slots_per_day)


def _encode(parameters: Parameters) -> Floats:
    *positive, gain_kw = astuple(parameters)
    return np.array([*np.log(positive), gain_kw])


def _decode(point: Floats) -> Parameters:
    return Parameters(*np.append(np.exp(point[:4]), point[4]).tolist())
