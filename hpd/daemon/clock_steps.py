"""Notice when the system clock is set, as on a computer that has no clock battery."""

from collections.abc import Callable

from hpd.core.timegrid import MINUTE, Stamp, local_text
from hpd.daemon.context import Context
from hpd.domain.plans import Note

_WORTH_TELLING_S = MINUTE


class ClockWatch:
    """hpd believes the clock, having no other. The operator is told of each step."""

    def __init__(
        self, context: Context, booted_at: Callable[[], float], on_step: Callable[[], None]
    ) -> None:
        self._context = context
        self._booted_at = booted_at
        self._on_step = on_step
        self._last_booted_at = booted_at()

    def check(self) -> None:
        booted_at = self._booted_at()
        step_s, self._last_booted_at = round(booted_at - self._last_booted_at), booted_at
        if abs(step_s) > _WORTH_TELLING_S:
            self._report(self._context.now() - step_s)
            self._on_step()

    def check_against(self, earlier: Stamp) -> None:
        """Given a time that was stored before, find a step back while hpd was not running."""
        if earlier > self._context.now() + _WORTH_TELLING_S:
            self._report(earlier)

    def _report(self, before: Stamp) -> None:
        now, timezone = self._context.now(), self._context.config.timezone
        way = "back" if now < before else "forward"
        message = (
            f"The clock stepped {way} from {local_text(before, timezone)} to "
            f"{local_text(now, timezone)}. The houses follow the new time."
        )
        self._context.alerter.report(Note("clock_stepped", message), f"clock {way}")
