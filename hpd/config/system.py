"""Where hpd keeps its data and does its solving."""

from typing import Annotated

from pydantic import SecretStr

from hpd.config.base import Secret, Section, between


class DatabaseSettings(Section):
    url: SecretStr = SecretStr("sqlite:///hpd.db")
    password: Secret | None = None


class ExecutorSettings(Section):
    workers: Annotated[int, between(1, 256)] | None = None
    dask_scheduler: str | None = None
