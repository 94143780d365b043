"""Green Button XML, NEM12 and archives."""

import gzip
import io
import zipfile

import openpyxl
import pytest

from hpd.core.errors import InputError
from hpd.core.tabular import files
from tests.support.reading import energy_kwh, only, said, table

MIDNIGHT = 1737435600


def entry(resource, **links):
    tags = (
        f'<link rel="{rel}" href="{h}"/>' for rel, hrefs in links.items() for h in hrefs.split()
    )
    return f"<entry>{''.join(tags)}<content>{resource}</content></entry>\n"


def element(name, *inner, **fields):
    inner += tuple(element(key, str(value)) for key, value in fields.items())
    return f"<espi:{name}>{''.join(inner)}</espi:{name}>"


def meter_reading(number, values, *, step_s=3600, **kind):
    """Its entries, with the type after the readings."""
    own = f"UsagePoint/1/MeterReading/{number}"
    periods = (
        element("timePeriod", duration=step_s, start=MIDNIGHT + n * step_s) for n in range(9)
    )
    readings = [element("IntervalReading", next(periods), value=value) for value in values]
    return (
        entry(element("MeterReading"), self=own, related=f"{own}/IntervalBlock Type/{number}")
        + entry(element("IntervalBlock", *readings), up=f"{own}/IntervalBlock")
        + entry(element("ReadingType", **{"uom": 72} | kind), self=f"Type/{number}")
    )


def feed(*entries):
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:espi="http://naesb.org/espi"'
    return f'<?xml version="1.0"?>\n<feed {spaces}>\n{"".join(entries)}</feed>'


