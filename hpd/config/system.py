"""Where hpd keeps its data and does its solving, and how the daemon times its work."""

from typing import Annotated

from pydantic import SecretStr

from hpd.config.base import Secret, Section, between


class DatabaseSettings(Section):
    url: SecretStr = SecretStr("sqlite:///hpd.db")
    password: Secret | None = None


class ExecutorSettings(Section):
    workers: Annotated[int, between(1, 256)] | None = None
    dask_scheduler: str | None = None


class Daemon(Section):
    source_patience_minutes: Annotated[int, between(0, 720)] = 30
    source_retry_minutes: Annotated[int, between(1, 60)] = 5
    recover_minutes: Annotated[int, between(5, 720)] = 30
    settle_after_minutes: Annotated[int, between(0, 720)] = 20
    settle_again_hours: Annotated[int, between(1, 72)] = 18
