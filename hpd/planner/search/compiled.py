"""How the inner loops are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

from numba import njit

from hpd.core.arrays import Floats

_Function = TypeVar("_Function", bound=Callable[..., object])

# A kernel allocates nothing, so it can do without reference counts, which would triple its time.
_OPTIONS = {"_nrt": False, "fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the result on disk where that is allowed."""
    try:
        return cast("_Function", njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return cast("_Function", njit(nogil=True, **_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Compile a function that only kernels call."""
    return cast("_Function", njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


@inlined
def add_pulse(row: Floats, slot: int, size: float, pulse: Floats) -> None:
    """Superpose one slot's heat on a row of temperatures."""
    later = row[slot:]
    for lag in range(len(later)):
        later[lag] += size * pulse[lag]
