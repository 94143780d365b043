"""Clock changes, units, gaps, and all that is refused."""

import numpy as np
import pytest

from hpd.core.errors import InputError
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
        ("Load (Real energy in kilowatt-hours)", 0.5, 2),
        ("Load in Wattstunden", 500, 2),
        ("LoadkWh", 0.5, 2),
        ("Load (kWh/h)", 0.5, 0.5),
        ("Load [10 Wh]", 50, 2),
        ("Outdoor temperature (in 0.1 degrees Celsius)", 35, 3.5),
        ("Outdoor temperature (tenths of °F)", 140, -10),
        ("Outdoor temperature (2m)", 3.5, 3.5),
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


def test_stamps_that_jitter_leave_no_holes_and_fill_no_gaps(read):
    steps = [61, 58, 66, 55, 400, 63, 57, 60, 64, 59]
    stamps = 1737435600 + np.cumsum([0, *steps])
    found = only(read("time,pv_kw\n" + "".join(f"{stamp},1\n" for stamp in stamps)))
    assert (found.end - found.start).tolist() == [*steps[:4], 60, *steps[5:], 60]


def test_a_column_may_state_the_length_of_the_intervals(read):
    rows = ["2,kWh,60min,0.5,kWh,15min", *["-,-,-,0.5,kWh,15min"] * 3] * 2
    text = hourly("Usage,Units,Interval,Usage,Units,Interval", *rows, step_s=900)
    assert [row[1:] for row in table(only(read(text, column=["2=load_kw"])))] == [(60, 2)] * 2
    assert [row[1:] for row in table(only(read(text, column=["5=load_kw"])))] == [(15, 2)] * 8


@pytest.mark.parametrize(
    ("minutes", "flags", "first", "hint"),
    [
        (range(30, 1441, 30), {}, "05:00", "--stamp start"),
        (range(30, 1441, 30), {"stamp": "start"}, "05:30", None),
        (range(60, 1441, 60), {}, "06:00", "--stamp end"),
        (range(0, 1440, 30), {}, "05:00", None),
    ],
)
def test_days_that_close_at_midnight_show_that_stamps_are_ends(read, minutes, flags, first, hint):
    stamps = np.datetime64("2025-01-21T00:00") + np.array(minutes)
    reading = read("time,load_kw\n" + "".join(f"{at}-05:00,1\n" for at in stamps), **flags)
    assert table(only(reading))[0][0] == f"2025-01-21T{first}"
    assert hint in said(reading) if hint else "--stamp" not in said(reading)


def test_hours_numbered_up_to_24_are_ends(read):
    text = "Date,Hour,load_kw\n" + "".join(f"2025-01-21,{hour},1\n" for hour in range(1, 25))
    assert table(only(read(text)))[0] == ("2025-01-21T05:00", 60, 1)


def test_a_meter_may_change_its_clock_an_hour_late(read):
    text = "time,load_kw\n" + "".join(f"2025-03-09 0{hour}:00,1\n" for hour in (1, 2, 4))
    assert np.diff(only(read(text)).start).tolist() == [3600, 3600]
    with pytest.raises(InputError, match="line 3: 2025-03-09 02:00 does not exist"):
        read(text.replace("04:00", "03:00"))
    with pytest.raises(InputError, match="does not exist"):  # every two hours, with no change
        read(text.replace("01:00", "00:00"))


@pytest.mark.parametrize("words", [("EIN", "AUS"), ("aan", "uit"), ("Marche", "Arrêt")])
def test_on_and_off_in_other_languages(read, words):
    assert only(read(hourly("heat_pump_on", *words), house="h1")).value.tolist() == [1, 0]


def test_a_units_currency_chooses_between_prices(read):
    text = hourly("SpotPriceDKK,SpotPriceEUR", "750,100", "750,100")
    found = [only(read(text, "prices", unit=[f"{code}/MWh"])).value[0] for code in ("DKK", "EUR")]
    assert found == [0.75, 0.1]


@pytest.mark.parametrize(
    ("rows", "expected", "remark"),
    [
        (["1,500", "2,", "3,250"], [1.5, 3.25], "For 1 h a part of 'A kW + B W' is missing"),
        (["1,", "2,", ",250"], [1, 2, 0.25], "take turns"),
        (["1,", "2,", "3,"], [1, 2, 3], "'B W' holds no value"),
    ],
)
def test_columns_that_flags_name_add_up(read, rows, expected, remark):
    reading = read(hourly("A kW,B W", *rows), column=["A kW=load_kw", "B W=load_kw"])
    assert only(reading).value.tolist() == expected
    assert remark in said(reading)


