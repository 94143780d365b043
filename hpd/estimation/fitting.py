"""Learn one house's parameters, by minimising the error of predictions up to a day ahead."""

from dataclasses import asdict, dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from hpd.core.arrays import Bools, Floats, Ints, take
from hpd.core.series import bridged, first_known, hourly_means
from hpd.estimation.observer import reconstruct
from hpd.thermal.model import INDOOR, NODES, TANK, Fleet, Parameters, Weather, exact_step

MIN_DAYS = 3
MIN_INPUT_COVERAGE = 0.9

_MIN_READINGS_PER_DAY = 6
_START_WITHIN_HOURS = 2
_STARTS_PER_DAY = 6  # each predicts the rest of its day
_SMOOTHING_HOURS = 0.15
_HOLD_OUT_EVERY = 4
_WORTHWHILE_K = 0.005
_FINEST_PER_DAY = 96

# The weights, as standard deviations. A day's errors move together, so it counts as few samples.
_NODE_ERROR_K = np.array([0.3, 1.5])  # half a day ahead; at once, a third of that
_SAMPLES_PER_DAY = 16


@dataclass(frozen=True)
class _Search:
    """How far from its prior a parameter is expected, and allowed. Some go by their logarithm."""

    spread: float
    lowest: float = -np.inf
    highest: float = np.inf
    is_log: bool = False


_SEARCHES = {
    "r_k_per_kw": _Search(0.3, is_log=True),
    "c_kwh_per_k": _Search(0.5, is_log=True),
    "tank_r_k_per_kw": _Search(0.3, is_log=True),
    "tank_c_kwh_per_k": _Search(0.4, is_log=True),
    "gain_kw": _Search(0.8, 0),
    "mass_share": _Search(0.3, 0, 0.999),
    "mass_hours": _Search(0.7, is_log=True),
    "floor_share": _Search(0.05, 0.05, 0.999),
    "floor_r_share": _Search(0.2, 0.02, 0.98),
    "solar_m2": _Search(4, 0),
    "morning_gain_kw": _Search(0.3),
    "midday_gain_kw": _Search(0.3),
    "evening_gain_kw": _Search(0.3),
}
_FARTHEST_SPREADS = 5
_LEAST_HEATING_K_DAYS = 8  # as much heat as keeps the house this far above outdoors for a day
_COOLING_HOURS = 2, 1000


@dataclass(frozen=True)
class Record:
    """One house's telemetry over whole days, back to back. NaN is missing."""

    slots_per_day: int
    fleet: Fleet  # of this one house
    heat_kw: Floats  # per slot, thermal
    weather: Weather
    indoor_c: Floats  # per edge
    tank_c: Floats  # per edge


@dataclass(frozen=True)
class Fit:
    parameters: Parameters
    days: int
    # Root mean square day-ahead error of the room, on days left out of the fit.
    error_before_k: float
    error_after_k: float
    error_naive_k: float  # of "it stays as it is"
    hourly_errors_k: Floats  # (day, hour), under the new parameters; NaN where unknown
    not_identified: str | None  # why the readings cannot tell these parameters

    @property
    def improves(self) -> bool:
        return not self.not_identified and self.error_after_k < self.error_before_k - _WORTHWHILE_K


def fit_house(record: Record, *, prior: Parameters, current: Parameters) -> Fit | None:
    """Fit near ``prior``, and compare with ``current``. None if there are too few good days."""
    known = (record.heat_kw, record.weather.outdoor_c, record.indoor_c)
    if min(np.isfinite(values).sum() for values in known) < 2:
        return None
    days = _Days(_coarsened(record))
    usable = np.flatnonzero(days.usable)
    if len(usable) < MIN_DAYS:
        return None
    held_out = usable[::-1][1::_HOLD_OUT_EVERY]
    training = np.setdiff1d(usable, held_out)
    fitted, on_bounds = _search(days, training, prior, current)

    before, after = (days.day_ahead_errors_k(p) for p in (current, fitted))
    return Fit(
        parameters=fitted,
        days=len(usable),
        error_before_k=_rms(before[held_out]),
        error_after_k=_rms(after[held_out]),
        error_naive_k=_rms(days.naive_errors_k[held_out]),
        not_identified=_why_not_identified(record, training, fitted, on_bounds),
        hourly_errors_k=hourly_means(
            np.where(days.usable[:, None], after, np.nan), after.shape[1] // 24
        ),
    )


