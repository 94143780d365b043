"""Run the application on waitress, in threads of the daemon."""

import json
import logging
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast
from wsgiref.types import WSGIApplication

import structlog
from waitress import wasyncore
from waitress.channel import HTTPChannel
from waitress.server import create_server
from waitress.task import ErrorTask

from hpd.config.web import Web
from hpd.core.errors import HpdError

log = structlog.get_logger()

_LARGEST_BODY_BYTES = 2 << 20
_MOST_CONNECTIONS = 500  # well under the usual limit of 1,024 open files, which the daemon shares
_IDLE_S = 15
_FINISH_S = 1


class _Refusal(ErrorTask):
    """Waitress turns a request that is too large, or malformed, away by itself."""

    def execute(self) -> None:
        error = cast("Any", self.request).error
        advice = f" Send at most {_LARGEST_BODY_BYTES >> 20} MiB." * (error.code == 413)
        body = json.dumps({"error": f"{error.reason}.{advice}"}).encode()
        self.status, self.content_length = f"{error.code} {error.reason}", len(body)
        self.response_headers = [("Content-Type", "application/json")]
        self.set_close_on_finish()
        self.write(body)


class _Channel(HTTPChannel):
    error_task_class = _Refusal


@contextmanager
def serve(app: WSGIApplication, web: Web) -> Iterator[str]:
    """Answer requests until the block ends. Yield the URL."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # houses do ask all at once
    channels: dict[int, Any] = {}
    listener = _listen(web)
    server: Any = create_server(
        app,
        map=channels,
        sockets=[listener],
        ident="hpd",
        asyncore_use_poll=True,
        connection_limit=_MOST_CONNECTIONS,
        channel_timeout=_IDLE_S,
        cleanup_interval=_IDLE_S // 3,
        max_request_body_size=_LARGEST_BODY_BYTES,
    )
    server.channel_class = _Channel
    thread = threading.Thread(target=server.run, name="web", daemon=True)
    thread.start()
    host, port = listener.getsockname()[:2]
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    log.info("The dashboard is up.", url=url)
    try:
        yield url
    finally:
        server.task_dispatcher.shutdown(timeout=_FINISH_S)
        # The loop ends once it has no channel left, and only its own thread may close them.
        server.trigger.pull_trigger(lambda: wasyncore.close_all(channels, ignore_all=True))
        thread.join(_FINISH_S)


def _listen(web: Web) -> socket.socket:
    family = socket.AF_INET6 if ":" in web.host else socket.AF_INET
    try:
        return socket.create_server((web.host, web.port), family=family)
    except (OSError, TypeError) as error:  # the latter for a name that cannot be encoded
        number = getattr(error, "errno", None) or 0
        reason = os.strerror(number) if number > 0 else "No such address"
        raise HpdError(
            f"Cannot listen on {web.host} port {web.port}: {reason}. "
            "Change web.host or web.port, or stop what is using it."
        ) from None
