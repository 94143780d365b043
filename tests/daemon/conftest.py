from contextlib import ExitStack, closing
from datetime import date

import pytest

from tests.daemon.winter import Winter
from tests.support.fixtures import hook, mosquitto

__all__ = ["hook", "mosquitto"]


@pytest.fixture
def start(tmp_path, mosquitto, hook):
    with ExitStack() as stack:
        yield lambda first=date(2026, 1, 14), **options: stack.enter_context(
            closing(Winter(tmp_path, mosquitto, hook, first, **options))
        )
