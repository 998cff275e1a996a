"""Each solver gives the known answers, all the way from a scenario file."""

from pathlib import Path

import pytest
import yaml

from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.planning.planner import plan_scenario
from ofcs_ros.steering.plan import Options

CASES = yaml.safe_load(Path(__file__).with_name("reference_cases.yaml").read_text())


@pytest.mark.parametrize("solver", ["auto", "riccati", "clarabel", "cvxpy"])
@pytest.mark.parametrize("name", CASES)
def test_every_reference_case_has_its_answer(tmp_path, name, solver):
    file, answer = tmp_path / "case.yaml", CASES[name]["answer"]
    file.write_text(yaml.safe_dump(CASES[name]["scenario"]))
    result = plan_scenario(load_scenario(file), Options(solver)).result
    assert (result.solver, result.fallback) == (solver.replace("auto", "riccati"), False)
    if answer == "infeasible":
        assert result.status == "infeasible"
    else:
        assert (result.status, result.message) == ("solved", "certified")
        assert result.plan.cost == pytest.approx(answer, rel=1e-5)
