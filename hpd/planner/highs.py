"""A Pyomo model in HiGHS's hands, read and changed as arrays.

Pyomo's own solver interfaces take several times as long as these small programs take to solve,
and capture the whole process's output meanwhile.
"""

import highspy
import numpy as np
import pyomo.core as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from hpd.arrays import Floats, Ints


class Program:
    """Every array runs over a component's index, flattened."""

    def __init__(self, model: pyo.ConcreteModel, **options: float | str) -> None:
        as_stated = StandardFormFormat.MIXED_STANDARD_FORM
        form = LinearStandardFormCompiler().write(model, format=as_stated)
        self.model = model
        self._columns = {id(variable): at for at, variable in enumerate(form.columns)}
        self._rows = {id(row.constraint): at for at, row in enumerate(form.rows)}
        self._highs = highspy.Highs()
        for name, value in {"output_flag": False, "threads": 1, **options}.items():
            self._highs.setOptionValue(name, value)

        program = highspy.HighsLp()
        program.num_row_, program.num_col_ = form.A.shape
        program.col_cost_, program.offset_ = form.c.toarray()[0], form.c_offset[0]
        low, high = np.array([variable.bounds for variable in form.columns], np.float64).T
        program.col_lower_ = np.where(np.isnan(low), -np.inf, low)
        program.col_upper_ = np.where(np.isnan(high), np.inf, high)
        side = np.array([row.bound_type for row in form.rows])  # -1 for >=, 0 for ==, 1 for <=
        program.row_lower_ = np.where(side <= 0, form.rhs, -np.inf)
        program.row_upper_ = np.where(side >= 0, form.rhs, np.inf)
        matrix = program.a_matrix_
        matrix.start_, matrix.index_, matrix.value_ = form.A.indptr, form.A.indices, form.A.data
        if "mip_rel_gap" in options:
            program.integrality_ = [highspy.HighsVarType(v.is_integer()) for v in form.columns]
        self._highs.passModel(program)

    def solve(self, seconds: float) -> bool:
        """Go on from the last solution, if there is one. True if the optimum was found."""
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + max(seconds, 0.0))
        self._highs.run()
        self._solution = self._highs.getSolution()
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    @property
    def has_solution(self) -> bool:
        return bool(self._highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible)

    @property
    def objective(self) -> float:
        return float(self._highs.getInfo().objective_function_value)

    @property
    def integer_bound(self) -> float:
        return float(self._highs.getInfo().mip_dual_bound)

    def values(self, variable: pyo.Var) -> Floats:
        """Zero for a variable that nothing depends on."""
        return np.append(self._solution.col_value, 0.0)[_find(variable, self._columns)]

    def reduced_costs(self, variable: pyo.Var) -> Floats:
        return np.append(self._solution.col_dual, 0.0)[_find(variable, self._columns)]

    def duals(self, constraint: pyo.Constraint) -> Floats:
        return np.asarray(self._solution.row_dual)[_find(constraint, self._rows)]

    def set_upper(self, constraint: pyo.Constraint, upper: Floats) -> None:
        for row, value in zip(_find(constraint, self._rows).tolist(), upper.tolist(), strict=True):
            self._highs.changeRowBounds(row, -np.inf, value)

    def fix(self, variable: pyo.Var, values: Floats) -> None:
        for column, value in self._paired(variable, values):
            self._highs.changeColBounds(column, value, value)

    def set_costs(self, variable: pyo.Var, costs: Floats) -> None:
        for column, cost in self._paired(variable, costs):
            self._highs.changeColCost(column, cost)

    def _paired(self, variable: pyo.Var, values: Floats) -> list[tuple[int, float]]:
        pairs = zip(_find(variable, self._columns).tolist(), values.tolist(), strict=True)
        return [(column, value) for column, value in pairs if column >= 0]


def _find(component: pyo.Var | pyo.Constraint, places: dict[int, int]) -> Ints:
    return np.array([places.get(id(item), -1) for item in component.values()])
