"""How the daemon times its work."""

from hpd.config.base import Section


class Daemon(Section):
    pass