def test_running_totals_add_up_though_read_at_different_times(read):
    readings = ("t1", 0, 10), ("t1", 4, 14), ("t2", 0, 50), ("t2", 1, 52), ("t2", 4, 52)
    text = "entity_id,state,last_changed\n" + "".join(
        f"{name},{kwh},{1737435600 + 3600 * hour}\n" for name, hour, kwh in readings
    )
    found = only(read(text, column=["t1=load_kw", "t2=load_kw"], cumulative=True))
    assert [row[1:] for row in table(found)] == [(60, 3), (180, 1)]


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
        (hourly("Use,Unit", "1,m3", "2,m3"), {"column": ["Use=load_kw"], "unit": ["kWh"]}, "in m3"),
        (hourly("Use,Unit", "1,m³", "2,m³"), {}, "its values are in m3"),
        ("Load: 12 kWh\n\n" + hourly("Load", 1, 2), {}, "states no unit"),
        (",10 kW\n" + hourly("PV", 1, 2), {}, "states no unit"),
        (hourly("Usage (therms),Cost", "1,2"), {}, "values are in therms"),
        (hourly("Load (therms)", 1, 2), {"cumulative": True}, "is in therms"),
        (hourly("Load,Unit", "1,bushel", "2,bushel"), {"cumulative": True}, "is in 'bushel'"),
        (hourly("Load (kWh x 1000)", 1, 2), {}, "cannot read as a unit"),
        (hourly("PV (kW/kWp)", 1, 2), {}, "cannot read as a unit"),
        (hourly("PV (mW)", 1, 2), {}, "is in milliw"),
        (hourly("Price (p/therm)", 1, 2), {}, "is in therm"),
        (hourly("Outdoor temp (°R)", 1, 2), {}, "is in '°R'"),
        (hourly("Use (kWh)", 1, 2), {"column": ["Use=outdoor_temp_c"]}, "is in 'kWh'"),
        (hourly("load_kw", 1, 2), {"unit": ["kW per house"]}, "is no unit"),
        (hourly("load_kw", 1, 2), {"unit": ["lod=W"]}, "fits none of the imported columns"),
        (hourly("load_kw,pv_kw", "1500,1", "900,1"), {}, "It fits with --unit 'load_kw=W'"),
        (hourly("Use,Use", "1,2", "1,2"), {"column": ["Use=load_kw"], "unit": ["W"]}, "column 3"),
        (hourly("L1 W,L2 W", "1,2", "1,2"), {"column": ["L*=load_kw"]}, "give each a --column"),
        (hourly("Produced (Wh),Consumed (Wh)", "1,2"), {}, r"'Consumed \(Wh\)=load_kw'"),
        (hourly("Export (Wh)", 1, 2), {}, r"Give --column 'HEADER=QUANTITY'\."),
        (
            hourly("load_kw", 1, 2) + "\n" + hourly("load_kw", 3, 4),
            {"skip_bad_lines": True},
            "--table",
        ),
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


@pytest.mark.parametrize(
    ("above", "quantity", "expected"),
    [
        ("# T : Temperature (in 0.1 degrees Celsius), at 1.50 m\n", "outdoor_temp_c", 1.4),
        ("T = Temperatuur (in 0.1 graden Celsius) op 1.50 m\n\n", "outdoor_temp_c", 1.4),
        ("Outdoor temperature in °F\n\n", "outdoor_temp_c", -10),
        ("Station 5 (K 12)\n\n", "outdoor_temp_c", 14),
        (",°F\n", "outdoor_temp_c", -10),
        ("Prices in ct/kWh\n", "price", 0.14),
        ("PRM,Date de debut,Date de fin,Unite\n7,21/01/2025,22/01/2025,W\n", "load_kw", 0.014),
    ],
)
def test_a_unit_may_stand_above_the_table(read, above, quantity, expected):
    found = only(read(above + hourly("T", 14, 14), column=[f"T={quantity}"]))
    assert found.value == pytest.approx(expected)


@pytest.mark.parametrize("zones", [("CEST", "CET"), ("+02:00", "+01:00")])
def test_a_column_may_give_each_rows_zone(read, zones):
    text = "time,timezone,load_kw\n" + "".join(f"2025-10-26 02:00,{zone},1\n" for zone in zones)
    assert table(only(read(text))) == [("2025-10-26T00:00", 60, 1), ("2025-10-26T01:00", 60, 1)]


def test_a_legend_may_give_the_zone(read):
    text = "# HH : time (HH uur/hour, UT. 12 UT=13 MET)\n# YYYYMMDD,HH,load_kw\n"
    text += "".join(f"20250121,{hour},1\n" for hour in range(1, 25))
    assert table(only(read(text)))[0] == ("2025-01-21T00:00", 60, 1)


def test_the_period_of_the_export_is_not_that_of_each_row(read):
    text = "Date de début;Date de fin;Unité;Horodate;Valeur;Pas\n" + "".join(
        f"2025-01-21 00:00;2025-01-22 00:00;W;2025-01-21 {clock};500;PT30M\n"
        for clock in ("00:30", "01:00")
    )
    found = only(read(text, column=["Valeur=load_kw"], stamp="end"))
    assert table(found) == [("2025-01-21T05:00", 30, 0.5), ("2025-01-21T05:30", 30, 0.5)]


def test_any_column_that_sets_rows_of_one_time_apart_names_series(read):
    kinds = ("Active Import (kW)", 2), ("Active Export (kW)", 0)
    text = "MPRN,Read Value,Read Type,time\n" + "".join(
        f"7,{kw},{kind},{1737435600 + 1800 * n}\n" for n in range(24) for kind, kw in kinds
    )
    with pytest.raises(InputError, match="--where 'Read Type=TEXT'"):
        read(text, column=["Read Value=load_kw"], unit=["kW"])
    assert energy_kwh(only(read(text, column=["Active Import=load_kw"]))) == 24


def test_kilowatts_under_a_header_of_watts_are_doubted(read):
    text = hourly("Heat pump power (W)", 0, 4.5, 4.5, 0)
    with pytest.raises(InputError, match=r"not plausible\. It fits with --unit .*kW"):
        read(text, house="h1")
    assert only(read(text, house="h1", unit=["kW"])).value.max() == 4.5


def test_a_household_load_below_zero_is_refused(read):
    with pytest.raises(InputError, match="-5"):
        read(hourly("load_kw", 2, 2, -5, 2))
