import re

import numpy as np
import pytest

from hpd.config import load_config
from hpd.config.houses import HouseEntry
from hpd.config.model import Settings
from hpd.config.zones import ZoneEntry
from hpd.core.errors import InputError
from hpd.domain.feeder import band_of, output_of
from tests.support.history import DAY
from tests.support.needs import ROOT
from tests.support.site import make_config, write_config

HOUSE = '[[houses]]\nid = "x"\nr_k_per_kw = 3\n'


def with_list(folder, content):
    path = write_config(folder)
    path.write_text('houses_file = "houses.csv"\n' + path.read_text())
    (folder / "houses.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(load_config(path).houses.values())[3:]


def test_the_shipped_config_has_the_papers_houses():
    config = load_config(ROOT / "config/ten-houses.toml")
    assert sum(house.heat_pump.power_kw for house in config.houses.values()) == pytest.approx(47)
    prices = config.tariff.timetable.on(config.grid(DAY).hourly, config.timezone)
    assert (
        prices.tolist() == np.repeat([0.5, 1, 1.5, 1, 1.5, 1, 0.5], [7, 3, 5, 3, 3, 2, 1]).tolist()
    )


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (
            "[risk.temperature]\nlevle = 0.1",
            "risk.temperature: unknown key 'levle'. Did you mean 'level'",
        ),
        ("[risk.power]\nlevel = 2", "risk.power.level: 2 is outside the range 1e-06 to 0.99"),
        (HOUSE + "power_kw = true", r"power_kw: give a number from 0.2 to 100, not true or false"),
        (HOUSE + "performance = [[2, 35, 3, 9]]", r"has a COP of 0.33. Write it as"),
        (HOUSE + "power_kw = 4500", r"houses\[4\].power_kw: 4500 is outside the range 0.2 to 100"),
        (HOUSE + "comfort_min_c = 25", "house 'x': comfort_min_c must be below comfort_max_c"),
        (HOUSE + 'zone = "z2"', "there is no zone 'z2'. Did you mean 'z1'"),
        (HOUSE.replace('"x"', '"H1"'), "this id is taken"),
        (HOUSE.replace('"x"', '"<b>=1+1</b>/#"'), "cannot be an id"),
        ('[[houses]]\nid = "x"', "give annual_heat_kwh or design_heat_loss_kw or r_k_per_kw"),
        ('[web]\nhost = "0.0.0.0"', "Set operator_token"),
        ("[guard\n", r"hpd.toml is not valid TOML: .* line \d+"),
    ],
)
def test_a_mistake_is_named_with_its_fix(tmp_path, extra, message):
    with pytest.raises(InputError, match=message):
        make_config(tmp_path, extra)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_config_opens_as_windows_saves_it(tmp_path, encoding):
    path = write_config(tmp_path, HOUSE.replace('"x"', '"Müller"'))
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert "Müller" in load_config(path).houses


def test_band_and_cop_follow_the_clock_and_the_weather(tmp_path):
    own = "cop_curve = [[10, 4], [-10, 2]]\n"
    own += 'comfort_periods = [{ from = "22:00", to = "06:00", min_c = 16 }]'
    config = make_config(tmp_path, HOUSE + own)
    houses = [config.house("x")]
    [low], _ = band_of(houses, config.grid(DAY).hourly, config.timezone)
    assert low.tolist() == [16] * 6 + [18] * 16 + [16] * 2
    assert (output_of(houses, np.array([-20.0, 0, 5])).at(40)[0] / 4.5).tolist() == [[2, 3, 3.5]]


def test_an_installers_figures_displace_the_default_parameters(tmp_path):
    own = "design_heat_loss_kw = 6\nfloor_area_m2 = 120\ntank_litres = 200\ndesign_flow_c = 50"
    found = make_config(tmp_path, '[[houses]]\nid = "x"\n' + own).house("x").parameters
    assert (found.r_k_per_kw, found.c_kwh_per_k) == (5, 5.5)
    assert found.tank_c_kwh_per_k == pytest.approx(0.23 + 0.19, abs=0.01)  # water, and radiators


@pytest.mark.parametrize(
    "content",
    [
        "id,r_k_per_kw,power_kw\n007,2.5,\n",
        'Our houses\n\n ID ;R K per kW;Address;_Meter\n="007";2,5;Am Hang 3;4711\n;;;\n'.encode(
            "utf-16"
        ),
    ],
)
def test_the_house_list_is_read_as_spreadsheets_save_it(tmp_path, content):
    [house] = with_list(tmp_path, content)
    assert (house.id, house.parameters.r_k_per_kw, house.heat_pump.power_kw) == ("007", 2.5, 4.5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "id,r_k_per_kw,powr_kw\na,3,4\n",
            "line 1: unknown column 'powr_kw'. Did you mean 'power_kw'",
        ),
        ("id,r_k_per_kw\na,3\nb,4\nTotal,5\n", "line 4: this looks like a row of totals, but"),
        ("id,r_k_per_kw\na,3\nMax,3\n", "line 3: this looks like a row of totals, but"),
        ("id,r_k_per_kw,constuction\na,3,heavy\n", "unknown column 'constuction'"),
        ("id,r_k_per_kw\na,3\nb,three\n", "houses.csv, line 3: r_k_per_kw is 'three'"),
        ("id,r_k_per_kw\n" + "".join(f"n{n},3\n" for n in range(20_000)), "the limit is 20,000"),
    ],
    ids=["number column", "wrong total", "a name", "text column", "cell", "size"],
)
def test_a_mistake_in_the_house_list_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        with_list(tmp_path, content)


@pytest.mark.parametrize("totals", ["Total,7,9.5", ",7,9.5", "Sum,,9.5\nAverage,3.5,4.8"])
def test_totals_below_the_house_list_are_left_out(tmp_path, totals):
    houses = with_list(tmp_path, f"id,r_k_per_kw,power_kw\na,3,4\nGrand Hotel,4,5.5\n{totals}\n")
    assert [house.id for house in houses] == ["a", "Grand Hotel"]


def test_a_no_break_space_is_a_space_except_in_a_string(tmp_path):
    house = HOUSE.replace(" =", "\xa0=\u202f")
    assert make_config(tmp_path, "# it's x\n" + house).house("x").parameters.r_k_per_kw == 3
    path = write_config(tmp_path)
    path.write_text(path.read_text().replace("[site]", '[site]\nname\xa0= "Am\xa0Hang"'))
    assert load_config(path).site.name == "Am\xa0Hang"


def test_every_key_is_documented():
    def keys(schema):
        tables = [schema, *schema.get("$defs", {}).values()]
        return {key for table in tables for key in table.get("properties", ())}

    known = set().union(
        *(keys(model.model_json_schema()) for model in (Settings, HouseEntry, ZoneEntry))
    )
    manual = " ".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert known - set(re.findall(r"[\w-]+", " ".join(re.findall("`[^`\n]+`", manual)))) <= {
        "value"
    }
