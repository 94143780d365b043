"""Stopping on time, and reloading."""

import os
import signal
import threading

_GRACE_S = 8


def stop_on_signals() -> threading.Event:
    """Return an event that SIGTERM and SIGINT set. The process then has a few seconds to end.

    A thread that waits for a locked database or a silent server is not waited for in turn. Every
    write is a transaction or a rename, so leaving one unfinished spoils nothing.
    """
    stop = threading.Event()

    def begin_stopping(*_: object) -> None:
        timer = threading.Timer(_GRACE_S, os._exit, [0])
        timer.daemon = True
        timer.start()
        # Not from here: the handler may have interrupted this very event, with its lock held.
        threading.Thread(target=stop.set).start()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, begin_stopping)
    return stop


def reload_on_hangup() -> threading.Event:
    """Return an event that SIGHUP sets."""
    asked = threading.Event()
    signal.signal(signal.SIGHUP, lambda *_: threading.Thread(target=asked.set).start())
    return asked
