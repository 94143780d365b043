"""Write the exact model to a file that any MILP solver can read."""

from pathlib import Path

from hpd.core.atomic import drafted
from hpd.core.errors import InputError
from hpd.planner.exact.model import build_model
from hpd.planner.problem import Problem

_FORMATS = {".lp": "lp", ".mps": "mps"}


def model_format(path: Path) -> str:
    """Return the format that the file's suffix names, or raise `InputError`."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot write a model to {path}. End its name with .mps or .lp.")
    return _FORMATS[path.suffix.lower()]


def write_model(problem: Problem, path: Path) -> None:
    """Write the model as free MPS or CPLEX LP. The file is whole or absent."""
    file_format = model_format(path)
    try:
        with drafted(path) as draft:
            options = {"symbolic_solver_labels": True}
            build_model(problem).write(str(draft), format=file_format, io_options=options)
    except OSError as error:
        raise InputError(f"Cannot write a model to {path}: {error.strerror}.") from None
