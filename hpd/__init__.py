"""hpd schedules the heat pumps on a distribution feeder."""

import os
from importlib.metadata import version

# hpd's matrices are tiny. BLAS threads would only spin, on the cores that the solver needs.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

__version__ = version("hpd")
__all__ = ["__version__"]
