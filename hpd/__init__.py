"""hpd schedules the heat pumps on a distribution feeder."""

from importlib.metadata import version

__version__ = version("hpd")
__all__ = ["__version__"]
