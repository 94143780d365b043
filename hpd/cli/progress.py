"""How a command shows its long waits, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache

from hpd.cli.common import console
from hpd.core.waits import shown_by

_QUIET_S = 1


def showing_waits() -> AbstractContextManager[None]:
    """Several workers may have the same thing to say, so each sentence is said once."""
    return shown_by(progress_share, cache(lambda sentence: console(stderr=True).print(sentence)))


@contextmanager
def progress_share(what: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share that is done.

    Off a terminal each tenth of the way is a line, once the work has proved to be slow.
    """
    from rich.progress import Progress

    stderr, began, tenths = console(stderr=True), time.monotonic(), 0
    with Progress(console=stderr, transient=True, disable=not stderr.is_terminal) as bar:
        task = bar.add_task(what, total=1)

        def show(share: float) -> None:
            nonlocal tenths
            bar.update(task, completed=share)
            is_slow = time.monotonic() - began > _QUIET_S and (share < 1 or tenths > 0)
            if not stderr.is_terminal and is_slow and int(share * 10) > tenths:
                tenths = int(share * 10)
                stderr.print(f"{what}: {share:.0%}")

        yield show