def _why_not_identified(
    record: Record, training: ArrayLike, fitted: Parameters, on_bounds: list[str]
) -> str | None:
    heat_kw = record.heat_kw.reshape(-1, record.slots_per_day)[np.asarray(training)]
    if (
        np.nansum(heat_kw) * 24 / record.slots_per_day
        < _LEAST_HEATING_K_DAYS * 24 / fitted.r_k_per_kw
    ):
        return "There was too little heating to learn from."
    if on_bounds:
        return (
            f"The search ended on its bound for {', '.join(on_bounds)}. Check config and sensors."
        )
    hours = fitted.r_k_per_kw * fitted.c_kwh_per_k
    if not _COOLING_HOURS[0] <= hours <= _COOLING_HOURS[1]:
        return f"No house has the time constant that was found, {hours:.0f} hours."
    return None


def _search(
    days: "_Days", training: ArrayLike, prior: Parameters, current: Parameters
) -> tuple[Parameters, list[str]]:
    """The best parameters, and the names of those that the search could take no further."""
    searches = {n: s for n, s in _SEARCHES.items() if prior.floor_share or "floor" not in n}
    spread, lowest, highest, is_log = np.array([[*vars(s).values()] for s in searches.values()]).T
    # A house that is still as configured lacks the prior's nodes, and the search would miss them.
    first = current if current.mass_share or not prior.mass_share else prior
    centre, guess = values = np.array(
        [[getattr(p, n) for n in searches] for p in (prior, first)], float
    )
    values[:, is_log > 0] = np.log(values[:, is_log > 0])
    reach = np.where(is_log, _FARTHEST_SPREADS * spread, np.inf)
    bounds = np.maximum(lowest, centre - reach), np.minimum(highest, centre + reach)
    weight = days.weights * np.isin(np.arange(len(days.usable)), training)[:, None, None, None]
    counted = np.flatnonzero(weight > 0)

    def decoded(points: Floats) -> dict[str, ArrayLike]:
        values = np.where(is_log, np.exp(points * is_log), points)
        return asdict(prior) | dict(zip(searches, values.T, strict=True))

    def residuals(points: Floats) -> Floats:
        misses = days.errors_k(decoded(points), counted) * weight.take(counted)
        return np.hstack([misses, (points - centre) / spread])

    def jacobian(point: Floats) -> Floats:
        """All the finite differences at once, as a fleet of slightly different houses."""
        steps = 1e-5 * spread
        here, *beside = residuals(np.vstack([point, point + np.diag(steps)]))
        return np.asarray((np.array(beside) - here).T / steps)

    def at(point: Floats) -> Floats:
        return np.asarray(residuals(point[None])[0])

    found = least_squares(
        at,
        np.clip(guess, *bounds),
        jacobian,
        bounds,
        method="dogbox",
        x_scale=spread,
        ftol=3e-3,
        max_nfev=30,
    )
    # A gain or a share may well be none at all.
    is_held = np.isclose(found.x, bounds[1]) | (np.isclose(found.x, bounds[0]) & (lowest != 0))
    fitted = Parameters(**{k: float(np.asarray(v)) for k, v in decoded(found.x).items()})
    return fitted, [name for name, held in zip(searches, is_held, strict=True) if held]


