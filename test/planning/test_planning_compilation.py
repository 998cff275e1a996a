"""Nothing is left to compile once a mission is under way."""

import subprocess
import sys
from pathlib import Path

SCRIPT = """
from ofcs_ros.planning.planner import plan_scenario, warm_up
from ofcs_ros.planning.safety.refit import fit_corridor
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.world.obstacles import Circle, OccupancyMap
from courses import FAST, TRAP, box, course
import numpy as np, sys

def signatures():
    modules = [module for name, module in sys.modules.items() if name.startswith("ofcs_ros")]
    found = [value for module in modules for value in vars(module).values()]
    return {(f.__name__, s) for f in found if hasattr(f, "overloads") for s in f.overloads}

warm_up()
before = signatures()
grid = OccupancyMap(np.asfortranarray(np.zeros((20, 30), int)), 1, (-9, -9, 0))
movers = [box(6, -1, 7, 1, velocity=[-1, 0]), Circle([3, 3], 1, covariance=np.eye(2) / 100)]
for scenario in (
    course([TRAP], (0, 0, -1, 1), grid=grid, bounds=[[-5, -5], [9, 5]]),
    course(movers, horizon=90),
    course([box(-2, 0.23, 3, 1)], radius=0.2),
    course(),
):
    planned = plan_scenario(scenario, FAST)
    plan = planned.result.plan
    fit_corridor(scenario, scenario.world, plan.mean, plan.state_covariance)
    clearance(scenario, planned.result.plan.mean[::2])
assert len(before) > 10
assert signatures() == before, signatures() - before
"""


def test_warm_up_compiles_every_kernel_that_planning_needs():
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        cwd=Path(__file__).parents[1] / "world",
        capture_output=True,
        text=True,
        check=False,
    )
    assert run.returncode == 0, run.stderr
