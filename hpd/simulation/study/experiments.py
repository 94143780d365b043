"""The paper's three experiments for one zone. Every figure is simulated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import product
from typing import NamedTuple

import numpy as np

from hpd.config import Config
from hpd.config.planning import Planning, Risk
from hpd.core.arrays import Floats
from hpd.domain.command import Commands
from hpd.domain.feeder import Zone
from hpd.domain.plans import Note
from hpd.executor import Executor, TaskFailed
from hpd.forecasting.dro import METHODS_WITH_LEVEL, Method
from hpd.scheduling.candidates import Candidate
from hpd.scheduling.evaluate import Evaluator
from hpd.scheduling.margins import margins_for
from hpd.scheduling.plan_builder import build_plan
from hpd.scheduling.problem_builder import build_problem
from hpd.scheduling.solver_task import solve_task
from hpd.scheduling.zone_inputs import ZoneInputs
from hpd.simulation.replay.policies import TANK_HYSTERESIS, THERMOSTAT
from hpd.simulation.study.draws import Draws, ErrorDays, draw
from hpd.simulation.study.monte_carlo import Days, under_errors
from hpd.simulation.study.setting import read_setting
from hpd.store.database import Database
from hpd.thermal.operation import Trace, tank_hysteresis

METHODS: tuple[Method, ...] = "deterministic", "kde", "gaussian", "robust"
RISK_LEVELS = 0.1, 0.05, 0.01, 0.001


class RiskChoice(NamedTuple):
    method: Method
    temperature_risk: float
    power_risk: float

    def applied_to(self, risk: Risk) -> Risk:
        """The houses are their models, so they keep no margin for those."""
        changes = {
            "method": self.method,
            "temperature": risk.temperature.model_copy(update={"level": self.temperature_risk}),
            "power": risk.power.model_copy(update={"level": self.power_risk}),
            "house": risk.house.model_copy(update={"prior_k": 0}),
        }
        return risk.model_copy(update=changes)


@dataclass(frozen=True, kw_only=True)
class Operation:
    """A row of Table 2: the day just as it was forecast."""

    method: str
    peak_kw: float
    peak_cost: float
    heat_pump_cost: float
    feeder_energy_cost: float
    feeder_total_cost: float
    stored_heat_kwh: float  # in tanks and rooms at the day's end, beyond that at its start
    equal_heat_total_cost: float  # had that heat been sold or bought back at the mean price
    comfort_rate: float
    min_indoor_c: float


@dataclass(frozen=True)
class Spread:
    best: float
    worst: float
    mean: float

    @classmethod
    def of(cls, days: Floats, *, higher_is_better: bool = False) -> "Spread":
        ends = float(days.min()), float(days.max())
        best, worst = reversed(ends) if higher_is_better else ends
        return cls(best, worst, float(days.mean()))


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A column of Table 3 or a cell of Table 4: one schedule under the Monte Carlo days."""

    draws: Draws
    method: Method
    temperature_risk: float | None  # None for a method that has no risk level
    power_risk: float | None
    peak_kw: Spread
    feeder_energy_cost: Spread
    comfort_rate: Spread
    min_indoor_c: Spread
    heat_pump_cost: float
    gap: float
    notes: tuple[Note, ...]


@dataclass(frozen=True, kw_only=True)
class Study:
    zone: str
    houses: int
    mean_outdoor_c: float  # as forecast
    history_days: int
    scheduling: list[Operation]
    methods: list[Trial]
    risk_levels: list[Trial]


def policies_of(config: Config) -> list[RiskChoice]:
    """All that a study solves for, each once."""
    return list(dict.fromkeys([*_methods(config), *_risk_levels()]))


