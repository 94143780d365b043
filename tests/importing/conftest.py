from dataclasses import replace
from pathlib import Path

import pytest

from hpd.connectors.importing.options import Options, rules_of
from hpd.connectors.importing.reading import read_file
from hpd.connectors.importing.zones import zone_named


@pytest.fixture
def read(config, tmp_path):
    """Reads a path, or text or bytes that it saves first. Keywords are the flags."""

    def reading(content, kind="actuals", *, column=(), unit=(), where=(), timezone=None, **flags):
        path = content if isinstance(content, Path) else tmp_path / "export.csv"
        if path is not content:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        options = Options(
            kind=kind,
            columns=rules_of("--column", column),
            units=rules_of("--unit", unit),
            where=rules_of("--where", where),
            timezone=timezone and zone_named(timezone),
        )
        return read_file(path, config, replace(options, **flags))

    return reading
