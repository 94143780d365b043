"""The dashboard and the HTTP API."""

from hpd.config.base import Section


class Web(Section):
    pass
