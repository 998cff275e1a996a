"""Plans through generated clutter, the public BARN worlds and Nav2's maps, with no tuning."""

from dataclasses import replace

import numpy as np
import pytest
from courses import FAST, certified

from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.planning.planner import plan_scenario
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.sim.clutter import barn_scenario


def allocated(scenario, allocation):
    return replace(scenario, risk=replace(scenario.risk, allocation=allocation))


def test_the_generator_repeats_from_its_seed():
    def centers(seed):
        return [tuple(circle.center) for circle in barn_scenario(seed).world.obstacles]

    assert centers(3) == centers(3) != centers(4)


@pytest.mark.parametrize("seed", range(20))
def test_generated_clutter(seed):
    scenario = allocated(barn_scenario(seed), "uniform" if seed % 4 == 0 else "optimal")
    planned = certified(scenario)
    assert not planned.budget_raised
    assert planned.problem.horizon * scenario.dt <= 12
    assert len(planned.corridor.step) <= 6 * planned.problem.horizon


@pytest.mark.parametrize("allocation", ["optimal", "uniform"])
def test_barn_worlds(shared, allocation):
    seconds = []
    for path in sorted(shared.glob("barn/world_*.yaml")):
        scenario = allocated(load_scenario(path), allocation)
        result = plan_scenario(scenario, FAST).result
        assert result.status == "solved", f"{path.name}: {result.message}"
        assert result.plan.state_risk <= scenario.risk.state
        assert clearance(scenario, result.plan.mean).min() > 0.03
        seconds.append(result.plan.horizon * scenario.dt)
    assert len(seconds) == 20
    assert np.median(seconds) <= 8


@pytest.mark.parametrize("name", ["depot", "tb3_sandbox"])
def test_map_missions(shared, name):
    assert not certified(load_scenario(shared / "maps" / f"{name}_mission.yaml")).budget_raised
