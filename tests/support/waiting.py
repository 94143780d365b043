"""Wait for what other threads and processes do, however busy the machine."""

import time


def wait_for(condition, meanwhile=lambda: None, *, most_s=120):
    """Return the first true value of ``condition()``."""
    give_up_at = time.monotonic() + most_s
    while not (result := condition()):
        assert time.monotonic() < give_up_at, f"still waiting after {most_s} s"
        meanwhile()
        time.sleep(0.03)
    return result
