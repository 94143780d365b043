"""The program that a worker process runs: pickled calls in, pickled results out."""

import gc
import os
import pickle
import signal
import sys
import threading
import time

# At Python's own 700, collecting garbage takes a third of the time to build a Pyomo model.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def _exit_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def main() -> None:
    # systemd may signal the whole service. hpd ends its workers itself, once it is ready to.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, args=[int(sys.argv[1])], daemon=True).start()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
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
