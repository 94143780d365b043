"""The same three hours, saved in many ways."""

from datetime import datetime

import openpyxl
import pytest

from tests.support.reading import only, said, table

EXPECTED = [(f"2025-01-21T0{hour}:00", 60, kw) for hour, kw in ((5, 1.5), (6, 2.25), (7, 3))]


def csv_of(header, row, values=("1.5", "2.25", "3"), hours=(0, 1, 2)):
    """``row`` may hold the local {h}, the UTC {u}, the next hour {n}, {epoch} and the value {v}."""
    rows = (
        row.format(h=h, u=h + 5, n=h + 1, epoch=1737435600 + 3600 * h, v=values[h], h12=h or 12)
        for h in hours
    )
    return "\n".join([header, *rows, ""])


PLAIN = csv_of("time,load_kw", "2025-01-21T0{u}:00:00Z,{v}")
COMMAS = "1,5", "2,25", "3"
FORMS = {
    "utf-16": PLAIN.encode("utf-16"),
    "byte-order mark and CRLF": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "windows-1252": f"Zählerstände für Müller\n\n{PLAIN}".encode("cp1252"),
    "comments, empty rows and a total": f"# note\n{PLAIN}".replace("\n", "\n,\n") + "Total,6.75",
    "header case and spacing": PLAIN.replace("time,load_kw", " TIME , Load (kW) "),
    "newest first": csv_of("time,load_kw", "2025-01-21 0{h}:00,{v}", hours=(2, 1, 0)),
    "semicolons": csv_of("Zeit;Load [kW]", "21.01.2025 0{h}:00;{v}", COMMAS),
    "tabs": csv_of("time\tload_kw", "2025-01-21T0{h}:00-05:00\t{v}"),
    "a space and an offset": csv_of("time,load_kw", "2025-01-21 0{h}:00:00-05:00,{v}"),
    "quoted decimal commas": csv_of("time,load_kw", '2025-01-21 0{h}:00,"{v}"', COMMAS),
    "thousands": csv_of("time;load W", "21/01/2025 0{h}:00;{v}", ("1.500,0", "2.250,0", "3.000,0")),
    "epoch": csv_of("timestamp,load_kwh", "{epoch},{v}"),
    "epoch in ms": csv_of("load_kw,time", "{v},{epoch}000"),
    "american": csv_of("Date,Load kW", "1/21/2025 {h12}:00 AM,{v}"),
    "month names": csv_of("Date,Load kW", "21 Jan 2025 0{h}:00,{v}"),
    "date and time apart": csv_of("Date,Time,load_kw", "21-01-2025,0{h}:00,{v}"),
    "start and end clocks": csv_of("Date,Start,End,load_kwh", "2025-01-21,0{h}:00,0{h}:59,{v}"),
    "from and to": csv_of("To,From,load_kw", "2025-01-21 0{n}:00,2025-01-21 0{h}:00,{v}"),
    "one cell": csv_of("MTU,load_kw", "21.01.2025 0{h}:00 - 21.01.2025 0{n}:00,{v}"),
    "a range of clocks": csv_of("Date,Period,load_kw", "2025-01-21,0{h}:00-0{n}:00,{v}"),
    "stamped at the end": csv_of("Period end,load_kw", "2025-01-21 0{n}:00,{v}"),
    "zone in the header": csv_of("Time (UTC),load_kw", "2025-01-21 0{u}:00,{v}"),
    "local and UTC": csv_of("local time,time,load_kw", "2025-01-21 09:00,2025-01-21T0{u}:00Z,{v}"),
    "units in the cells": csv_of("Time,load", "{epoch},{v}", ("1500 W", "2.25 kW", "3 kW")),
    "a row of units": csv_of("time,load\n,Wh", "{epoch},{v}", ("1500", "2250", "3000")),
    "long": csv_of("time,quantity,value", "{epoch},load_kw,{v}\n{epoch},humidity,80"),
    "a unit column": csv_of("time,load,unit", "{epoch},{v},kWh"),
    "an offset like a clock": csv_of("time,load_kw", "2025-01-21 0{h}:00-05:00,{v}"),
    "zone within a word": csv_of("UTCTime,load_kw", "2025-01-21 0{u}:00,{v}"),
    "an abbreviated zone": csv_of("Time (AEST),load_kw", "2025-01-21 1{u}:00,{v}"),
    "zone in a note": csv_of("All times are in UTC\ntime,load_kw", "2025-01-21 0{u}:00,{v}"),
    "a zone column": csv_of("time,Time zone,load_kw", "2025-01-21 0{u}:00,UTC,{v}"),
    "a unit above": csv_of("Meter;Kind;Unit;Step\n7;Load;kW;\ntime;load", "{epoch};{v}", COMMAS),
    "a range of hours": csv_of(",Hours,load_kw", "21-01-2025,0{h}\xa0-\xa00{n},{v}"),
    "numbered hours": csv_of("Date,Hour ending,load_kw", "2025-01-21,{n},{v}"),
    "several header rows": csv_of(
        ",Meter 1,Meter 1\n,Voltage,Load\n,Analog,Analog\nDD.MM.YYYY hh:mm,[V],[kW]",
        "21.01.2025 0{h}:00,230,{v}",
    ),
    "a unit for each column": csv_of("time,load,unit,flow,unit", "{epoch},{v},kWh,7,m3"),
    "a dated preamble": f"Title,Meter data\nStart date,01/21/2025\n\n{PLAIN}Made 2025-02-01",
    "a total with no label": PLAIN + ",6.75",
    "repeated rows": PLAIN + PLAIN.partition("\n")[2],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same(read, form):
    assert table(only(read(FORMS[form]))) == EXPECTED


def test_a_range_of_quarter_hours_is_not_taken_for_an_offset(read):
    text = "Period,load_kw\n21.01.2025 00:00-00:15,1\n21.01.2025 00:15-00:30,2\n"
    assert table(only(read(text))) == [("2025-01-21T05:00", 15, 1), ("2025-01-21T05:15", 15, 2)]


def test_a_workbook(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    sheet = book.create_sheet()
    for row in (["Meter 7"], [], ["Time", "Load (kW)"]):
        sheet.append(row)
    for hour, (*_, kw) in enumerate(EXPECTED):
        sheet.append([datetime.fromisoformat(f"2025-01-21 0{hour}:00"), kw])
    book.save(tmp_path / "load.xlsx")
    reading = read(tmp_path / "load.xlsx")
    assert table(only(reading)) == EXPECTED
    assert "America/New_York, the site's zone" in said(reading)


def test_a_row_for_each_day(read):
    clocks, values = ",".join(f"{h:02}:00" for h in range(24)), "1.5,2.25,3" + "," * 21
    text = f"Date,{clocks}\n2025-01-21,{values}\n"
    assert table(only(read(text, column=["value=load_kw"], unit=["kWh"]))) == EXPECTED


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("time,house,indoor_temp_c\n1737435600,h1,20\n1737435600,H2,21", []),
        ("time,h1 indoor temp,indoor_temp_c_h2\n1737435600,20,21", []),
        ("time,h1,h2\n1737435600,20,21", ["h*=indoor_temp_c"]),
        ("time,A,B\n1737435600,20,21", ["A=indoor_temp_c:h1", "B=indoor_temp_c:h2"]),
        (
            "entity_id,state,last_changed\ns.h1_t,20,1737435600\ns.h2_t,21,1737435600",
            ["s.*=indoor_temp_c"],
        ),
    ],
)
def test_houses_are_told_apart_in_wide_and_long_tables(read, text, column):
    found = read(text, column=column).series
    assert [(f.key.house, f.by_issue[None].value[0]) for f in found] == [("h1", 20), ("h2", 21)]
