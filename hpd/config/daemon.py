"""How the daemon times its work."""

from typing import Annotated

from hpd.config.base import Section, between


class Daemon(Section):
    source_patience_minutes: Annotated[int, between(0, 720)] = 30
    source_retry_minutes: Annotated[int, between(1, 60)] = 5
    recover_minutes: Annotated[int, between(5, 720)] = 30
    settle_after_minutes: Annotated[int, between(0, 720)] = 20
    settle_again_hours: Annotated[int, between(1, 72)] = 18
