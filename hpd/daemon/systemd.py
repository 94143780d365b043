"""The notify protocol of sd_notify(3). Outside systemd it does nothing."""

import os
import socket

import structlog

log = structlog.get_logger()


def notify(**fields: object) -> None:
    """Send, for example, ``READY=1``."""
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    lines = (f"{key}={' '.join(str(value).split())}" for key, value in fields.items())
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.settimeout(1)
            sender.sendto("\n".join(lines).encode(), address)
    except OSError as error:
        log.warning(f"Cannot notify systemd: {error}.")


def watchdog_period_s() -> float | None:
    """How long systemd waits for a sign of life from this process, if it waits for one."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    is_mine = os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
    return (int(microseconds) / 1e6 or None) if is_mine and microseconds.isdecimal() else None
