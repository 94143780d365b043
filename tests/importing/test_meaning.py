"""Clock changes, units, gaps, and all that is refused."""

import numpy as np
import pytest

from hpd.errors import InputError
from tests.support.reading import energy_kwh, only, said, table


def hourly(header, *values, step_s=3600):
    return f"time,{header}\n" + "".join(
        f"{1737435600 + n * step_s},{value}\n" for n, value in enumerate(values)
    )


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_the_repeated_hour_is_resolved_by_row_order(read, order):
    clocks = "00:30", "01:00", "01:30", "01:00", "01:30", "02:00"
    rows = [f"2024-11-03 {clock},{n}" for n, clock in enumerate(clocks)]
    found = only(read("\n".join(["time,load_kw", *rows[::order]])))
    assert found.value.tolist() == [0, 1, 2, 3, 4, 5]
    assert np.diff(found.start).tolist() == [1800] * 5


@pytest.mark.parametrize(
    ("header", "value", "expected"),
    [
        ("Outdoor temperature (°F)", 14, -10),
        ("outdoor_temp_k", 263.15, -10),
        ("PV [W]", 1500, 1.5),
        ("load_kwh", 0.5, 2),
        ("Load K Wh", 0.5, 2),
        ("Load (kW h)", 0.5, 2),
        ("Feeder MWh", 0.005, 20),
        ("Price (EUR/MWh)", -12.5, -0.0125),
        ("Price p/kWh", 24.5, 0.245),
        ("Preis (ct/kWh)", 30, 0.3),
    ],
)
def test_units_come_from_the_header(read, header, value, expected):
    assert only(read(hourly(header, value, value, step_s=900))).value == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["actuals", "forecasts"])
@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("ghi_w_m2", 400),
        ("SolarIrradiation_W_m_2_", 400),
        ("GHI (kW/m²)", 0.4),
        ("GHI [Wh/m2]", 200),
        ("Global radiation (J/cm²)", 72),
        ("GHI (MJ m-2)", 0.72),
    ],
)
def test_irradiance_is_a_mean_over_its_interval(read, kind, header, value):
    [found] = read(hourly(header, value, 0, step_s=1800), kind, issued_at="2025-01-20").series
    [series] = found.by_issue.values()
    assert found.key[:3] == ("ghi_w_m2", "", "")
    assert (series.start[0], series.end[0]) == (1737435600, 1737437400)
    assert series.value == pytest.approx([400, 0])


def test_a_gap_stays_a_gap(read):
    text = hourly("load_kw", 1, 2, "unavailable", 4, 5, 6, 7).replace("1737450000,5\n", "")
    assert [(start[-5:], minutes) for start, minutes, _ in table(only(read(text)))] == [
        (f"{hour:02}:00", 60) for hour in (5, 6, 8, 10, 11)
    ]


def test_a_file_may_change_its_step(read):
    stamps = [*range(0, 8 * 3600, 3600), *range(8 * 3600, 16 * 3600, 900)]
    found = only(
        read("time,price\n" + "".join(f"{1759240800 + s},0.1\n" for s in stamps), "prices")
    )
    assert (found.end - found.start).tolist() == [3600] * 8 + [900] * 32


def test_a_reset_is_a_gap_and_a_drop_out_is_not(read):
    reading = read(hourly("load_kwh", 100, 102, 0, 105, 106, 0.5, 2, 3), cumulative=True)
    assert energy_kwh(only(reading)) == pytest.approx(6 + 2.5)
    assert "reset on line 7" in said(reading)


def test_stamps_can_be_said_to_end_their_intervals(read):
    assert table(only(read(hourly("load_kw", 1, 2), stamp="end")))[0] == ("2025-01-21T04:00", 60, 1)


def test_forecasts_are_kept_by_issue(read):
    text = "issued_at,time,outdoor_temp_c\n1737430000,1737435600,1\n1737420000,1737435600,2\n"
    [found] = read(text, "forecasts").series
    assert {at: s.value.tolist() for at, s in found.by_issue.items()} == {
        1737420000: [2],
        1737430000: [1],
    }


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("time,load_kw\n01/02/2025 00:00,1\n01/02/2025 01:00,1", {}, "--date-order"),
        ('time,load_w\n1737435600,"1,500"\n1737439200,"2,250"', {}, "--decimal"),
        ("time;load_wh\n1737435600;1.500\n1737439200;2.250", {}, "--decimal"),
        (hourly("Consumption (kWh)", 1, 2), {}, "--column 'Consumption"),
        (hourly("Power", 1, 2), {"column": ["Powr=load_kw"]}, "Did you mean 'Power'"),
        (hourly("Power", 1, 2), {"column": ["Power=load"]}, "Did you mean 'load_kw'"),
        (hourly("Power", 1, 2), {"column": ["Power=load_kw"]}, "states no unit. Give --unit"),
        (hourly("load_kw", 1, 2), {"unit": ["horsepower"]}, "is no unit"),
        (hourly("load_kw,Load (W)", "1,900", "2,800"), {}, "both load_kw"),
        (hourly("indoor_temp_c", 20, 21), {}, "--house"),
        (hourly("load_kw", 1500, 2250, 900), {}, "It fits with --unit 'W'"),
        (hourly("outdoor_temp_c", 31, 35, 41), {}, "It fits with --unit '°F'"),
        (hourly("indoor_temp_c", 68, 70, 69), {"house": "h1"}, "It fits with --unit '°F'"),
        (hourly("price", 85, 120, 95), {}, "It fits with .*per MWh"),
        (hourly("load_kw", 1, "1.2.3", 3), {}, "line 3: '1.2.3' is not a number"),
        (hourly("load_kw", 1, "1,5", 3), {}, "line 3: it has 3 cells"),
        (hourly("load_kw", 1, 2) + "1737435600,5", {}, "line 4: line 2 has another value"),
        (hourly("outdoor_temp_c", 1, 2, -999, 3), {}, "line 4: .* impossible -999"),
        (hourly("house,indoor_temp_c", "h1,20", "h9,20"), {}, "line 3: there is no house 'h9'"),
        ("time,load_kw\n2025-02-28 23:00,1\n2025-02-30 00:00,1", {}, "line 3: '2025-02-30"),
        (hourly("name,load_kw", "a,1", "b,2"), {"where": ["name=c"]}, "holds 'a', 'b'"),
        (hourly("outdoor_temp_c", 1, 2), {"kind": "forecasts"}, "--issued-at"),
        ("issued_at,time,pv_kw\n1737430000,1737435600,1", {}, "hpd import forecasts"),
        (b"%PDF-1.7", {}, "is a PDF"),
        ("", {}, "is empty"),
    ],
)
def test_a_doubt_or_fault_is_named_with_its_fix(read, text, flags, message):
    with pytest.raises(InputError, match=message):
        read(text, **flags)


def test_bad_lines_are_skipped_only_on_request_and_then_counted(read):
    reading = read(hourly("load_kw", 1, "x", 3, 4), skip_bad_lines=True)
    assert (only(reading).value.tolist(), reading.skipped_lines) == ([1, 3, 4], 1)
    assert "line 3" in said(reading)


def test_a_file_past_the_limit_is_refused_unread(read, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.write(hourly("load_kw", *range(500)).encode())
        file.truncate(2_100_000_000)
    with pytest.raises(InputError, match="the limit is 2,000 MB"):
        read(tmp_path / "huge.csv")
