"""Servers for the tests of messaging and the daemon. A conftest imports those that it needs."""

from contextlib import closing

import pytest

from tests.support.broker import Mosquitto
from tests.support.publishing import Hook


@pytest.fixture
def mosquitto(tmp_path):
    with closing(Mosquitto(tmp_path)) as server:
        yield server


@pytest.fixture
def hook():
    with closing(Hook()) as server:
        yield server
