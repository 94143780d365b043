"""A month of one occupied house, whose resistance a regression of its metered heat puts at 2.8."""

import json

import pytest

from tests.support.needs import shared
from tests.support.site import hpd

CONFIG = """
[site]
timezone = "America/Indiana/Indianapolis"

[[zones]]
id = "z"
capacity_kw = 30
peak_price_per_kw = 0

[[houses]]
id = "real"
power_kw = 4.5
backup_kw = 15
min_speed = 0.2
cop_curve = [[-20, 1.6], [-8, 2.4], [2, 3.1], [8, 3.8]]
design_heat_loss_kw = 12
design_outdoor_c = -17
floor_area_m2 = 208
design_flow_c = 40
tank_litres = 50
"""
COLUMNS = {
    "Indoor Temp [C]": "indoor_temp_c",
    "OutdoorTemp_C_": "outdoor_temp_c",
    "SolarIrradiation_W_m_2_": "ghi_w_m2",
    "Outdoor Unit [W]": "heat_pump_kw",
    "AHU and AUX1 [W]": "heat_pump_kw",
    "AUX2  [W]": "heat_pump_kw",
}


def test_its_resistance_is_found_from_one_meter_with_a_backup_heater_on_it(tmp_path):
    (tmp_path / "hpd.toml").write_text(CONFIG)
    columns = [word for name, to in COLUMNS.items() for word in ("--column", f"{name}={to}")]
    path = shared("data/real-house/purdue-dc-house.csv")
    imported = hpd(tmp_path, "import", "actuals", path, "--house", "real", *columns)
    assert imported.returncode == 0, imported.stderr
    [fit] = json.loads(hpd(tmp_path, "fit", "--json").stdout)
    assert fit["verdict"] == "adopted"
    assert fit["r_k_per_kw"] == pytest.approx(2.8, rel=0.25)
    assert fit["error_naive_k"] > 0
