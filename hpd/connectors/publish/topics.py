"""Plans as retained MQTT messages."""

from collections.abc import Sequence

from hpd.connectors.mqtt import Broker, Message
from hpd.connectors.publish.payload import encode, payload
from hpd.core.timegrid import Stamp
from hpd.domain.plans import HousePlan, Plan


class Topics:
    """A topic for each house and day, so that tomorrow's plan leaves today's last hour in place.

    The broker forgets each when its day ends.
    """

    def __init__(self, broker: Broker) -> None:
        self._broker = broker

    def send(self, plan: Plan, houses: Sequence[HousePlan], now: Stamp) -> list[str | None]:
        prefix = self._broker.settings.topic_prefix
        return self._broker.retain(
            Message(
                f"{prefix}/{house.house}/plan/{plan.day}",
                encode(payload(plan, house)),
                expires_in_s=max(1, plan.grid.end - now),
            )
            for house in houses
        )
