"""A check of a plan against its scenario that shares no code with the certificate."""

import numpy as np
import shapely
import shapely.affinity
from scipy.special import ndtr

from ofcs_ros.steering.problem import at
from ofcs_ros.world.obstacles import Circle


def moments(scenario, plan):
    """Return the mean and covariance of the true state, and of the input, at each step."""
    system, start, n = scenario.system, scenario.start, scenario.system.states
    mean, spread, error = start.mean, start.estimate_covariance, start.error_covariance
    states, inputs = [], []
    for k in range(plan.horizon + 1):
        A, B, G, C, D = (at(getattr(system, name), k) for name in "ABGCD")
        innovation = C @ error @ C.T + D @ D.T
        L = np.linalg.solve(innovation, C @ error).T
        kept = np.eye(n) - L @ C
        spread, error = spread + L @ innovation @ L.T, kept @ error @ kept.T + L @ D @ D.T @ L.T
        states.append((mean, spread + error))
        if k < plan.horizon:
            K, control = plan.gain[k], plan.control(k, mean)
            inputs.append((control, K @ spread @ K.T))
            mean, spread = A @ mean + B @ control, (A + B @ K) @ spread @ (A + B @ K).T
            error = A @ error @ A.T + G @ G.T
    return states, inputs


def tail(normal, offset, mean, covariance):
    margin, variance = offset - normal @ mean, normal @ covariance @ normal
    rounding = 1e-9 * (abs(offset) + np.abs(normal) @ np.abs(mean))
    return ndtr(-(margin + rounding) / np.sqrt(variance)) if variance > 0 else margin < -rounding


def risk(constraints, limit, limited, steps, first):
    """Return the sum of the tails of `constraints`, and of `limit` on the `limited` entries."""
    axes = np.eye(len(steps[0][0]))[limited] if np.isfinite(limit) else []
    rows = [(c.normal, c.offset, c.steps) for c in constraints]
    rows += [(sign * axis, limit, None) for axis in axes for sign in (-1, 1)]
    return sum(
        tail(normal, offset, *step)
        for normal, offset, span in rows
        for step in (steps[span[0] : span[1] + 1] if span else steps[first:])
    )


def least_clearance(scenario, means):
    """Return the least distance from the robot to the obstacles and bounds, along its means."""
    share = np.linspace(0, 1, 21)[:, None, None]
    here, there = means[:-1, :2], means[1:, :2]
    toward = here + means[:-1, 2:4] * scenario.dt / 2 if scenario.robot_model.has_velocity else here
    points = (1 - share) ** 2 * here + 2 * share * (1 - share) * toward + share**2 * there
    times = scenario.dt * (np.arange(len(here))[:, None] + share)
    distances = [np.inf]
    for shape in scenario.world.obstacles:
        relative = points - times * shape.velocity
        if isinstance(shape, Circle):
            distances.append(np.linalg.norm(relative - shape.center, axis=-1).min() - shape.radius)
        else:
            polygon, relative = shapely.Polygon(shape.vertices), shapely.points(relative)
            sign = np.where(shapely.contains(polygon, relative), -1, 1)
            distances.append((sign * shapely.distance(polygon.exterior, relative)).min())
    if (bounds := scenario.world.bounds) is not None:
        distances += [(points - bounds[0]).min(), (bounds[1] - points).min()]
    return min(distances) - scenario.robot.radius


def audit_base(scenario, planned):
    """Assert that a base's mean keeps its limits, its footprint is clear, and it ends in place."""
    plan, robot = planned.result.plan, scenario.robot
    assert plan.state_risk <= scenario.risk.state
    assert plan.input_risk <= scenario.risk.input
    covariances = [covariance for _, covariance in moments(planned.problem, plan)[0]]
    np.testing.assert_allclose(plan.state_covariance, covariances, atol=1e-8)

    miss = plan.mean[-1, :3] - scenario.goal.mean[:3]
    assert np.hypot(*miss[:2]) <= scenario.goal_tolerance
    assert np.cos(miss[2]) >= np.cos(scenario.heading_tolerance)
    commands = plan.mean[:, -scenario.system.inputs :]
    assert np.abs(commands[:, :-1]).max() <= robot.max_speed
    assert np.abs(commands[:, -1]).max() <= (robot.max_turn_rate or 1)
    assert np.abs(plan.feedforward[:, :-1]).max() <= robot.max_acceleration

    for x, y, yaw in plan.mean[:, :3]:
        turned = shapely.affinity.rotate(shapely.Polygon(robot.footprint), yaw, (0, 0), True)
        body = shapely.affinity.translate(turned, x, y)
        if scenario.world.bounds is not None:
            assert shapely.box(*scenario.world.bounds.ravel()).contains(body)
        for shape in scenario.world.obstacles:
            if isinstance(shape, Circle):
                assert body.distance(shapely.Point(shape.center)) > shape.radius
            else:
                assert body.disjoint(shapely.Polygon(shape.vertices))


def audit(scenario, planned):
    """Assert that the plan keeps every promise of the scenario that can be computed directly."""
    if scenario.base is not None:
        audit_base(scenario, planned)
        return
    plan, goal, robot = planned.result.plan, scenario.goal, scenario.robot
    assert plan.horizon == (scenario.horizon or plan.horizon)
    assert np.isfinite(plan.cost)
    states, inputs = moments(scenario, plan)
    means = np.array([mean for mean, _ in states])
    mean, covariance = states[-1]
    assert np.abs(mean - goal.mean).max() <= 1e-5 * (1 + np.abs(means).max())
    excess = np.linalg.eigvalsh(covariance - goal.covariance)
    if goal.covariance_mode == "equal":
        excess = np.abs(excess)
    assert excess.max() <= 1e-4 * np.trace(goal.covariance) + 1e-12

    if not planned.budget_raised:
        assert plan.state_risk <= scenario.risk.state
        assert plan.input_risk <= scenario.risk.input
    state_risk = risk(scenario.state_constraints, robot.max_speed, slice(2, 4), states, 1)
    input_risk = risk(scenario.input_constraints, robot.max_acceleration, slice(None), inputs, 0)
    assert state_risk <= plan.state_risk * 1.001 + 1e-9
    assert input_risk <= plan.input_risk * 1.001 + 1e-9
    if not scenario.world.empty and plan.state_risk < 0.5:
        assert least_clearance(scenario, means) >= -1e-6
