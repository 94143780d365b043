"""Keep the web server up. The houses get their plans even while its port is taken."""

import threading
from contextlib import ExitStack

from hpd.errors import HpdError, InputError
from hpd.web.server import serve
from hpd.web.service import Service


class Dashboard:
    def __init__(self, service: Service, stop: threading.Event) -> None:
        self._service = service
        self._stop = stop
        self._serving = ExitStack()
        self._url: str | None = None

    def open(self) -> None:
        if not (self._url or self._stop.is_set()):
            self._url = self._serving.enter_context(serve(self._service))

    def open_if_possible(self) -> None:
        """Raise only for a mistake in the config. `open` meets any other failure again."""
        try:
            self.open()
        except InputError:
            raise
        except HpdError:
            pass

    def close(self) -> None:
        self._serving.close()
