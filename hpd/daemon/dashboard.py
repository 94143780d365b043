"""Keep the web server up. The houses get their plans even while its port is taken."""

from collections.abc import Callable
from contextlib import ExitStack

from hpd.daemon.context import Context
from hpd.errors import HpdError, InputError
from hpd.telemetry.collector import Collector
from hpd.web.server import serve


class Dashboard:
    def __init__(self, context: Context, collector: Collector, healthy: Callable[[], bool]) -> None:
        self._context = context
        self._collector = collector
        self._healthy = healthy
        self._serving = ExitStack()
        self._url: str | None = None

    def open(self) -> None:
        context = self._context
        if not (self._url or context.stop.is_set()):
            config, database = context.config, context.database
            server = serve(
                config, database, self._collector, now=context.now, healthy=self._healthy
            )
            self._url = self._serving.enter_context(server)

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
