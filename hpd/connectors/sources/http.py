"""Ask a provider for JSON: in bounded time and size, and within its rate limit.

A URL may hold an API key, so no message repeats a URL or the text of a library's exception.

The retries are not stamina's, whose waits cannot be interrupted when hpd stops. With the waits done
here, beside the quota and a Retry-After that outlives the job, it would replace only a ``for``.
"""

import logging
import random
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from typing import Any, NamedTuple, TypeVar
from urllib.parse import quote

import requests
from pydantic import BaseModel, ValidationError

from hpd import __version__
from hpd.config.base import Secret
from hpd.config.sources import Sources
from hpd.core.errors import HpdError
from hpd.core.timegrid import DAY, MINUTE, Stamp, is_due
from hpd.domain.plans import Note

logging.getLogger("urllib3").setLevel(logging.ERROR)  # its warnings repeat the URL

USER_AGENT = f"hpd/{__version__}"
MAX_REPLY_BYTES = 4 * 2**20

_MAX_REDIRECTS = 5
_LONGEST_REASON = 200
_STOP_POLL_S = 0.1
_JOBS_DIFFER_BY_S = 10 * MINUTE  # each goes by the time at which it began

_Model = TypeVar("_Model", bound=BaseModel)


class SourceError(HpdError):
    """A provider gave nothing usable. The message begins with its name."""


class Stopped(Exception):
    """hpd is shutting down."""


class _Transient(Exception):
    """A failure that another try may get past."""


class Refusal(NamedTuple):
    """What a provider's error reply says."""

    reason: str = ""
    retry_at: Stamp | None = None


class Quota(NamedTuple):
    calls: int
    period_s: int


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Mapping[str, str]
    body: bytes

    def time(self, header: str) -> Stamp | None:
        try:
            return int(parsedate_to_datetime(self.headers.get(header, "")).timestamp())
        except (ValueError, OverflowError):
            return None

    @property
    def detail(self) -> str:
        """An error's explanation, where Django REST framework and FastAPI put it."""
        try:
            return _Problem.model_validate_json(self.body).detail
        except ValidationError:
            return ""


class _Problem(BaseModel):
    detail: str


