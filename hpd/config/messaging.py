"""What goes to and comes from the houses: the broker, telemetry, publishing and alerts."""

from pathlib import Path

from hpd.config.base import ConfigPath, Section


class Mqtt(Section):
    host: str


class Telemetry(Section):
    pass


class Publish(Section):
    folder: ConfigPath = Path("plans")


class Alerts(Section):
    pass
