"""Scenarios for the world's tests, and an independent view of their geometry through Shapely."""

import itertools
from dataclasses import replace

import numpy as np
import shapely
from shapely import affinity

from ofcs_ros.planning.planner import Cause, plan_scenario
from ofcs_ros.planning.scenario import robot_scenario
from ofcs_ros.steering.certificate import evaluate, objection
from ofcs_ros.steering.plan import Options
from ofcs_ros.world.obstacles import Circle, Polygon, World

FAST = Options(solver="riccati")
TRAP = Polygon([[2, -2], [5, -2], [5, 2], [2, 2], [2, 1.8], [4.8, 1.8], [4.8, -1.8], [2, -1.8]])
HALL = [[-1, -0.7], [9, 0.7]]


def box(x0, y0, x1, y1, **motion):
    return Polygon([[x0, y0], [x1, y0], [x1, y1], [x0, y1]], **motion)


def course(obstacles=(), start=(0, 0), goal=(8, 0), bounds=None, grid=None, radius=0.2, **changes):
    """Return a mission for the standard robot. `start` and `goal` may include a velocity."""
    scenario = robot_scenario(start[:2], goal[:2], World(obstacles, grid, bounds), radius)
    return replace(
        scenario,
        start=replace(scenario.start, mean=[*start, 0, 0][:4]),
        goal=replace(scenario.goal, mean=[*goal, 0, 0][:4]),
        **changes,
    )


def with_sensor(scenario, deviation):
    return replace(
        scenario,
        system=replace(scenario.system, D=deviation * np.eye(2)),
        goal=replace(scenario.goal, covariance=0.1 * np.eye(4)),
    )


def solids(world, time=0.0):
    """Return all that is in the way at `time`, as Shapely shapes and the radius around each."""
    found = []
    for shape in world.obstacles:
        shift = time * shape.velocity
        if isinstance(shape, Circle):
            found.append((shapely.Point(shape.center + shift), shape.radius))
        else:
            found.append((shapely.Polygon(shape.vertices + shift), 0.0))
    if world.bounds is not None:
        inner = shapely.box(*world.bounds.ravel())
        found.append((inner.buffer(1e3).difference(inner), 0.0))
    if (grid := world.map) is not None:
        blocked = grid.cells >= 65
        if not world.unknown_is_free:
            blocked |= (grid.cells < 0) | (grid.cells > 25)
        row, column = np.nonzero(np.diff(blocked, prepend=False, append=False))
        runs = shapely.box(column[::2], row[::2], column[1::2], row[::2] + 1)
        sheet = shapely.box(0, 0, *grid.cells.shape[::-1])
        cells = [*runs, sheet.buffer(1e4).difference(sheet)]
        cosine, sine = grid.resolution * np.array([np.cos(grid.origin[2]), np.sin(grid.origin[2])])
        pose = [cosine, -sine, sine, cosine, *grid.origin[:2]]
        found.append((affinity.affine_transform(shapely.union_all(cells), pose), 0.0))
    shapes, radii = zip(*found, strict=True)
    return np.array(shapes), np.array(radii)


def true_clearance(scenario, states, samples=9):
    """Return each step's least clearance over `samples` points of its parabola."""
    world, dt = scenario.world, scenario.dt
    s = np.linspace(0, 1, samples)[:, None]
    still = None if any(shape.velocity.any() for shape in world.obstacles) else solids(world)
    least = []
    for k, (here, there) in enumerate(itertools.pairwise(states)):
        lead = dt * here[2:4] if scenario.robot_model.has_velocity else there[:2] - here[:2]
        points = shapely.points(here[:2] + s * lead + s**2 * (there[:2] - here[:2] - lead))
        gaps = []
        for point, share in zip(points, s.ravel(), strict=True):
            shapes, radii = still or solids(world, (k + share) * dt)
            gaps.append((shapely.distance(point, shapes) - radii).min())
        least.append(min(gaps))
    return np.array(least) - scenario.robot.radius


def certified(scenario, options=FAST):
    """Plan, and check the certificate again and the mean path against Shapely."""
    planned = plan_scenario(scenario, options)
    assert planned.cause is Cause.NONE, planned.result.message
    assert objection(planned.problem, evaluate(planned.problem, planned.result.plan)) is None
    if not planned.budget_raised:
        assert planned.result.plan.state_risk <= scenario.risk.state
    if not scenario.world.empty:
        assert true_clearance(scenario, planned.result.plan.mean, samples=3).min() > 0
    return planned


def sample_runs(scenario, plan, runs, seed):
    """Return true states (runs, N + 1, 4) under the plan, with a textbook Kalman filter."""
    random, start = np.random.default_rng(seed), scenario.start
    A, B, G, C, D = (getattr(scenario.system, name)[0] for name in "ABGCD")
    estimate = random.multivariate_normal(start.mean, start.estimate_covariance, runs)
    state = estimate + random.multivariate_normal(0 * start.mean, start.error_covariance, runs)
    P, states = start.error_covariance, []
    for k in range(plan.horizon + 1):
        states.append(state)
        if k == plan.horizon:
            break
        L = P @ C.T @ np.linalg.inv(C @ P @ C.T + D @ D.T)
        measured = state @ C.T + random.standard_normal((runs, len(D))) @ D.T
        estimate = estimate + (measured - estimate @ C.T) @ L.T
        control = (estimate - plan.mean[k]) @ plan.gain[k].T + plan.feedforward[k]
        state = state @ A.T + control @ B.T + random.standard_normal((runs, G.shape[1])) @ G.T
        estimate = estimate @ A.T + control @ B.T
        P = A @ (P - L @ C @ P) @ A.T + G @ G.T
    return np.stack(states, axis=1)
