"""Closed loops among walkers whom a noisy tracker reports."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ofcs_ros.api import (
    Base,
    Circle,
    Lidar,
    Polygon,
    Robot,
    System,
    Tracker,
    World,
    base_scenario,
    load_scenario,
)
from ofcs_ros.mission.events import MissionSettings, State
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.planning.scenario import robot_scenario
from ofcs_ros.sim.loop import Loop

KINDS = ("model", "holonomic", "differential")
DISC = Robot(0.3, 1.5, 2.0)


def box(x0, y0, x1, y1):
    return Polygon(np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]], float))


def robot(kind, goal=6.0, fixed=(), tracker=Tracker()):  # noqa: B008
    world = World(tuple(fixed))
    if kind == "model":
        return replace(robot_scenario((0, 0), (goal, 0), world), robot=DISC, tracker=tracker)
    base, limits = Base("holonomic", 0.1, 0.15), DISC
    if kind == "differential":
        base, limits = (jackal := load_scenario("jackal")).base, jackal.robot
    return base_scenario(base, limits, (0, 0, 0), (goal, 0, 0), world=world, tracker=tracker)


class Street(Loop):
    """`people` are rows (x, y, vx, vy). They may be changed at any time."""

    def __init__(self, scenario, people=(), solve_time=0.05, noise=(0.03, 0.1), **settings):
        super().__init__(
            scenario, MissionSettings(replan=False, **settings), 0, solve_time=solve_time
        )
        self.people, self.noise = np.array(people, float).reshape(-1, 4), np.repeat(noise, 2)
        self.random, self.least, self.states, self.risks = (
            np.random.default_rng(1),
            math.inf,
            [],
            [],
        )
        self.plant.reported_world, self._reports = self._reported, True
        self.mission.set_goal(scenario.goal, self.now)

    def _circles(self, rows):
        return tuple(Circle(row[:2], 0.25, velocity=row[2:]) for row in rows)

    def _reported(self):
        rows = self.people + self.noise * self.random.standard_normal(self.people.shape)
        return World((*self.scenario.world.obstacles, *self._circles(rows)))

    def tick(self):
        truth = World((*self.scenario.true_world().obstacles, *self._circles(self.people)))
        if self.plant.lidar:
            self.plant.lidar.world = truth.advanced(-self.plant.step * self.scenario.dt)
        self.states.append(before := self.plant.state)
        if self.step() is not None:
            path = np.array([before, self.plant.state])
            self.least = min(self.least, clearance(self.scenario, path, truth)[0])
            self.people[:, :2] += self.scenario.dt * self.people[:, 2:]
        self.risks.append(self.mission.status().remaining_risk)

    def run(self, seconds):
        for _ in range(round(seconds / self.scenario.dt)):
            self.tick()

    def until(self, state, seconds=20):
        end = self.now + seconds
        while self.mission.state is not state:
            assert self.now < end and self.mission.state is not State.FAILED, self.mission.status()
            self.tick()
        assert self.least > 0
        return self

    @property
    def path(self):
        return np.array(self.states)[:, :2]


@pytest.mark.parametrize("kind", KINDS)
def test_it_passes_somebody_head_on_without_changing_sides(kind):
    street = Street(robot(kind), [(6.5, 0, -1.2, 0)]).until(State.ARRIVED, 10)
    aside = street.path[:, 1]
    assert np.abs(aside).max() > 0.6 and min(aside.max(), -aside.min()) < 0.15
    assert street.least > 0.15 and street.returns == 0
    assert street.mission.risk_bound == pytest.approx(0.01)


@pytest.mark.parametrize(("tracker", "solve_time"), [(Tracker(), 1.2), (None, 0.05)])
def test_eight_crossing_walkers_do_not_send_it_back_to_planning(tracker, solve_time):
    people = [(1.5 + 0.8 * i, (2 + 0.7 * i) * (-1) ** i, 0, -((-1) ** i)) for i in range(8)]
    street = Street(robot("model", 9, tracker=tracker), people, solve_time).until(State.ARRIVED)
    assert street.returns <= 2


@pytest.mark.parametrize("kind", ["model", "differential"])
def test_noisy_reports_of_standing_things_do_not_stall_a_slow_robot(kind):
    scenario = replace(load_scenario("turtlebot3"), world=World())
    scenario = base_scenario(scenario.base, scenario.robot, (0, 0, 0), (2.5, 0, 0))
    if kind == "model":
        scenario = replace(robot_scenario((0, 0), (2.5, 0), World()), robot=Robot(0.2, 0.5, 1.0))
    people = [(1.2, 0.1, 0, 0), (2.0, -1.2, 0, 0)]
    exact, noisy = (
        Street(scenario, people, noise=n).until(State.ARRIVED, 30) for n in ((0, 0), (0.03, 0.05))
    )
    assert len(noisy.states) < 1.35 * len(exact.states)


@pytest.mark.parametrize("kind", KINDS)
def test_at_its_goal_it_makes_way_and_comes_back(kind):
    street = Street(robot(kind, 0.5)).until(State.ARRIVED)
    street.people = np.array([[0.5, 3.5, 0, -1.0]])
    street.run(8.5)
    assert street.least > 0.05 and street.mission.state is State.ARRIVED
    assert math.dist(street.plant.state[:2], (0.5, 0)) < 0.3


@pytest.mark.parametrize("idle", [True, False])
def test_it_stays_put_when_idle_or_told_not_to_make_way(idle):
    street = Street(robot("holonomic", 0.5), make_way=idle).until(State.ARRIVED)
    if idle:
        street.mission.set_goal((3, 0, 0), street.now)
        street.mission.cancel(street.now)
    street.people, before = np.array([[0.5, 2.5, 0, -1.0]]), street.plant.state[:2]
    street.run(3)
    assert math.dist(street.plant.state[:2], before) < 0.02 and max(street.risks) > 0.5


def test_somebody_in_the_only_door_blocks_it_until_they_leave():
    walls = [
        box(2, 0.6, 2.2, 3),
        box(2, -3, 2.2, -0.6),
        box(-1.1, -3, -1, 3),
        box(-1, 2.9, 2, 3),
        box(-1, -3, 2, -2.9),
    ]
    street = Street(robot("model", 4, walls), [(2.1, 0, 0, 0)]).until(State.BLOCKED, 9)
    street.people[0, 2:] = 0.8, 0.8 * 0.3
    street.until(State.ARRIVED, 12)


def test_somebody_who_stays_in_one_door_sends_it_through_another():
    walls = [box(2, 0.6, 2.2, 3), box(2, -7, 2.2, -0.6), box(2, 4.2, 2.2, 7)]
    street = Street(robot("model", 4, walls), [(2.1, 0, 0, 0)]).until(State.ARRIVED, 25)
    assert street.path[:, 1].max() > 3


def test_with_no_way_out_it_says_so_and_the_bound_shows_it():
    aisle = [box(-3, 0.55, 9, 0.7), box(-3, -0.7, 9, -0.55), box(-0.9, -0.55, -0.8, 0.55)]
    street, said = Street(robot("model", 6, aisle), [(5, 0, -1.0, 0)]), ""
    for _ in range(60):
        street.tick()
        said += street.mission.status().message
    assert street.least < 0 and street.mission.risk_bound == 1
    assert "no motion is certified" in said
    assert clearance(street.scenario, np.array(street.states)).min() > 0


def test_a_lidar_does_not_take_a_tracked_walker_for_a_wall():
    scenario = replace(
        robot("differential"), lidar=Lidar(), hidden=(Circle(np.array([4.5, 0.2]), 0.3),)
    )
    street = Street(scenario, [(2.5, 2.2, 0, -1.0), (6, -0.9, -1.0, 0)]).until(State.ARRIVED, 14)
    assert street.mission.risk_bound < 0.05


def test_any_other_linear_robot_brakes_for_people():
    scenario = robot("model", 5)
    system = scenario.system
    dragged = System(
        system.A[0] * [1, 1, 0.99, 0.99], system.B[0], system.G[0], system.C[0], system.D[0]
    )
    Street(replace(scenario, system=dragged), [(2.5, 2.8, 0, -1.0)]).until(State.ARRIVED)


def test_a_tracker_that_loses_a_walker_stops_the_robot_until_it_reports_again():
    street = Street(robot("model", 9), [(12, 3, -1, 0)])
    street.run(0.5)
    street._reports = False
    street.until(State.NO_DATA, 3.2)
    street.run(2)
    assert "tracker" in street.mission.status().message and abs(street.plant.state[2]) < 0.1
    street._reports = True
    street.until(State.ARRIVED)


def test_somebody_who_turns_up_within_the_dead_time_counts():
    street = Street(
        replace(robot("holonomic", 9), base=Base("holonomic", 0.5, 0.1)), [(9, 5, 0.5, 0)]
    )
    street.run(3)
    street.people = np.array([[street.plant.state[0] - 0.1, 0, 0.01, 0]])
    street.run(1.5)
    assert street.least < 0 and street.mission.risk_bound == 1


def test_somebody_who_stays_beside_the_goal_ends_it_by_the_timeout():
    street = Street(robot("holonomic", 2), [(2, 0.62, 0, 0)], blocked_timeout=1.0)
    with pytest.raises(AssertionError, match="FAILED"):
        street.until(State.ARRIVED, 12)


def test_a_restart_in_mid_dodge_is_survived():
    street = Street(robot("model"), [(6.5, 0, -1.2, 0)])
    street.run(2)
    street.plant.step = 0
    street.until(State.ARRIVED)


def test_a_guide_to_an_earlier_goal_is_not_followed():
    street = Street(robot("model", 9), [(5, 6, 0.5, 0)])
    street.run(0.5)
    street.people = street.people[:0]
    street.run(1.2)
    street.mission.set_goal((0, -7), street.now)
    street.run(2.5)
    street.people = np.array([[*(street.plant.state[:2] + 3 * street.plant.state[2:]), 0.01, 0]])
    street.run(3)
    assert street.path[:, 0].max() < 3.5
    street.until(State.ARRIVED)
