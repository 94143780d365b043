"""Who is asking, and what they may do."""

import hashlib
import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from hpd.config import Config
from hpd.config.base import Secret
from hpd.core.errors import InputError

_TOKEN = re.compile(r"[!-~]{16,512}")


class Caller(NamedTuple):
    role: Literal["operator", "viewer", "house"]
    house: str | None = None

    def may_see(self, house: str) -> bool:
        return self.role != "house" or house == self.house


class Tokens:
    """Reads every token once. They are looked up by hash, so timing tells nothing about them."""

    def __init__(self, config: Config) -> None:
        self._callers: dict[bytes, Caller] = {}
        for place, token, caller in _configured(config):
            if not _TOKEN.fullmatch(token):
                raise InputError(
                    f"{place}: a token is 16 to 512 ASCII characters without spaces. "
                    "Make one with `openssl rand -hex 24`."
                )
            if caller.house and caller.house not in config.houses:
                # In a list whose columns are swapped, that "house" is a token: leave it unsaid.
                raise InputError(f"{place}: there is no such house. Remove it, or fix the id.")
            known = self._callers.setdefault(_hash(token), caller)
            if known != caller:
                owner = known.house or f"the {known.role}"
                raise InputError(f"{place}: this is also the token of {owner}. Make another.")

    def caller(self, token: str) -> Caller | None:
        return self._callers.get(_hash(token))


def check_tokens(config: Config) -> str:
    Tokens(config)
    return "All can be read, and each is a different one."


def _configured(config: Config) -> Iterator[tuple[str, str, Caller]]:
    web = config.web
    if web.operator_token:
        yield "web.operator_token", web.operator_token.reveal(), Caller("operator")
    if web.viewer_token:
        yield "web.viewer_token", web.viewer_token.reveal(), Caller("viewer")
    for house, secret in web.house_tokens.items():
        yield f"web.house_tokens.{house}", secret.reveal(), Caller("house", house)
    if web.house_token_list:
        yield from _listed(web.house_token_list)


def _listed(secret: Secret) -> Iterator[tuple[str, str, Caller]]:
    for number, line in enumerate(secret.reveal().splitlines(), start=1):
        place = f"web.house_token_list, line {number}"
        house, comma, token = (part.strip() for part in line.partition(","))
        if house and not house.startswith("#") and (house, token) != ("house", "token"):
            if not comma:
                raise InputError(f"{place}: write a house's id, a comma, and its token.")
            yield place, token, Caller("house", house)


def _hash(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
