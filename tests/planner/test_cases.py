"""The benchmark's adapter, scored by a program that shares nothing with hpd."""

import json
import subprocess
import sys

import pytest

from tests.support.needs import ROOT, shared


@pytest.mark.parametrize(
    ("name", "best_known"), [("ten-published", 1146.8), ("ten-negative-prices", 57.98)]
)
def test_a_case_is_solved_at_least_as_well_as_the_best_known(tmp_path, name, best_known):
    case, plan = shared(f"cases/{name}.json"), tmp_path / "plan.json"
    subprocess.run([sys.executable, ROOT / "benchmarks/solve_case.py", case, plan], check=True)
    score = json.loads(
        subprocess.check_output([sys.executable, shared("tools/check_plan.py"), case, plan])
    )
    assert score["broken"] == []
    assert score["objective"] <= best_known
    assert json.loads(plan.read_text())["bound"] > 0.97 * score["objective"]
