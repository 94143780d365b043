import pytest

from tests.support.history import SHORT_MEMORY, Feeder
from tests.support.site import make_config
from tests.support.sourcing import providers, site

__all__ = ["providers", "site"]


@pytest.fixture
def feeder(tmp_path, database):
    return Feeder(make_config(tmp_path, SHORT_MEMORY), database)