class Client:
    """One provider, for the length of one job. The caller keeps ``state`` for the next job."""

    def __init__(
        self, name: str, settings: Sources, state: dict[str, Any], now: Stamp, stop: threading.Event
    ) -> None:
        self.name = name
        self.state = state
        self.now = now  # moves on with each pause
        self.timeout_s = settings.timeout_seconds
        self.remarks: list[Note] = []
        self._retries = settings.retries
        self._stop = stop
        self._secrets: set[str] = set()

    def reveal(self, secret: Secret) -> str:
        """Read an API key, and keep it out of every message from now on."""
        try:
            text = secret.reveal()
        except HpdError as error:
            raise self.error(f"has no api_key. {error}") from None
        self._secrets |= {text, quote(text, safe="")}
        return text

    def error(self, what: str) -> SourceError:
        return SourceError(f"{self.name} {self._redacted(what).rstrip('.')}.")

    def quoted(self, text: str, longest: int = _LONGEST_REASON) -> str:
        """A provider's own words, made fit for a message."""
        printable = "".join(c if c.isprintable() else " " for c in self._redacted(text))
        return printable[:longest].strip(" .")

    def remark_deprecated(self) -> None:
        message = f"{self.name} says that this version of its API is to go. Upgrade hpd."
        self.remarks.append(Note("source_deprecated", message))

    def remark_no_irradiance(self, why: SourceError) -> None:
        self.remarks.append(Note("no_irradiance", f"{why} That irradiance is left out."))

    def pause(self, seconds: float) -> None:
        if self._stop.wait(seconds):
            raise Stopped
        self.now += int(seconds)

    def bar_until(self, retry_at: Stamp) -> None:
        """Have this job and later ones leave the provider alone, for a day at most."""
        barred_s = min(retry_at - self.now, DAY)
        self.state.update(retry_at=self.now + barred_s, barred_s=barred_s)

    def require_calls(self, calls: int, quota: Quota) -> None:
        """Raise unless the quota has room for this many more."""
        recent = [at for at in self.state.get("calls", []) if abs(self.now - at) < quota.period_s]
        self.state["calls"] = recent
        if len(recent) + calls > quota.calls:
            raise self.error(
                f"allows {quota.calls} calls in {quota.period_s // 60} min, and hpd has made "
                f"{len(recent)}. It will be asked again later"
            )

    def get(
        self,
        url: str,
        model: type[_Model],
        *,
        params: Mapping[str, str] | None = None,
        headers: Mapping[str, str] | None = None,
        quota: Quota | None = None,
        explain: Callable[[Reply], Refusal] = lambda _: Refusal(),
        empty: tuple[int, ...] = (),
    ) -> tuple[_Model | None, Reply]:
        """Return the parsed reply; or None, if its status is one of those that mean ``empty``."""
        headers = {"User-Agent": USER_AGENT, "Accept": "application/json", **(headers or {})}
        failure = ""
        for attempt in range(self._retries + 1):
            self._wait_to_call(attempt, quota, failure)
            try:
                reply = self._download(url, params or {}, headers)
                if reply.status in empty:
                    return None, reply
                self._check_status(reply, explain)
                return self._parse(reply, model), reply
            except _Transient as transient:
                failure = str(transient)
        raise self.error(failure)

    def _wait_to_call(self, attempt: int, quota: Quota | None, failure: str) -> None:
        """Sit out a short wait. Give up rather than sit out a long one, or break the quota."""
        retry_at = self.state.get("retry_at", 0)
        longest_s = self.state.get("barred_s", DAY) + _JOBS_DIFFER_BY_S
        barred_s = (
            0 if is_due(retry_at, self.now, longest_wait_s=longest_s) else retry_at - self.now
        )
        if barred_s > self.timeout_s:
            cause = failure or "has reached its rate limit"
            raise self.error(f"{cause}. It will not be asked for {-(-barred_s // 60)} min")
        backoff_s = 2 ** (attempt - 1) * random.uniform(1, 1.5) if attempt else 0
        self.pause(max(barred_s, backoff_s))
        if quota:
            try:
                self.require_calls(1, quota)
            except SourceError as spent:
                raise self.error(failure) if failure else spent from None
            self.state["calls"].append(self.now)

    def _download(self, url: str, params: Mapping[str, str], headers: Mapping[str, str]) -> Reply:
        """In a thread, because nothing interrupts a name look-up or a reply that trickles in."""
        result: Future[Reply | None] = Future()
        deadline = time.monotonic() + self.timeout_s

        def work() -> None:
            try:
                result.set_result(_read(url, params, headers, deadline))
            except Exception as error:
                result.set_exception(error)

        threading.Thread(target=work, name=self.name, daemon=True).start()
        while not wait([result], _STOP_POLL_S).done and time.monotonic() < deadline:
            if self._stop.is_set():
                raise Stopped
        if error := result.exception() if result.done() else requests.Timeout():
            raise self._explained(error)
        if (reply := result.result()) is None:
            raise self.error(f"sent more than {MAX_REPLY_BYTES // 2**20} MiB. Check its url")
        return reply

    def _explained(self, error: BaseException) -> Exception:
        failures = requests.exceptions
        match error:
            case failures.SSLError():
                return self.error("failed the TLS handshake. Check the clock and the certificates")
            case failures.Timeout():
                return _Transient(f"did not answer within {self.timeout_s:g} s")
            case failures.ChunkedEncodingError() | failures.ContentDecodingError():
                return _Transient("broke off its reply")
            case failures.TooManyRedirects() | ValueError():
                return self.error(f"cannot be asked. Check [sources.{self.name}]")
        return _Transient(f"cannot be reached. Check the network, and sources.{self.name}.url")

    def _check_status(self, reply: Reply, explain: Callable[[Reply], Refusal]) -> None:
        if reply.status in (HTTPStatus.OK, HTTPStatus.NON_AUTHORITATIVE_INFORMATION):
            return
        try:
            refusal = explain(reply)
        except ValueError:  # such as a proxy's error page
            refusal = Refusal()
        reason = "; ".join(filter(None, map(self.quoted, (reply.detail, refusal.reason))))
        failure = f"answered with HTTP {reply.status}" + (f": {reason}" if reason else "")
        if reply.status != HTTPStatus.TOO_MANY_REQUESTS and reply.status < 500:
            raise self.error(failure)
        after = reply.headers.get("Retry-After", "")
        asked = self.now + int(after[:9]) if after.isdecimal() else reply.time("Retry-After")
        if retry_at := max(asked or 0, refusal.retry_at or 0):
            self.bar_until(retry_at)
        raise _Transient(failure)

    def _parse(self, reply: Reply, model: type[_Model]) -> _Model:
        try:
            return model.model_validate_json(reply.body)
        except ValidationError as error:
            fault = error.errors()[0]
        if fault["type"] == "json_invalid":
            raise _Transient("sent a reply that is cut off, or is not JSON")
        place = ".".join(map(str, fault["loc"]))[:_LONGEST_REASON] or "the top"
        what = fault["msg"].removeprefix("Value error, ")
        raise self.error(f"sent a reply that hpd cannot read, at {place}: {what}")

    def _redacted(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text


def _read(
    url: str, params: Mapping[str, str], headers: Mapping[str, str], deadline: float
) -> Reply | None:
    """Return None if the reply, unpacked, is too large."""
    with requests.Session() as session:
        session.max_redirects = _MAX_REDIRECTS
        with session.get(
            url,
            params=params,
            headers=headers,
            timeout=max(deadline - time.monotonic(), 0.001),
            stream=True,
            hooks={"response": _skip_body_of_redirect},
        ) as response:
            body = bytearray()
            for chunk in response.iter_content(16384):
                body += chunk
                if len(body) > MAX_REPLY_BYTES:
                    return None
                if time.monotonic() > deadline:
                    raise requests.Timeout
            return Reply(response.status_code, response.headers, bytes(body))


def _skip_body_of_redirect(response: requests.Response, **_: Any) -> None:
    if response.is_redirect:
        response.close()  # requests would read all of it, however large
