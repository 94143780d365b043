"""The ways of running the heat pumps that a replay compares."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

from hpd.config import Config
from hpd.config.planning import Trial
from hpd.core.errors import InputError, suggest
from hpd.forecasting.dro import METHODS_WITH_LEVEL, Method
from hpd.store.replays import Scenario

THERMOSTAT, TANK_HYSTERESIS = "thermostat", "tank-hysteresis"
METHODS: tuple[str, ...] = (*get_args(Method), THERMOSTAT, TANK_HYSTERESIS)


@dataclass(frozen=True)
class Policy:
    method: str
    risk: float | None = None  # for all three kinds of error; None keeps the configured levels

    @property
    def plans(self) -> bool:
        return self.method in get_args(Method)

    def risk_level(self, config: Config) -> float | None:
        """The level to report: that of the temperature, if the three differ."""
        if self.method not in METHODS_WITH_LEVEL:
            return None
        return self.risk or config.risk.temperature.level

    def applied_to(self, config: Config, scenario: Scenario) -> Config:
        risk = config.risk.model_copy(update={"method": self.method} if self.plans else {})
        if self.risk:
            kinds = {name: getattr(risk, name) for name in ("temperature", "power", "house")}
            level = {"level": self.risk}
            risk = risk.model_copy(update={k: v.model_copy(update=level) for k, v in kinds.items()})
        learns = self.plans and scenario.learning and config.learning.enabled
        guards = self.plans and scenario.guard and config.guard.enabled
        sections = {
            "risk": risk,
            "planning": config.planning.model_copy(
                update={"effort": scenario.effort, "solver": None}
            ),
            "learning": config.learning.model_copy(update={"enabled": learns}),
            "guard": config.guard.model_copy(update={"enabled": guards}),
            "trial": Trial(enabled=True, block_days=scenario.trial)
            if self.plans and scenario.trial
            else Trial(),
        }
        return config.model_copy(update=sections)


def policies_of(methods: Sequence[str], risks: Sequence[float]) -> list[Policy]:
    """Each method at each risk level, or once if it has none."""
    for method in methods:
        if method not in METHODS:
            raise InputError(f"There is no method {method!r}. {suggest(method, METHODS)}")
    for risk in risks:
        if not 1e-6 <= risk <= 0.99:
            raise InputError(f"--risk {risk:g} is outside the range 1e-06 to 0.99.")
    policies = (
        Policy(method, risk)
        for method in methods
        for risk in (risks if risks and method in METHODS_WITH_LEVEL else [None])
    )
    return list(dict.fromkeys(policies))
