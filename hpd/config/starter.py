"""The first config of a new installation."""

import json
import re

from hpd.core.resources import bundled

EXAMPLE_HOUSES = """\
id,power_kw,design_heat_loss_kw,floor_area_m2,tank_litres,pv_kwp
example-1,3.5,7,130,300,
example-2,2.5,5,95,200,4
example-3,4.5,9,170,500,
"""


def starter_config(**values: str | float | None) -> str:
    """The commented config, with the first key of each name set, unless its value is None."""
    text = (bundled("config") / "starter.toml").read_text(encoding="utf-8")
    for key, value in values.items():
        if value is not None and (line := re.search(rf"^(# )?{key} = .*$", text, re.MULTILINE)):
            setting = f"{key} = {json.dumps(value, ensure_ascii=False)}"
            text = text[: line.start()] + setting + text[line.end() :]
    return text
