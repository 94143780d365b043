"""Keep the web server up. The houses get their plans even while its port is taken."""

import threading
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from hpd.config.web import Web
from hpd.core.errors import HpdError
from hpd.web.server import serve


class Dashboard:
    def __init__(self, stop: threading.Event) -> None:
        self._stop = stop
        self._serving = ExitStack()
        self._changing = threading.RLock()
        self._address: tuple[str, int] | None = None

    def follow(self, app: WSGIApplication, web: Web) -> None:
        """Serve this from the next request on. `open` meets any failure again, and reports it."""
        with self._changing:
            if self._address != (web.host, web.port):
                self.close()
            self._app, self._web = app, web
            with suppress(HpdError):
                self.open()

    def open(self) -> None:
        with self._changing:
            if not (self._address or self._stop.is_set()):
                self._serving.enter_context(serve(self._answer, self._web))
                self._address = self._web.host, self._web.port

    def close(self) -> None:
        self._serving.close()
        self._address = None

    def _answer(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        return self._app(environ, start_response)