def channel(suffix, value, *, unit="KWH", minutes=30, quality="A", nmi="NMI1"):
    values = ",".join([str(value)] * (1440 // minutes))
    return f"200,{nmi},,1,{suffix},N1,7,{unit},{minutes},\n300,20250121,{values},{quality},,,,\n"


def nem12(*records):
    return f"100,NEM12,202501220000,MDP,RETAILER\n{''.join(records)}900\n"


def zipped(**members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook():
    book = openpyxl.Workbook()
    for row in (["time", "load_kw"], ["2025-01-21 00:00", 1], ["2025-01-21 01:00", 2]):
        book.active.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_green_button_follows_the_links_to_each_readings_type(read):
    xml = feed(
        meter_reading(1, [7, 8], flowDirection=19),
        meter_reading(10, [500_000, 250_000], flowDirection=1, powerOfTenMultiplier=-3),
        meter_reading(2, [9000, 9000], step_s=86400, flowDirection=1),
        meter_reading(3, [1, 2], uom=169, commodity=7),
    )
    reading = read(xml)
    assert table(only(reading)) == [("2025-01-21T05:00", 60, 0.5), ("2025-01-21T06:00", 60, 0.25)]
    assert "Not imported: 'received', 'non-electric delivered therm'" in said(reading)
    assert only(read(xml, column=["received=pv_kw"])).value.tolist() == [0.007, 0.008]


def test_green_button_readings_without_periods_follow_one_another(read):
    projected = element("ReadingQuality", quality=12)
    readings = [element("IntervalReading", inner, value=100) for inner in ("", projected, "")]
    block = element("IntervalBlock", element("interval", duration=2700, start=MIDNIGHT), *readings)
    xml = feed(entry(element("ReadingType", uom=72, intervalLength=900)), entry(block))
    assert table(only(read(xml))) == [("2025-01-21T05:00", 15, 0.4), ("2025-01-21T05:30", 15, 0.4)]


def test_nem12_adds_up_its_consumption_channels_in_market_time(read):
    text = nem12(
        channel("E1", 0.5),
        channel("E2", 250, unit="WH", minutes=15),
        channel("B1", 0.1),
        channel("Q1", 9, unit="KVARH"),
    )
    reading = read(text)
    assert table(only(reading))[0] == ("2025-01-20T14:00", 15, 2)
    assert energy_kwh(only(reading)) == pytest.approx(48)
    assert "Not imported: 'B1', 'Q1'" in said(reading)
    assert energy_kwh(only(read(text, column=["B1=pv_kw"]))) == pytest.approx(4.8)


def test_nem12_null_data_is_a_gap_and_not_zero(read):
    events = "400,1,2,N,,\n400,3,40,S14,1,\n400,41,48,E52,,\n"
    found = only(read(nem12(channel("E1", 0, quality="V"), events)))
    assert (len(found), table(found)[0][0]) == (38, "2025-01-20T15:00")


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(export=data)])
@pytest.mark.parametrize(
    "data",
    [feed(meter_reading(1, [1, 2])).encode(), nem12(channel("E1", 1)).encode(), workbook()],
    ids=["xml", "nem12", "xlsx"],
)
def test_a_packed_file_reads_the_same(read, pack, data):
    assert table(only(read(pack(data)))) == table(only(read(data)))


def test_the_files_of_an_archive_are_its_tables(read):
    first, second = (f"time,load_kw\n{MIDNIGHT + 3600 * n},{n}\n" for n in (1, 2))
    archive = zipped(b=second, a=first, terms=b"%PDF-1.7", readme="Thank you", page="<p><br></p>")
    assert only(read(archive)).value.tolist() == [1, 2]
    assert only(read(archive, table=2)).value.tolist() == [2]
    with pytest.raises(InputError, match="line 3 of 'b': 'x' is not a number"):
        read(zipped(a=first, b=f"{second}{MIDNIGHT},x\n"))


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(a=data[:6000], b=data[6000:])])
def test_the_limit_is_on_the_unpacked_size(read, monkeypatch, pack):
    monkeypatch.setattr(files, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="when unpacked, and the limit is"):
        read(pack(b"0" * 10_001))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE feed [<!ENTITY a "aa">]><feed>&a;</feed>', "has a DOCTYPE"),
        (feed(meter_reading(1, [1, 2]))[:-20], "line 5: the XML is damaged"),
        (feed(), "no Green Button interval data"),
        (feed(meter_reading(1, [1, 2], uom=42, commodity=7)), "in m3"),
        (feed(meter_reading(1, [1, 2], accumulationBehaviour=1)), "'delivered register'"),
        (feed(meter_reading(1, [1, 2]), meter_reading(2, [3, 4])), "--table"),
        (
            feed(meter_reading(1, [1]), meter_reading(2, [3])).replace('"self"', '"x"'),
            "unit is unk",
        ),
        (nem12(channel("E1", 1).replace(",30,", ",15,")), "line 3: .* needs 96 values"),
        (nem12(channel("E1", 1, minutes=15).replace(",15,", ",30,")), "line 3: .* needs 48 values"),
        (nem12(channel("E1", 1), "400,1,49,A,,\n"), "line 4: .* no intervals 1 to 49"),
        (nem12(channel("E1", 1), channel("E1", 2, nmi="NMI2")), "--where 'meter="),
        ("100,NEM13,202501220000,MDP,RETAILER\n900\n", "is NEM13"),
        (gzip.compress(b"time,load_kw\n" * 99)[:-9], "damaged or cut short"),
        (zipped(a="time,load_kw\n")[:-9], "damaged or cut short"),
    ],
    ids=lambda value: value if len(value) < 35 and isinstance(value, str) else "",
)
def test_a_fault_in_a_format_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_times_may_run_across_the_header(read):
    times = ",".join(f"2025-01-21T0{hour}:00:00.000Z" for hour in range(3))
    text = f"entity_id,type,unit,{times}\nsensor.grid,grid,kWh,1,,3\nsensor.pv,solar,kWh,4,5,6\n"
    found = only(read(text, column=["sensor.grid=load_kw"]))
    assert table(found) == [("2025-01-21T00:00", 60, 1), ("2025-01-21T02:00", 60, 3)]


def test_bad_lines_count_only_in_tables_that_are_imported(read):
    station = "von_datum;height\n19950101;48\n19510101;47\n20050102;48\n"
    archive = zipped(metadata=station, data=f"time,load_kw\n{MIDNIGHT},2\n")
    assert only(read(archive)).value.tolist() == [2]
