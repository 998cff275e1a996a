"""Small scenarios, and ways to drive a closed loop through them."""

from dataclasses import replace

import numpy as np

from ofcs_ros.mission.events import MissionSettings, State
from ofcs_ros.planning.scenario import Constraint, Scenario
from ofcs_ros.robots.double_integrator import double_integrator
from ofcs_ros.robots.limits import Robot
from ofcs_ros.sim.loop import Loop
from ofcs_ros.steering.problem import Cost, Goal, Risk, Start, System
from ofcs_ros.world.obstacles import Polygon, World

DT = 0.1
BOUNDS = np.array([[-1.0, -1.5], [7.0, 1.5]])


def hall(*obstacles, **changes):
    """A robot that is to go 6 m down a hall 3 m wide."""
    A, B = double_integrator(DT)
    scenario = Scenario(
        dt=DT,
        system=System(A, B, np.diag([0.001, 0.001, 0.01, 0.01]), np.eye(2, 4), 0.02 * np.eye(2)),
        cost=Cost(np.zeros((4, 4)), np.eye(2), np.zeros(4)),
        start=Start(np.zeros(4), np.zeros((4, 4)), 0.0004 * np.eye(4)),
        goal=Goal(np.array([6.0, 0, 0, 0]), 0.005 * np.eye(4)),
        risk=Risk(0.01, 0.01),
        robot=Robot(0.2, 2.0, 2.0),
        world=World(obstacles, bounds=BOUNDS),
    )
    return replace(scenario, **changes)


def box(x0, y0, x1, y1, **motion):
    return Polygon(np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]), **motion)


def wall(x):
    return box(x, -2.0, x + 0.1, 2.0)


def cart(**changes):
    """Three states and one input, time-varying, with no geometry and a limit at steps 4 to 8."""
    A = [np.array([[1, 0.2, 0], [0, 0.95, 0.2], [0, 0, 0.5 + 0.04 * k]]) for k in range(12)]
    B = [np.array([[0], [0], [1 + 0.5 * np.sin(k)]]) for k in range(12)]
    D = [np.eye(1) * (0.2 if 3 <= k < 6 else 0.02) for k in range(13)]
    scenario = Scenario(
        dt=0.2,
        horizon=12,
        system=System(A, B, 0.01 * np.eye(3), np.eye(1, 3), D),
        cost=Cost(np.zeros((3, 3)), np.eye(1), np.zeros(3)),
        start=Start(np.zeros(3), 0.001 * np.eye(3), 0.0004 * np.eye(3)),
        goal=Goal(np.array([2.0, 0, 0]), 0.01 * np.eye(3)),
        risk=Risk(0.1, 0.1),
        state_constraints=(Constraint(np.array([0, 1.0, 0]), 1.45, (4, 8)),),
    )
    return replace(scenario, **changes)


def started(scenario, seed=0, noise_scale=1.0, solve_time=0.0, goal=None, **settings):
    """Return a loop that has been given a goal, by default the scenario's."""
    loop = Loop(scenario, MissionSettings(**settings), seed, noise_scale, solve_time=solve_time)
    loop.mission.set_goal(goal or scenario.goal, loop.now)
    return loop


def run(loop, steps, lost=False):
    """Return the true states over `steps` steps, both ends included."""
    states = [loop.plant.state]
    for _ in range(steps):
        loop.step(lost)
        states.append(loop.plant.state)
    return np.array(states)


def run_until(loop, state=State.ARRIVED, limit=300, step=Loop.step):
    """Return the true states until the mission is in `state`."""
    states = [loop.plant.state]
    for _ in range(limit):
        step(loop)
        states.append(loop.plant.state)
        if loop.mission.state is state:
            return np.array(states)
    raise AssertionError(f"never {state}: {loop.mission.status()}")


def place(loop, *obstacles):
    """Report these obstacles in the hall, between two steps."""
    loop.mission.set_world(World(obstacles, bounds=BOUNDS), loop.now)


def speed(loop):
    return float(np.linalg.norm(loop.plant.state[2:]))


def causes(loop):
    return [outcome.cause for outcome in loop.mission.take_outcomes()]
