"""The safety property itself, over goals, reports and solve delays.

With no noise, the robot never meets an obstacle that braking at its report would have
avoided. Braking and contact are worked out here, with Shapely and none of the planner's geometry.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from mission_cases import DT, box, hall, started

from ofcs_ros.mission.events import State
from ofcs_ros.world.obstacles import Circle, World

BOUNDS = [[-1, -3], [21, 3]]
SCENARIO = hall(world=World(bounds=BOUNDS))
RADIUS, ACCELERATION = SCENARIO.robot.radius, SCENARIO.robot.max_acceleration
#: Steps that the run goes on for after its last event.
AFTERWARDS = 35


@dataclass(frozen=True)
class Report:
    """An obstacle `beyond` the robot's braking distance, and `aside` of its line."""

    beyond: float
    aside: float
    half_width: float
    velocity: tuple = (0, 0)
    #: Metres by which it is reported off its last place at every later step.
    jitter: float = 0.0

    def place(self, state):
        speed = np.linalg.norm(state[2:])
        ahead = state[2:] / speed if speed > 0.01 else np.array([1.0, 0])
        reach = speed * DT + speed**2 / (2 * ACCELERATION) + RADIUS + self.beyond
        x, y = state[:2] + reach * ahead + [0, self.aside]
        if self.half_width > 0.5:
            return box(x, y - self.half_width, x + 0.1, y + self.half_width, velocity=self.velocity)
        return Circle((x + self.half_width, y), self.half_width, velocity=self.velocity)


goals = st.tuples(st.floats(0, 20), st.floats(-2.5, 2.5))
reports = st.builds(
    Report,
    beyond=st.floats(0.02, 0.5) | st.floats(0, 4),
    aside=st.floats(-0.5, 0.5),
    half_width=st.sampled_from([0.0, 0.1, 0.4, 0.6, 7.0]),
    velocity=st.sampled_from([(0, 0), (0, 0), (0, 0.8), (-0.5, 0), (0.3, -0.4)]),
    jitter=st.sampled_from([0, 0, 0.003]),
)
events = st.lists(st.tuples(st.integers(1, 25), reports | goals), min_size=1, max_size=3)


def gaps(states, obstacles):
    """Return the disc's distance from the obstacles along each step, from their time 0 on."""
    shares = np.linspace(0, 1, 21)[:, None, None]
    change = np.diff(states[:, 2:], axis=0)
    points = states[:-1, :2] + DT * shares * (states[:-1, 2:] + shares * change / 2)
    times = DT * (np.arange(len(change))[:, None] + shares)
    least = np.minimum(points - BOUNDS[0], BOUNDS[1] - points).min(axis=2)
    for shape in obstacles:
        relative = shapely.points(points - times * shape.velocity)
        if isinstance(shape, Circle):
            distance = shapely.distance(relative, shapely.Point(shape.center)) - shape.radius
        else:
            distance = shapely.distance(relative, shapely.Polygon(shape.vertices))
        least = np.minimum(least, distance)
    return least.min(axis=0) - RADIUS


def braking(now, then):
    """Return the states of the step that is under way, and of braking straight after it."""
    states = [now, then]
    while len(states) < 100:
        position, velocity = np.split(states[-1], 2)
        slower = velocity * max(1 - ACCELERATION * DT / max(np.abs(velocity).max(), 1e-12), 0)
        states.append(np.concatenate((position + DT * (velocity + slower) / 2, slower)))
    return np.array(states)


@settings(
    max_examples=40,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(periods=st.sampled_from([0, 1, 2, 3, 5, 12]), set_off=st.integers(0, 45), events=events)
@example(periods=1, set_off=40, events=[(1, Report(0.2, 0, 7.0))])
@example(periods=12, set_off=40, events=[(1, (19, 1)), (13, Report(0.4, 0, 0.4))])
def test_it_never_hits_what_braking_at_the_report_would_have_avoided(periods, set_off, events):
    loop = started(SCENARIO, noise_scale=0.0, solve_time=periods * DT, goal=(20, 0))
    loop.plant.teleport((0, 0))
    random, world, jitter, avoidable = np.random.default_rng(0), SCENARIO.world, 0.0, True
    due = dict(zip(set_off + np.cumsum([gap for gap, _ in events]), events, strict=True))
    for step in range(max(due) + AFTERWARDS):
        loop.sense()
        before, event = loop.plant.state, due.get(step, (0, None))[1]
        obstacles = [o.moved(jitter * random.standard_normal(2)) for o in world.obstacles]
        if isinstance(event, Report):
            obstacles, jitter = [*obstacles, event.place(before)], event.jitter
        elif event is not None:
            loop.mission.set_goal(event, loop.now)
        if reported := isinstance(event, Report) or jitter:
            world = World(obstacles, bounds=BOUNDS)
            loop.mission.set_world(world, loop.now)
        loop.think()
        loop.act()
        after = loop.plant.state
        if reported:
            avoidable = gaps(braking(before, after), world.obstacles).min() > 1e-3
        # After its mission, a robot does not dodge what comes for the goal.
        avoidable &= loop.mission.state is not State.ARRIVED
        if avoidable:
            assert gaps(np.array([before, after]), world.obstacles)[0] > 0, loop.mission.status()
        world = world.advanced(DT)
