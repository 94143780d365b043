"""The program that a worker process runs: pickled calls in, pickled results out."""

import os
import pickle
import signal
import sys
import threading
import time

from hpd.core.resources import collect_garbage_rarely


def _exit_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def main() -> None:
    # systemd may signal the whole service. hpd ends its workers itself, once it is ready to.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, args=[int(sys.argv[1])], daemon=True).start()
    collect_garbage_rarely()
    with os.fdopen(os.dup(1), "wb") as replies:
        os.dup2(2, 1)  # whatever a library prints must not land among the replies
        while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
            call = pickle.load(sys.stdin.buffer)
            try:
                reply = pickle.dumps((None, call()))
            except Exception as error:
                reply = pickle.dumps((f"{type(error).__name__}: {error}", None))
            replies.write(reply)
            replies.flush()


if __name__ == "__main__":
    main()
