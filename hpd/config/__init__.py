"""The config file: one TOML document, checked as it is read."""

from hpd.config.load import load_config
from hpd.config.model import Config

__all__ = ["Config", "load_config"]
