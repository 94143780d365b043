"""Views as one HTML page. It holds no script, and asks for nothing else."""

import base64
import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import NamedTuple

from jinja2 import Environment, PackageLoader
from markupsafe import Markup

from hpd import __version__
from hpd.config import Config
from hpd.report.charts import SIDE
from hpd.report.tables import Row
from hpd.report.view import View

_STYLE = (files("hpd.report") / "templates/style.css").read_text(encoding="utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()

CONTENT_POLICY = (
    f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; img-src data:; "
    "form-action 'self'; base-uri 'none'"
)

_templates = Environment(
    loader=PackageLoader("hpd.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True
)
_templates.globals |= {
    "style": Markup(_STYLE),
    "policy": CONTENT_POLICY,
    "side": SIDE,
    "version": __version__,
}


class Link(NamedTuple):
    text: str
    href: str
    is_current: bool = False


class Field(NamedTuple):
    """A date, unless it has choices."""

    name: str
    label: str
    value: str
    choices: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Page:
    config: Config
    title: str
    menu: Sequence[Link]
    views: Mapping[str, View]  # by anchor
    href: Callable[[str, Row], str | None]  # where a cell leads, given its column's key and its row
    footer: str
    licences: str = ""
    banner: str = ""
    refresh_s: int | None = None
    is_folded: bool = False  # all but its first view, until each is opened
    fields: Sequence[Field] = ()
    steps: Sequence[Link] = ()

    def html(self) -> str:
        return _templates.get_template("page.html").render(page=self).lstrip()
