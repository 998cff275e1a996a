"""What is kept of a tracker's reports, and the certificate among them."""

from dataclasses import replace

import numpy as np
import pytest

from ofcs_ros.api import Circle, Polygon, Tracker, World, plan_scenario
from ofcs_ros.planning.safety.corridor import face_rows
from ofcs_ros.planning.safety.people import fit_to_tracks
from ofcs_ros.planning.scenario import robot_scenario
from ofcs_ros.steering.certificate import tails
from ofcs_ros.world.tracks import Tracks, predicted

TRACKER = Tracker(0.03, 0.1, 0.3)


def walker(x, y, vx, vy, radius=0.25):
    return Circle(np.array([x, y], float), radius, velocity=np.array([vx, vy], float))


def places(tracks, time):
    people = tracks.predictions(time)
    return (
        np.zeros((0, 2))
        if people is None
        else people.capsules[:, :2] + people.at(np.zeros(1))[0][0]
    )


def wander(random, count, seconds, dt=0.01):
    """Return errors of prediction, (times, count, 2), by simulating what the section describes."""
    steps = random.normal(0, 0.3 * dt**0.5, (round(seconds / dt) + 1, count, 2))
    steps[0] = random.normal(0, 0.1, (count, 2))
    travel = dt * (steps.cumsum(axis=0).cumsum(axis=0) - steps[0])
    return random.normal(0, 0.03, (count, 2)) + travel


def test_the_variance_is_that_of_a_random_walk_of_the_velocity():
    errors = wander(np.random.default_rng(0), 4000, 2.0)[::50]
    mean, covariance = predicted([walker(0, 0, 1, 2)], TRACKER).at(np.linspace(0, 2, 5))
    np.testing.assert_allclose(covariance[:, 0, 0, 0], errors.var(axis=(1, 2)), rtol=0.06)
    np.testing.assert_allclose(mean[-1, 0], [2, 4])


def test_the_tails_of_a_motion_bound_its_contacts():
    scenario, times = robot_scenario((0, 0), (2, 0), World()), np.linspace(0, 1.5, 16)
    mean, none = np.column_stack((times, 0 * times, 1 + 0 * times, 0 * times)), np.zeros((16, 4, 4))
    person = walker(2.2, 1.1, -1, -0.1)
    rows = face_rows(scenario, fit_to_tracks(scenario, predicted([person], TRACKER), mean, none))
    fine = np.linspace(0, 1.5, 151)[:, None, None]
    apart = (
        person.center
        + fine * (person.velocity - [1, 0])
        + wander(np.random.default_rng(1), 4000, 1.5)
    )
    rate = (np.linalg.norm(apart, axis=2).min(axis=0) < 0.45).mean()
    assert 0.005 < rate < tails(rows, mean, none).sum() < 30 * rate


def test_a_whole_plan_gives_a_tracked_walker_more_room_and_keeps_its_bound():
    person, mild = walker(2, 2.5, 0, -1), Tracker(0.03, 0.1, 0.0)
    scenario = robot_scenario((0, 0), (4, 0), World((person,)))
    gaps = []
    for tracker in (None, mild):
        plan = plan_scenario(replace(scenario, tracker=tracker)).result.plan
        times = 0.1 * np.arange(len(plan.mean))[:, None]
        apart = person.center + times * person.velocity - plan.mean[:, :2]
        gaps.append(np.linalg.norm(apart, axis=1).min())
    offset, drift = np.random.default_rng(2).standard_normal((2, 4000, 1, 2))
    true = np.linalg.norm(apart + 0.03 * offset + 0.1 * drift * times, axis=2)
    assert gaps[1] > gaps[0] + 0.3 and (true.min(axis=1) < 0.45).mean() < 0.01


def test_only_what_moves_is_tracked_and_a_polygon_by_its_edges():
    shelf, own = walker(5, 5, 0, 0), walker(3, 3, 1, 0)
    cart = Polygon(np.array([[0, 0], [1, 0], [0, 1.0]]), velocity=np.array([0.5, 0]))
    tracks = Tracks(TRACKER)
    assert tracks.take([own, shelf, cart, walker(9, 9, 1, 0)], {0}, 1.0) == (own, shelf)
    assert len(tracks.predictions(1.0)) == 4


def test_a_track_that_flickers_or_jumps_is_kept_for_a_moment_and_grows():
    tracks = Tracks(TRACKER)
    tracks.take([walker(0, 0, 1, 0)], set(), 1.0)
    tracks.take([], set(), 1.1)
    tracks.take([walker(0.2, 2, 1, 0)], set(), 1.2)
    np.testing.assert_allclose(places(tracks, 1.3), [[0.3, 2], [0.3, 0]])
    fresh, coasting = tracks.predictions(1.3).at(np.zeros(1))[1][0, :, 0, 0]
    assert coasting > 2 * fresh
    tracks.take([walker(0.3, 0, 1, 0), walker(0.3, 2, 1, 0)], set(), 1.3)
    assert len(places(tracks, 1.3)) == 2
    tracks.take([], set(), 2.2)
    assert tracks.predictions(2.2) is None


def test_a_silent_tracker_loses_nothing_and_is_a_fault_only_for_what_moved():
    tracks, reported = Tracks(TRACKER), [walker(0, 0, 1, 0), walker(4, 4, 0.05, 0)]
    tracks.take(reported, set(), 1.0)
    assert tracks.silence(3.5) is None and "silent" in tracks.silence(4.5)
    np.testing.assert_allclose(places(tracks, 60.0), [[59, 0], [4, 4]])
    # Another source's report brings this one's last along, moved on.
    tracks.take([shape.later(99.0) for shape in reported], set(), 100.0)
    np.testing.assert_allclose(places(tracks, 100.0), [[99, 0], [4, 4]])
    assert tracks.silence(100.0)
    tracks.take(reported[1:], set(), 101.0)
    assert tracks.silence(200.0) is None


def test_the_inside_of_a_tracked_polygon_is_not_free():
    hall = Polygon(8 * np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]]), velocity=np.array([0.1, 0]))
    people = predicted([walker(20, 4, 1, 0), hall], TRACKER)
    assert people.encloses(np.array([4, 4])) and not people.encloses(np.array([-4, 4]))


def test_with_no_section_constant_velocities_stay_in_the_world_and_noisy_ones_are_measured():
    random, steady, noisy = np.random.default_rng(3), Tracks(None), Tracks(None)
    for step in range(40):
        time, errors = 1 + 0.1 * step, random.normal(0, [0.02, 0.02, 0.07, 0.07], (8, 4))
        exact = np.array([[time, 2.0 * i, 1, 0] for i in range(8)])
        assert len(steady.take([walker(*row) for row in exact], set(), time)) == 8
        assert len(noisy.take([walker(*row) for row in exact + errors], set(), time)) == 8 * (
            step < 2
        )
    assert steady.predictions(time) is None and len(noisy.predictions(time)) == 8
    assert noisy.tracker.position_noise == pytest.approx(0.02, rel=0.25)
    assert noisy.tracker.velocity_noise == pytest.approx(0.07, rel=0.25)
