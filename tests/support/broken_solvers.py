"""Stand-ins for a solver's process that goes wrong. A worker has to be able to import them."""

import os
import threading


def crash(*_):
    os._exit(9)


def hang(*_):
    threading.Event().wait()


def lose_licence(*_):
    raise RuntimeError("The licence server does not answer.")
