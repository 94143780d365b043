"""Run the application on waitress, in threads of the daemon."""

import logging
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import structlog
from waitress import wasyncore
from waitress.server import create_server

from hpd.config.web import Web
from hpd.errors import HpdError
from hpd.web.app import create_app
from hpd.web.service import Service

log = structlog.get_logger()

_LARGEST_BODY_BYTES = 2 << 20
_MOST_CONNECTIONS = 500  # well under the usual limit of 1,024 open files, which the daemon shares
_IDLE_S = 15
_FINISH_S = 1


@contextmanager
def serve(service: Service) -> Iterator[str]:
    """Answer requests until the block ends. Yield the URL."""
    app = create_app(service)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # houses do ask all at once
    channels: dict[int, Any] = {}
    listener = _listen(service.config.web)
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
