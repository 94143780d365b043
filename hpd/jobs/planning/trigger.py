"""Why a day is planned, and what follows from that."""

from enum import Enum, auto

from hpd.domain.plans import Reason


class Trigger(Enum):
    SCHEDULE = auto()  # the day has no plan that fits the config
    BETTER_INPUTS = auto()  # new prices, or a source that has recovered
    OPERATOR = auto()
    NECESSITY = auto()  # the guard has found what cannot wait, such as a measured overload
    ALARM = auto()  # the guard foresees a cold room or a full feeder
    ROUTINE = auto()  # the guard tries whether the latest readings allow a better plan

    @property
    def reason(self) -> Reason:
        """As it is stored with the plan."""
        if self is Trigger.OPERATOR:
            return "manual"
        return "scheduled" if self in (Trigger.SCHEDULE, Trigger.BETTER_INPUTS) else "guard"

    @property
    def keeps_the_plan_on_failure(self) -> bool:
        """Otherwise the plan in force is known to be wrong, and the thermostats take over."""
        return self in (Trigger.BETTER_INPUTS, Trigger.OPERATOR, Trigger.ROUTINE)

    @property
    def is_rationed(self) -> bool:
        return self in (Trigger.ALARM, Trigger.ROUTINE)
