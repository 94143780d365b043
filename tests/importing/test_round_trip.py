"""Random series, written in random layouts, are read back exactly or refused with their cause."""

import csv
import gzip
import io
import random
import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from hpd.core.errors import InputError
from tests.support.reading import only

SEEDS = range(300)
ZONES = "UTC", "Europe/Berlin", "America/New_York", "Australia/Sydney", "Asia/Kolkata"
# Ordinary days, days that read either way, and the eves of those zones' clock changes.
DAYS = "2025-01-21", "2025-02-03", "2024-12-31", "2025-03-08", "2025-03-29", "2025-04-05"
DAYS += "2024-10-05", "2024-10-26", "2024-11-02"
DATES = {
    "%Y-%m-%d": None,
    "%d.%m.%Y": None,
    "%d %b %Y": None,
    "%d/%m/%Y": "dmy",
    "%m/%d/%Y": "mdy",
}
UNITS = {  # how many make a kW, or a kWh
    "kW": 1,
    "W": 1000,
    "0.1 kW": 10,
    "kilowatts": 1,
    "kWh": 1,
    "Wh": 1000,
    "kilowatt-hours": 1,
    "10 Wh": 100,
}
DOUBTS = "--date-order", "--decimal", "--no-cumulative"


class Export:
    """A series of power, a file that holds it, and the flags that anyone would have to give."""

    def __init__(self, seed):
        self.random = dice = random.Random(seed)
        self.zone, self.step_s = ZoneInfo(dice.choice(ZONES)), dice.choice([900, 1800, 3600])
        noon = datetime.fromisoformat(f"{dice.choice(DAYS)} 12:00").replace(tzinfo=self.zone)
        count = dice.randint(18, 30) * 3600 // self.step_s
        self.slots = [int(noon.timestamp()) + n * self.step_s for n in range(count)]
        self.gaps = set(dice.sample(self.slots[1:8], dice.randint(0, 3)))
        self.phases = dice.choice([1, 1, 3])
        self.kw = {at: [dice.randint(0, 99) / 25 for _ in range(self.phases)] for at in self.slots}
        self.date, self.mark = dice.choice(list(DATES)), dice.choice(".,")
        self.flags = {"timezone": self.zone.key}
        self.content = self.packed(self.text(self.rows()))

    def times(self):
        """The headers, and a function from a start to the cells below them."""
        clock = self.random.choice(["%H:%M", "%H:%M:%S", "%I:%M %p"])
        full, step_s = f"{self.date} {clock}", self.step_s

        def at(stamp, form, zone=self.zone):
            return datetime.fromtimestamp(stamp, zone).strftime(form)

        def iso(stamp, *form):
            return datetime.fromtimestamp(stamp, self.zone).isoformat(*form)

        def hours(stamp):
            moment = datetime.fromtimestamp(stamp, self.zone)
            return f"{moment:%H} - {moment + timedelta(hours=1):%H}"

        forms = [
            (["Time"], lambda s: [at(s, full)]),
            (["timestamp"], lambda s: [s]),
            (["time"], lambda s: [iso(s)]),
            (["time"], lambda s: [iso(s, " ", "minutes")]),
            (["Period end"], lambda s: [at(s + step_s, full)]),
            (["Date", "Time"], lambda s: [at(s, self.date), at(s, clock)]),
            (["From", "To"], lambda s: [at(s, full), at(s + step_s, full)]),
            (["Period"], lambda s: [f"{at(s, full)} - {at(s + step_s, full)}"]),
            (["Period"], lambda s: [at(s, f"{self.date} %H:%M-") + at(s + step_s, "%H:%M")]),
            (
                ["Date", "Start", "End"],
                lambda s: [at(s, self.date), at(s, clock), at(s + step_s, clock)],
            ),
            (["HourUTC"], lambda s: [at(s, full, UTC)]),
        ]
        if step_s == 3600:
            forms.append((["Date", "Hours"], lambda s: [at(s, self.date), hours(s)]))
        headers, cells = self.random.choice(forms)
        if headers == ["HourUTC"]:
            self.flags = {}
        return headers, cells

    def rows(self):
        dice, (headers, cells) = self.random, self.times()
        unit = dice.choice(list(UNITS))
        scale = UNITS[unit] * (self.step_s / 3600 if "h" in unit else 1)
        names = [f"Phase {letter}" for letter in "RST"[: self.phases]]
        place = dice.choice(["header", "row", "column", "flag"])
        titles = [f"{name} [{unit}]" if place == "header" else name for name in names]
        last = [unit] if place == "column" else []
        head = [headers + titles + ["Unit"] * len(last)]
        if place == "row":
            head.append([""] * len(headers) + [unit] * self.phases)
        if place == "flag":
            self.flags["unit"] = [unit]
        positions = range(len(headers) + 1, len(headers) + self.phases + 1)
        self.flags["column"] = [f"{name}=load_kw" for name in dice.choice([names, positions])]
        empty, body = dice.choice([None, "", "-", "n/a"]), []
        for start in self.slots:
            values = [f"{kw * scale:.6g}".replace(".", self.mark) for kw in self.kw[start]]
            if start in self.gaps:
                values[dice.randrange(self.phases)] = empty
            if None not in values:
                body.append(cells(start) + values + last)
        total = [dice.choice(["", "Total"])] + [""] * (len(headers) - 1) + ["99"] * self.phases
        title = dice.choice([[], [["Zähler 7"], []], [["Start date", "2025-01-21"], []]])
        return title + head + body[:: dice.choice([1, -1])] + dice.choice([[], [total]])

    def text(self, rows):
        dice, text = self.random, io.StringIO()
        quoting = dice.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        csv.writer(text, delimiter=dice.choice(",;\t"), quoting=quoting).writerows(rows)
        self.shown = text.getvalue()[:400]
        return text.getvalue().encode(dice.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))

    def packed(self, data):
        with zipfile.ZipFile(zipped := io.BytesIO(), "w") as archive:
            archive.writestr("export.csv", data)
        return self.random.choice([data, data, gzip.compress(data), zipped.getvalue()])


@pytest.mark.parametrize("share", range(4))
def test_what_is_written_is_read_back(read, share):
    asked = 0
    for seed in SEEDS[share::4]:
        export = Export(seed)
        context = f"seed {seed}, {export.flags}\n{export.shown}"
        try:
            reading = read(export.content, **export.flags)
        except InputError as error:
            assert any(flag in str(error) for flag in DOUBTS), f"{error}\n{context}"
            answers = {"date_order": DATES[export.date], "decimal": export.mark}
            reading = read(export.content, **export.flags, **answers, cumulative=False)
            asked += 1
        found, starts = only(reading), [at for at in export.slots if at not in export.gaps]
        assert found.start.tolist() == starts, context
        assert set(found.end - found.start) == {export.step_s}, context
        assert np.allclose(found.value, [sum(export.kw[at]) for at in starts]), context
    assert asked < len(SEEDS) / 4 / 3
