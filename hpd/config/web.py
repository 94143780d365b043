"""Where the dashboard and the HTTP API listen, and who may use them."""

from ipaddress import ip_address
from typing import Annotated, Self

from pydantic import model_validator

from hpd.config.base import Id, Secret, Section, between


class Web(Section):
    host: str = "127.0.0.1"
    port: Annotated[int, between(0, 65535)] = 8080
    operator_token: Secret | None = None
    viewer_token: Secret | None = None
    house_tokens: dict[Id, Secret] = {}  # noqa: RUF012 (pydantic copies it)
    house_token_list: Secret | None = None

    @model_validator(mode="after")
    def _is_private(self) -> Self:
        if not (is_loopback(self.host) or self.has_tokens):
            raise ValueError(
                f"host {self.host!r} would show indoor temperatures to the network. "
                'Set operator_token, or use host = "127.0.0.1"'
            )
        return self

    @property
    def has_tokens(self) -> bool:
        return bool(
            self.operator_token or self.viewer_token or self.house_tokens or self.house_token_list
        )


def is_loopback(host: str) -> bool:
    """Whether only this machine can be meant. No name is looked up: its answer could change."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
