"""Read Green Button XML: an Atom feed of the resources of NAESB's ESPI.

Links tie each IntervalBlock to a MeterReading, and that to its ReadingType and UsagePoint. The
packages for it build the whole tree with an unguarded parser, and name no lines.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl, InputSource, Locator

from defusedxml import DefusedXmlException, sax

from hpd.connectors.importing.meter_data import MeterSheet
from hpd.core.errors import InputError
from hpd.core.tabular.files import File, NoTableError, check_size
from hpd.core.tabular.sheets import MAX_XML_BYTES, Progress, Row
from hpd.core.timegrid import iso

_RESOURCES = "UsagePoint", "MeterReading", "ReadingType", "IntervalBlock"
# The codes of ESPI's UnitSymbolKind, FlowDirectionKind, AccumulationKind and QualityOfReading.
_UNITS = {"72": "Wh", "38": "W", "61": "VA", "63": "var", "71": "VAh", "73": "varh", "31": "J"}
_UNITS |= {"42": "m3", "119": "ft3", "128": "gal", "132": "Btu", "134": "litres", "169": "therm"}
_DIRECTIONS = {"0": "delivered", "1": "delivered", "4": "net", "19": "received", "20": "total"}
_REGISTERS = "1", "2", "3", "9"
_PROJECTED = "12"


class _Reading(NamedTuple):
    line: int
    start: str
    duration: str
    value: str


@dataclass(eq=False)
class _Resource:
    kind: str
    line: int
    links: defaultdict[str, list[str]]  # of its entry, by relation
    fields: dict[str, str] = field(default_factory=dict)
    readings: list[_Reading] = field(default_factory=list)

    def addresses(self) -> list[str]:
        """By which another may refer to it: its own, its collection's, and each above them."""
        own = [href.split("/") for href in self.links["self"] + self.links["up"]]
        return ["/".join(parts[:n]) for parts in own for n in range(len(parts), 0, -1)]


def green_button_sheets(file: File) -> list[MeterSheet]:
    """One for each MeterReading, so that --table chooses between them."""
    found = _parse(file)
    types, points = _by_link(found["ReadingType"], "self"), _by_link(found["UsagePoint"])
    series = _by_link(found["MeterReading"])
    blocks = defaultdict[_Resource | None, list[_Resource]](list)
    for block in found["IntervalBlock"]:
        blocks[_linked(block.addresses(), series, found["MeterReading"])].append(block)
    if not blocks:
        raise NoTableError(f"{file} is XML or HTML, but holds no Green Button interval data.")
    sheets = []
    for owner, own in blocks.items():
        kind = _linked(owner.links["related"] if owner else [], types, found["ReadingType"])
        if not kind:
            raise InputError(
                f"{file}, line {own[0].line}: no ReadingType is linked to these readings, so "
                "their unit is unknown. Download the file again, for one meter, or as CSV."
            )
        point = _linked((owner or own[0]).addresses(), points, found["UsagePoint"])
        meter = "".join(point.links["self"][:1]).rpartition("/")[2] if point else ""
        code = kind.fields.get("uom", "")
        unit = _UNITS.get(code, f"ESPI unit {code}" if code else "")
        channel = _channel(kind.fields, point.fields if point else {}, unit)
        readings = partial(_readings, file, own, kind.fields, [meter, channel, unit])
        consumption = (channel,) if channel == "delivered" else ()
        sheets.append(MeterSheet(f"{file.member} {channel}".strip(), readings, consumption))
    return sheets


def _by_link(resources: list[_Resource], *relations: str) -> dict[str, _Resource]:
    return {
        href: resource
        for relation in relations or ("related", "self")
        for resource in resources
        for href in resource.links[relation]
    }


def _linked(
    addresses: list[str], by_link: dict[str, _Resource], every: list[_Resource]
) -> _Resource | None:
    """Many feeds have faulty links or none, which is harmless where there is no choice."""
    only = every[0] if len(every) == 1 else None
    return next((by_link[address] for address in addresses if address in by_link), only)


