"""Robots that live in the test, and move only when it says so.

They own `/clock`, so a busy machine slows the world down and changes nothing in it.
"""

from pathlib import Path

import numpy as np
from ros_client import BEST_EFFORT, LATCHED
from rosgraph_msgs.msg import Clock

from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.msg import Measurement, Policy, Status
from ofcs_ros.nodes.messages import incoming, outgoing
from ofcs_ros.sim.plant import Plant

ROOM = Path(__file__).resolve().with_name("room.yaml")
HOME, GOAL = (1.0, 2.0), (7.0, 2.0)


class SteppedRobot:
    """The simulated plant behind a best-effort sensor whose messages a test can spoil."""

    def __init__(self, client, time=100.0, scenario=ROOM, **options):
        self.client, self.time = client, time
        self.scenario = load_scenario(scenario)
        self.plant = Plant(self.scenario, seed=3, **options)
        self.states = [self.plant.state]
        self._clock = client.publisher(Clock, "/clock")
        self._sensor = client.publisher(Measurement, "measurement", BEST_EFFORT)
        client.record(Policy, "policy", LATCHED)
        for _ in range(1000):
            self._tick()
            self._sensor.publish(self.reading())
            if client.spin_until(self._answered, 0.1):
                break
        assert self.plant.ready, client.story()

    def reading(self):
        head = outgoing.header("map", self.time)
        return outgoing.measurement(head, self.plant.measurement(self.time))

    def send(self, message):
        self._sensor.publish(message)

    def step(self, spoil=None):
        """Move one step. `spoil` changes the measurement, or returns False to lose it."""
        solves = self.client.status.solves
        self._follow()
        self.plant.advance()
        self.states.append(self.plant.state)
        self._tick()
        message = self.reading()
        if spoil is None or spoil(message) is not False:
            self._sensor.publish(message)
        self.client.spin_until(self._answered, 0.03 if spoil else 2.0)
        # Simulated time passes slowly while the planner thinks, but it has to pass.
        self.client.spin_until(lambda: self._has_thought(solves), 0.05)

    def run(self, steps, spoil=None):
        for _ in range(steps):
            self.step(spoil)

    def run_until(self, condition, spoil=None, most=600):
        for _ in range(most):
            if condition():
                return
            self.step(spoil)
        raise AssertionError(f"not so after {most} steps\n{self.client.story()}")

    def run_to(self, state, spoil=None):
        self.run_until(lambda: self.client.status.state == state, spoil)

    def set_off(self):
        """Head for the far side of the room, and return at speed."""
        self.client.send_goal(*GOAL)
        self.run_until(lambda: self.plant.state[0] > 2)
        assert self.speed > 0.5

    def arrive(self, spoil=None, goal=GOAL):
        self.run_to(Status.ARRIVED, spoil)
        assert np.linalg.norm(self.plant.state[:2] - goal) < 0.3

    @property
    def speed(self):
        return np.linalg.norm(self.plant.state[2:])

    def _has_thought(self, solves):
        status = self.client.status
        if status.state == Status.MOVING:
            return status.solves > solves
        return status.state not in (Status.PLANNING, Status.BLOCKED)

    def _tick(self):
        self.time += self.scenario.dt
        self._clock.publish(Clock(clock=outgoing.stamp(self.time)))

    def _follow(self):
        for message in self.client.seen["policy"][-1:]:
            self.plant.receive_schedule(incoming.schedule(message, self.scenario))
        for message in self.client.seen["estimate"][-1:]:
            self.plant.receive_estimate(incoming.estimate(message, self.scenario))

    def _answered(self):
        estimates = self.client.seen["estimate"]
        if not estimates or estimates[-1].step != self.plant.step:
            return False
        self._follow()
        return self.plant.ready
