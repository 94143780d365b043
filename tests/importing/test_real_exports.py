import numpy as np
import pytest

from hpd.core.errors import InputError
from tests.support.needs import shared
from tests.support.reading import energy_kwh, only, said, table


def test_octopus(read):
    found = only(read(shared("exports/octopus_consumption.csv"), column=["Consumption=load_kw"]))
    assert (found.end - found.start).tolist() == [1800] * 194
    assert energy_kwh(found) == pytest.approx(49.353)


def test_smard(read):
    flags = {"column": ["Deutschland/Luxemburg=price"], "timezone": "Europe/Berlin"}
    found = only(read(shared("exports/smard_prices.csv"), "prices", **flags))
    assert len(np.unique(found.start)) == 98
    assert set(found.end - found.start) == {3600}
    assert found.value.sum() == pytest.approx(7.43022)
    assert ("2024-10-27T01:00", 60, 0.08043) in table(found)


def test_entsoe(read):
    found = only(read(shared("exports/entsoe_prices_fi.csv"), "prices"))
    assert table(found)[0] == ("2023-03-24T22:00", 60, 0.02963)
    assert np.diff(found.start).tolist() == [3600] * 47
    assert found.value.sum() == pytest.approx(1.75735)


def test_open_meteo(read):
    path = shared("exports/open_meteo_hourly.csv")
    reading = read(path)
    assert table(only(reading))[1] == ("2024-01-09T00:15", 0, -8.8)
    assert (len(only(reading)), len(only(read(path, table=2)))) == (288, 110)
    assert "finer" in said(reading)


def test_myvaillant(read):
    path = shared("exports/myvaillant_outdoor.csv")
    found = only(read(path, timezone="UTC"))
    assert (len(found), round(found.value.mean(), 3)) == (96, 11.622)
    with pytest.raises(InputError, match="line 29: 2024-03-31 02:00 does not exist"):
        read(path, timezone="Europe/Berlin")


@pytest.mark.parametrize(
    ("name", "header", "readings", "kwh"),
    [("home_assistant_history", "state", 299, 367.630), ("grafana", "kWh.first", 200, 104)],
)
def test_running_totals(read, name, header, readings, kwh):
    path, flags = shared(f"exports/{name}.csv"), {"column": [f"{header}=load_kw"], "unit": ["kWh"]}
    found = only(read(path, cumulative=True, **flags))
    assert (len(found) + 1, round(energy_kwh(found), 3)) == (readings, kwh)
    with pytest.raises(InputError, match="--cumulative"):
        read(path, **flags)


def test_fluvius(read):
    path = shared("exports/fluvius_15min_nl.csv")
    found = only(read(path, column=["Volume=load_kw"], where=["Register=Afname*"]))
    assert (len(found), round(energy_kwh(found), 3)) == (80, 4.733)
    assert table(only(read(path, column=["Afname*=load_kw"]))) == table(found)
    with pytest.raises(InputError, match="--where 'Register="):
        read(path, column=["Volume=load_kw"])