def _channel(kind: dict[str, str], point: dict[str, str], unit: str) -> str:
    """Only electric energy per interval is called by its direction alone."""
    flow = kind.get("flowDirection", "1")
    words = [_DIRECTIONS.get(flow, f"direction {flow}")]
    if point.get("kind", "0") != "0" or kind.get("commodity", "0") not in ("0", "1", "2"):
        words.insert(0, "non-electric")
    if kind.get("accumulationBehaviour") in _REGISTERS:
        words.append("register")
    return " ".join(words if unit in ("Wh", "") else [*words, unit])


def _readings(
    file: File, blocks: list[_Resource], kind: dict[str, str], labels: list[str], progress: Progress
) -> Iterator[Row]:
    """A reading without a period follows the one before it, and lasts the type's interval."""
    power = kind.get("powerOfTenMultiplier", "0")
    for done, block in enumerate(blocks):
        progress(done / len(blocks))
        following = block.fields.get("start", "")
        for line, start, duration, value in block.readings:
            try:
                begins = int(start or following)
                ends = begins + int(duration or kind.get("intervalLength", ""))
                period, following = [iso(begins), iso(ends)], str(ends)
            except (ValueError, OverflowError, OSError):
                raise InputError(
                    f"{file}, line {line}: the reading lacks a start and a duration in seconds. "
                    "Correct it, or download the file again."
                ) from None
            yield line, [*period, *labels, value and f"{value}e{power}"]


def _parse(file: File) -> defaultdict[str, list[_Resource]]:
    check_size(file, file.size, MAX_XML_BYTES, " of XML")
    feed, source = _Feed(), InputSource()
    try:
        with file.open() as data:
            source.setByteStream(data)
            sax.parse(source, feed, forbid_dtd=True)
    except DefusedXmlException:
        raise NoTableError(
            f"{file} has a DOCTYPE, which Green Button XML has not and hpd does not read. "
            "If it is a web page, download the data again."
        ) from None
    except (SAXParseException, LookupError, ValueError) as error:  # the last two for an encoding
        why = error.getMessage() if isinstance(error, SAXParseException) else error
        raise (InputError if feed.resources else NoTableError)(
            f"{file}, line {feed.line}: the XML is damaged ({why}). Download it again."
        ) from None
    return feed.resources


class _Feed(ContentHandler):
    """Keeps the links and the innermost elements of each resource, whatever their prefixes."""

    def __init__(self) -> None:
        super().__init__()
        self.resources = defaultdict[str, list[_Resource]](list)
        self._links = defaultdict[str, list[str]](list)
        self._open: _Resource | None = None
        self._fields: dict[str, str] = {}
        self._text: list[str] = []
        self._place = Locator()

    @property
    def line(self) -> int:
        return self._place.getLineNumber() or 1

    def setDocumentLocator(self, locator: Locator) -> None:
        self._place = locator

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        name, self._text = name.rpartition(":")[2], []
        if name == "entry":
            self._links = defaultdict(list)
        elif name == "link":
            self._links[attrs.get("rel", "")].append(attrs.get("href", "").rstrip("/"))
        elif name in _RESOURCES:
            self._open = _Resource(name, self.line, self._links)
            self._fields = self._open.fields
            self.resources[name].append(self._open)
        elif name == "IntervalReading":
            self._fields = {}

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        name, text, self._text = name.rpartition(":")[2], "".join(self._text).strip(), []
        if name in _RESOURCES:
            self._open = None
        elif self._open and name == "IntervalReading":
            start, duration, value = (self._fields.get(n, "") for n in _Reading._fields[1:])
            value = "" if self._fields.get("quality") == _PROJECTED else value
            self._open.readings.append(_Reading(self.line, start, duration, value))
            self._fields = {}
        elif self._open and text:
            self._fields.setdefault(name, text)