def study_zone(
    config: Config,
    database: Database,
    executor: Executor,
    zone: Zone,
    day: date,
    *,
    draws: Sequence[Draws],
    samples: int,
    seed: int,
    on_solved: Callable[[], None] = lambda: None,
) -> Study:
    """All schedules meet the same Monte Carlo days. Nothing is stored or published."""
    policies = policies_of(config)
    planning = config.planning.model_copy(update={"hold_tank": True})  # (13), and no look-ahead
    config = config.model_copy(update={"planning": planning})
    inputs, history = read_setting(config, database, zone, day)

    def solve(policy: RiskChoice) -> _Schedule:
        schedule = _Schedule.solved(executor, inputs, policy, config.risk, planning)
        on_solved()
        return schedule

    schedules = dict(zip(policies, executor.each(solve, policies), strict=True))
    traces, trials = [schedule.trace for schedule in schedules.values()], {}
    for how in draws:
        lived = under_errors(inputs, traces, draw(history, how, samples, seed))
        for policy, days in zip(policies, lived, strict=True):
            trials[how, policy] = schedules[policy].trial(how, days)

    alone = Commands.filled(inputs.may_boost.shape)
    operated: dict[str, Trace] = {
        TANK_HYSTERESIS: replace(
            inputs, thermostat=tank_hysteresis(inputs.may_boost.shape)
        ).predict(alone),
        THERMOSTAT: inputs.predict(alone),
        **{str(policy.method): schedules[policy].trace for policy in _methods(config)},
    }
    return Study(
        zone=zone.id,
        houses=len(zone.houses),
        mean_outdoor_c=float(inputs.outdoor_c.value.mean()),
        history_days=len(history),
        scheduling=[_operation(inputs, name, trace) for name, trace in operated.items()],
        methods=[trials[key] for key in product(draws, _methods(config))],
        risk_levels=[trials[key] for key in product(draws, _risk_levels())],
    )


def _methods(config: Config) -> list[RiskChoice]:
    risk = config.risk
    return [RiskChoice(method, risk.temperature.level, risk.power.level) for method in METHODS]


def _risk_levels() -> list[RiskChoice]:
    return [RiskChoice("kde", *levels) for levels in product(RISK_LEVELS, repeat=2)]


@dataclass(frozen=True)
class _Schedule:
    policy: RiskChoice
    gap: float
    trace: Trace  # under the forecast
    heat_pump_cost: float
    notes: tuple[Note, ...]

    @classmethod
    def solved(
        cls,
        executor: Executor,
        inputs: ZoneInputs,
        policy: RiskChoice,
        risk: Risk,
        planning: Planning,
    ) -> "_Schedule":
        margins = margins_for(inputs, policy.applied_to(risk))
        problem = build_problem(inputs, margins, planning)
        try:
            solution = executor.run(solve_task(problem, planning))
        except TaskFailed as error:
            raise TaskFailed(f"The solver failed for {policy.method}: {error}.") from None
        evaluator = Evaluator(inputs, margins, inputs.terms.limits, problem)
        evaluation = evaluator.evaluate(inputs.commands_of(solution), inputs.controlled)
        notes = build_plan(Candidate(evaluator, evaluation, inputs.controlled, solution)).notes
        trace = evaluation.trace
        return cls(policy, solution.gap, trace, _heat_pump_cost(inputs, trace), notes)

    def trial(self, draws: Draws, days: Days) -> Trial:
        has_level = self.policy.method in METHODS_WITH_LEVEL
        return Trial(
            draws=draws,
            method=self.policy.method,
            temperature_risk=self.policy.temperature_risk if has_level else None,
            power_risk=self.policy.power_risk if has_level else None,
            peak_kw=Spread.of(days.peak_kw),
            feeder_energy_cost=Spread.of(days.feeder_energy_cost),
            comfort_rate=Spread.of(days.comfort_rate, higher_is_better=True),
            min_indoor_c=Spread.of(days.min_indoor_c, higher_is_better=True),
            heat_pump_cost=self.heat_pump_cost,
            gap=self.gap,
            notes=self.notes,
        )


def _operation(day: ZoneInputs, method: str, trace: Trace) -> Operation:
    no_error = np.zeros((1, day.horizon.grid.hourly.slots))
    [lived] = under_errors(day, [trace], ErrorDays(no_error, no_error))
    peak_cost = lived.peak_kw.item() * day.zone.peak_charge.daily_price_per_kw
    total_cost = peak_cost + lived.feeder_energy_cost.item()
    rise_k = trace.nodes_c[:, -1] - day.start.nodes_c
    stored_kwh = (day.fleet.capacities_kwh_per_k * rise_k).sum(axis=1)
    cop = np.divide(*day.running_kw).mean(axis=1)
    stored_worth = float((stored_kwh / cop).sum() * day.price_per_kwh.mean())
    return Operation(
        method=method,
        **{name: value.item() for name, value in vars(lived).items()},
        peak_cost=peak_cost,
        heat_pump_cost=_heat_pump_cost(day, trace),
        feeder_total_cost=total_cost,
        stored_heat_kwh=float(stored_kwh.sum()),
        equal_heat_total_cost=total_cost - stored_worth,
    )


def _heat_pump_cost(day: ZoneInputs, trace: Trace) -> float:
    power_kw = trace.power_kw.sum(axis=0)
    return float(power_kw @ day.price_per_kwh * day.horizon.grid.slot_hours)
