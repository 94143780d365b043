"""Signed HTTP POSTs, for plans and for alerts."""

import hashlib
import hmac
import re
from collections.abc import Iterator, Sequence
from http import HTTPStatus
from typing import Any

import requests

from hpd import __version__
from hpd.config import Config
from hpd.config.messaging import Webhook
from hpd.connectors.publish.payload import encode, payload
from hpd.core.errors import HpdError, InputError
from hpd.core.timegrid import Stamp
from hpd.domain.plans import HousePlan, Plan

_TIMEOUTS_S = 5, 10
_BAD_URL = "has a url that cannot be used. Write it as https://HOST/PATH."
_BUSY = HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.BAD_GATEWAY, HTTPStatus.SERVICE_UNAVAILABLE


class WebhookError(HpdError):
    """The receiver is down or busy, so there is no point in sending it more just now."""


class Receiver:
    """Its URL may hold a token, so messages name it by its config key."""

    def __init__(self, settings: Webhook, key: str) -> None:
        self._settings = settings
        self._key = key

    def send(self, plan: Plan, houses: Sequence[HousePlan], now: Stamp) -> Iterator[str | None]:
        with requests.Session() as session:
            for house in houses:
                yield self._post(session, payload(plan, house), now)

    def post(self, document: dict[str, Any], now: Stamp) -> str | None:
        """Return why the receiver refused this document, or None if it took it."""
        with requests.Session() as session:
            return self._post(session, document, now)

    def _post(self, session: requests.Session, document: dict[str, Any], now: Stamp) -> str | None:
        body = encode(document)
        try:
            with session.post(
                self._settings.url.reveal(),
                data=body,
                headers=self._headers(body, now),
                timeout=_TIMEOUTS_S,
                allow_redirects=False,  # a redirect would drop the body, or take it elsewhere
                stream=True,
            ) as reply:
                next(reply.iter_content(65536), None)  # a short reply frees the connection
        except (requests.RequestException, ValueError) as error:
            raise WebhookError(f"{self._key} {_explain(error)}") from None
        if 200 <= reply.status_code < 300:
            return None
        refusal = f"{self._key} answered with HTTP {reply.status_code}. See the receiver's log."
        if reply.status_code in _BUSY:
            raise WebhookError(refusal)
        return refusal

    def _headers(self, body: bytes, now: Stamp) -> dict[str, str]:
        headers = {
            "Content-Type": "application/json",
            "User-Agent": f"hpd/{__version__}",
            "Hpd-Id": hashlib.sha256(body).hexdigest()[:32],
            "Hpd-Timestamp": str(now),
        }
        if secret := self._settings.secret:
            signature = hmac.new(secret.reveal().encode(), f"{now}.".encode() + body, "sha256")
            headers["Hpd-Signature"] = f"sha256={signature.hexdigest()}"
        return headers


def check_webhooks(config: Config) -> None:
    """Read their secrets now. A broken alert webhook could not report itself later."""
    webhooks = {"publish.webhook": config.publish.webhook, "alerts.webhook": config.alerts.webhook}
    for key, webhook in webhooks.items():
        if webhook and not re.fullmatch(r"https?://[^\s/]\S*", webhook.url.reveal(), re.IGNORECASE):
            raise InputError(f"{key} {_BAD_URL}")
        if webhook and webhook.secret:
            webhook.secret.reveal()


def _explain(error: Exception) -> str:
    """Say what went wrong without the error's own text, which repeats the URL."""
    if isinstance(error, requests.exceptions.SSLError):
        return "failed the TLS handshake. Check its certificate, or set REQUESTS_CA_BUNDLE."
    if isinstance(error, requests.Timeout):
        return "did not answer in time."
    if isinstance(error, ValueError):
        return _BAD_URL
    return "cannot be reached. Check its url, and that the receiver runs."
