"""The simulated tracker, the drawn start, the judge of contacts, and generated people."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ofcs_ros.api import Circle, InputError, Lidar, Tracker, World, load_scenario
from ofcs_ros.mission.events import MissionSettings
from ofcs_ros.planning.scenario import robot_scenario
from ofcs_ros.sim.crowd import Replay, recording_of, replay
from ofcs_ros.sim.judge import Judge
from ofcs_ros.sim.loop import Loop
from ofcs_ros.sim.plant import Plant
from ofcs_ros.sim.tracker import SimulatedTracker
from ofcs_ros.world.crowd import Crowd, Recording

OPEN = robot_scenario((0, 0), (3, 0), World(), radius=0.25)


def people(*walks):
    """Each walk is a list of rows (time, x, y)."""
    rows = np.array([(*row, name) for name, walk in enumerate(walks) for row in walk])
    return Recording(rows[:, 0], rows[:, 3], rows[:, 1:3])


def among(*walks, start=0.0, **changes):
    return replace(OPEN, crowd=Crowd(people(*walks), start=start), **changes)


def tracker(scenario):
    random = np.random.default_rng(0)
    return SimulatedTracker(scenario, replay(scenario, random), random)


def drive(speed, steps=40):
    return np.array([[0.1 * speed * k, 0, speed, 0] for k in range(steps + 1)])


def test_a_report_depends_only_on_where_the_person_has_been():
    past = [(0, 0, 5), (0.4, 0.4, 5), (0.8, 0.8, 5)]
    on, turning = (tracker(among([*past, row])) for row in ((1.2, 1.2, 5), (1.2, 0.8, 5.4)))
    velocities = [
        [each.report(t)[0].velocity for t in (0, 0.1, 0.8, 0.9)] for each in (on, turning)
    ]
    np.testing.assert_allclose(velocities[0], [[0, 0], [1, 0], [1, 0], [1, 0]], atol=1e-9)
    np.testing.assert_allclose(velocities[1], [[0, 0], [1, 0], [1, 0], [0.75, 0.25]], atol=1e-9)
    assert on.report(0.05)[0].velocity.tolist() == [0, 0]
    assert on.report(1.3) == ()


def test_reports_have_the_noise_of_the_section():
    standing = [[(0, 2, 5), (9, 2, 5)]] * 500
    report = tracker(among(*standing, tracker=Tracker(0.05, 0.2))).report(1.0)
    errors = np.array([(shape.center - (2, 5), shape.velocity) for shape in report])
    assert np.sqrt(np.mean(errors**2, axis=(0, 2))) == pytest.approx([0.05, 0.2], rel=0.08)
    assert not any(shape.fixed for shape in report)


@pytest.mark.parametrize("section", [None, Tracker()])
def test_each_obstacle_is_told_once_and_only_what_moves_is_tracked(section):
    world = World((Circle((1, 3), 0.1), Circle((2, 3), 0.2, velocity=(1, 0))))
    later = (0.2, Circle((3, 3), 0.3)), (0.2, Circle((4, 3), 0.4, velocity=(0, 1)))
    hidden = (Circle((5, 3), 0.5, velocity=(1, 0)),)
    walk = [(0, 6, 3), (9, 15, 3)]
    plant = Plant(among(walk, world=world, appearing=later, hidden=hidden, tracker=section))
    assert sorted(shape.radius for shape in plant.reported_world().obstacles) == [0.1, 0.2, 0.25]
    assert plant.report() is plant.report()
    for _ in range(10):
        plant.advance()
    told = sorted(plant.reported_world().obstacles, key=lambda shape: shape.radius)
    truth = [[1, 3], [3, 3], [7, 3], [3, 3], [4, 3.8]]
    np.testing.assert_allclose([s.center for s in told], truth, atol=0.12 if section else 1e-9)
    assert [shape.radius for shape in plant.report()] == ([0.2, 0.4, 0.25] if section else [0.25])
    np.testing.assert_allclose(plant.people(), [[7, 3]])


def test_the_report_comes_before_the_measurement_and_the_crowd_waits_at_step_0(monkeypatch):
    loop, calls = Loop(among([(0, 6, 3), (9, 15, 3)]), MissionSettings(), 0), []
    for name in ("set_world", "measure"):
        monkeypatch.setattr(loop.mission, name, lambda _, now, name=name: calls.append((name, now)))
    loop.step()
    loop.step()
    assert calls == [("set_world", 1.0), ("measure", 1.0), ("set_world", 1.1), ("measure", 1.1)]
    assert loop.plant.people().tolist() == [[6, 3]]


def test_a_crowd_leaves_the_noise_of_the_robot_as_it_was():
    plants = Plant(OPEN, 3), Plant(among([(0, 6, 3), (9, 9, 3)], start=None, tracker=Tracker()), 3)
    for plant in plants:
        plant.report()
        plant.advance()
    assert plants[0].state.tolist() == plants[1].state.tolist()


def test_the_lidar_sees_people():
    plant = Plant(among([(0, 2, 0), (9, 2, 9)], lidar=Lidar(noise=0)))
    expected = math.dist(plant.state[:2], (2, 0)) - 0.25
    assert plant.scan(1.0).ranges.min() == pytest.approx(expected, abs=1e-3)


def test_a_drawn_start_leaves_a_crossing_and_avoids_only_a_person_on_the_robot():
    on_it, beside = [(20, 0, 0), (40, 0, 0)], [(t, 0, 0.51) for t in range(0, 141, 20)]
    scenario, random = among(on_it, beside, start=None), np.random.default_rng(0)
    starts = np.array([replay(scenario, random).start for _ in range(150)])
    assert not ((starts > 20) & (starts < 40)).any()
    assert np.histogram(starts, [0, 20, 40, 60, 80])[0] == pytest.approx([50, 0, 50, 50], abs=15)
    assert starts.max() < 80


def test_a_start_that_is_never_free_is_refused(monkeypatch):
    monkeypatch.setattr("ofcs_ros.sim.crowd._MOST_DRAWS", 5)
    with pytest.raises(InputError, match=r"crowd\.start: cannot be drawn"):
        Plant(among([(0, 0, 0), (99, 0, 0)], start=None))


@pytest.mark.parametrize(
    ("walk", "speed", "clearance", "moving", "at_rest"),
    [
        ([(0, 2, 0.6), (9, 2, 0.6)], 1, 0.1, 0, 0),
        ([(0, 2, 0.4), (9, 2, 0.4)], 1, -0.1, 1, 0),
        ([(0, -3, 0.3), (6, 3, 0.3)], 0, -0.2, 0, 1),
        ([(0, -3, 0.3), (6, 3, 0.3)], 0.09, -0.2, 0, 1),
        ([(0, -3, 0.3), (6, 3, 0.3)], 0.11, -0.2, 1, 0),
        ([(0, -8.2, 0.49), (4.1, 8.2, 0.49)], 0, -0.01, 0, 1),  # only between two steps
        ([(1.2, 2, 0), (9, 2, 0)], 1, 0.2, 0, 0),  # passed before the person counts
        ([(0, 3, 0), (2.25, 3, 0)], 1, 0.25, 0, 0),  # gone before the robot is there
    ],
)
def test_contacts(walk, speed, clearance, moving, at_rest):
    crowd, random = Replay(people(walk), 0.25, 0.0), np.random.default_rng(0)
    verdict = Judge(OPEN).verdict(drive(speed), np.zeros((40, 2)), random, crowd=crowd)
    assert verdict.clearance == pytest.approx(clearance, abs=1e-3)
    assert (verdict.contacts.moving, verdict.contacts.at_rest) == (moving, at_rest)
    assert verdict.state_violated == (clearance < 0)


def test_a_corner_that_turns_into_a_person_is_a_contact_while_moving():
    model = load_scenario("jackal").robot_model
    crowd = Replay(people([(0, 0.55, 0), (9, 0.55, 0)]), 0.25, 2.0)
    states = np.array([model.at_rest(np.zeros(2), yaw) for yaw in np.linspace(0, 1.5, 11)])
    assert crowd.contacts(model, states[:1]).clearance == pytest.approx(0.3 - 0.254)
    turned = crowd.contacts(model, states)
    assert turned.clearance == pytest.approx(0.3 - math.hypot(0.254, 0.216), abs=1e-4)
    assert (turned.moving, turned.at_rest) == (1, 0)


def test_the_people_of_the_plaza_walk_pause_and_keep_off_the_pillars():
    plaza = load_scenario("plaza")
    recording, walkers = recording_of(plaza), plaza.crowd.people
    assert set(np.unique(recording.times, return_counts=True)[1]) == {walkers.count}
    assert (
        (recording.positions >= walkers.area[0]) & (recording.positions <= walkers.area[1])
    ).all()
    speeds = np.hypot(*np.diff(recording.positions, axis=0).T)[np.diff(recording.ids) == 0] / 0.4
    assert 0.8 < np.median(speeds) < 1.4
    assert speeds.max() <= 1.8
    assert 0.01 < np.mean(speeds < 0.2) < 0.2
    for pillar in plaza.world.obstacles:
        gaps = np.hypot(*(recording.positions - pillar.center).T) - pillar.radius
        assert gaps.min() > plaza.crowd.radius - 1e-6


def test_a_return_to_planning_is_counted_and_a_placed_obstacle_outlasts_the_next_report():
    loop = Loop(replace(OPEN, tracker=Tracker()), MissionSettings(replan=False), 0)
    loop.mission.set_goal(OPEN.goal, loop.now)
    loop.step()
    assert (loop.mission.counts.plans, loop.returns) == (1, 0)
    loop.place((Circle((9, 9), 0.5),))
    loop.mission.set_goal((0, 3), loop.now)
    loop.step()
    assert loop.returns == 1
    assert [shape.radius for shape in loop.mission.world_at(loop.now).obstacles] == [0.5]