class _Days:
    """The record cut into days, each predicted from what was known at several times in it."""

    def __init__(self, record: Record) -> None:
        per_day = record.slots_per_day
        self._fleet, self._hours = record.fleet, 24 / per_day
        self._heat_kw = bridged(record.heat_kw)
        self._weather = replace(record.weather, outdoor_c=bridged(record.weather.outdoor_c))
        self._readings_c = np.array([record.indoor_c, record.tank_c])

        # Edges, as (day, start) and (day, start, lead).
        first = np.arange(0, len(record.heat_kw), per_day)[:, None]
        self._starts = first + np.arange(_STARTS_PER_DAY) * per_day // _STARTS_PER_DAY
        ends = self._starts[:, :, None] + np.arange(1, per_day + 1)
        within_day = np.minimum(ends, first[:, :, None] + per_day)
        # Samples, as (day, start, lead, room and tank), and their places in a flat (edge, node).
        self._measured_c = np.ascontiguousarray(self._readings_c.T[within_day])
        self._measured_c[ends > within_day] = np.nan
        self._places = within_day[..., None] * len(NODES) + np.array([INDOOR, TANK])

        def by_day(values: Floats) -> Floats:
            return np.isfinite(values).reshape(-1, per_day).astype(np.float64)

        driven = (
            by_day(record.heat_kw + record.weather.outdoor_c).mean(axis=1) >= MIN_INPUT_COVERAGE
        )
        seen = by_day(record.indoor_c[1:]).sum(axis=1) >= _MIN_READINGS_PER_DAY
        has_room, has_tank = (self._read_lately(c) for c in self._readings_c)
        # Without a reading, the tank's start is inferred from the day before.
        can_start = has_room & (has_tank | np.r_[False, (driven & seen)[:-1]][:, None])
        self.usable: Bools = driven & seen & can_start[:, 0]
        start_c = bridged(record.indoor_c)[first]
        self.naive_errors_k = self._measured_c[:, 0, :, INDOOR] - start_c

        known = np.isfinite(self._measured_c) & can_start[:, :, None, None]
        samples = np.maximum(known.sum(axis=(1, 2), keepdims=True), _SAMPLES_PER_DAY)
        growth = (1 + 2 * np.sqrt(np.arange(1, per_day + 1) * self._hours / 12)) / 3
        self.weights = known * np.sqrt(_SAMPLES_PER_DAY / samples) / np.outer(growth, _NODE_ERROR_K)

    def day_ahead_errors_k(self, parameters: Parameters) -> Floats:
        """(day, lead): of the room, predicted from each midnight."""
        samples = np.arange(self._places.size).reshape(self._places.shape)[:, 0, :, INDOOR]
        return self.errors_k(asdict(parameters), samples.ravel()).reshape(samples.shape)

    def errors_k(self, parameters: dict[str, ArrayLike], samples: Ints) -> Floats:
        """Measured minus predicted, as (variant, sample), for flat indices into `weights`.

        A prediction is one long simulation, plus what is left of its distance at the start.
        """
        count = max(np.size(value) for value in parameters.values())
        fleet = take(self._fleet, np.zeros(count, np.int64))
        fleet = replace(fleet, **{k: np.full(count, v, float) for k, v in parameters.items()})
        step, inputs = exact_step(fleet, self._hours), self._weather.inputs(fleet, self._heat_kw)
        readings_c = self._readings_c[:, None]
        estimate_c = reconstruct(step, inputs, readings_c, self._hours, _SMOOTHING_HOURS)
        free_c = step.simulate(estimate_c[:, 0], inputs)

        powers = [step.carry]
        for _ in range(self._places.shape[2] - 1):
            powers.append(powers[-1] @ step.carry)
        fading = np.stack(powers, axis=1)[:, :, : TANK + 1].reshape(count, -1, free_c.shape[-1])
        starts = self._starts.ravel()
        left_k = (estimate_c[:, starts] - free_c[:, starts]) @ fading.mT
        simulated_c = free_c.reshape(count, -1).take(self._places.take(samples), axis=1)
        unexplained_k = self._measured_c.take(samples) - simulated_c
        return np.asarray(unexplained_k - left_k.reshape(count, -1).take(samples, axis=1))

    def _read_lately(self, edges_c: Floats) -> Bools:
        so_far = np.r_[0, np.cumsum(np.isfinite(edges_c))]
        earliest = np.maximum(self._starts - round(_START_WITHIN_HOURS / self._hours), 0)
        return np.asarray(so_far[self._starts + 1] > so_far[earliest])


def _coarsened(record: Record) -> Record:
    """Steps finer than a quarter of an hour only cost time."""
    factor, rest = divmod(record.slots_per_day, _FINEST_PER_DAY)
    if rest or factor < 2:
        return record

    def means(values: Floats) -> Floats:
        return np.asarray(values.reshape(-1, factor).mean(axis=1))

    def latest(edges_c: Floats) -> Floats:
        return first_known(
            np.r_[[np.nan] * back, edges_c][: len(edges_c) : factor] for back in range(factor)
        )

    weather = Weather(*(means(getattr(record.weather, f.name)) for f in fields(Weather)))
    readings_c = latest(record.indoor_c), latest(record.tank_c)
    return Record(_FINEST_PER_DAY, record.fleet, means(record.heat_kw), weather, *readings_c)


def _rms(errors_k: Floats) -> float:
    return float(np.sqrt(np.nanmean(errors_k**2)))
