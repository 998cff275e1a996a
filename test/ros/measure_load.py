"""Feed the planner at ten times the usual rate, and watch its memory and its backlog.

    .venv/bin/python test/ros/measure_load.py [--sensor odometry] [--seconds 60]

`measurement` runs the plant at ten times real time: 100 control steps a second. `odometry` runs a
base in real time with 500 readings a second. The robot gets a new goal whenever it arrives.
"""

import argparse
import contextlib
import itertools
import os
import time

import numpy as np
from holonomic_base import HolonomicBase
from ros_client import VOLATILE, Client, pose
from ros_processes import NodeProcess
from ros_robots import HOME, ROOM

from ofcs_ros.cli.domain import keep_local, private_domain
from ofcs_ros.msg import Estimate, Measurement, Status

GOALS = [(6, 4), (1, 1), (4, 3), (7, 2)]
WINDOWS = 6


class Simulated:
    """The delay is that from sending a measurement to sending its estimate."""

    def __init__(self, stack, domain):
        both = {"scenario": ROOM, "use_sim_time": True}
        self.planner = stack.enter_context(NodeProcess("planner", domain, **both))
        plant = stack.enter_context(NodeProcess("plant", domain, speed=10, **both))
        self.client = stack.enter_context(Client(domain=domain, watch=[self.planner, plant]))
        self._sent, self._answered = {}, {}
        for kind, topic, times in (
            (Measurement, "measurement", self._sent),
            (Estimate, "estimate", self._answered),
        ):
            self.client.node.create_subscription(kind, topic, self._noting(times), VOLATILE)

    def _noting(self, times):
        def note(message, info):
            if not getattr(message, "predicted", False):
                times.setdefault(message.step, 1e-9 * info["source_timestamp"])

        return note

    def take(self):
        delays = [self._answered[k] - t for k, t in self._sent.items() if k in self._answered]
        count = len(self._sent)
        self._sent.clear()
        self._answered.clear()
        return count, delays


class Driven:
    """The delay is the age of the newest reading in the filter, from the diagnostics."""

    def __init__(self, stack, domain):
        planner = NodeProcess("planner", domain, scenario=ROOM, sensor="odometry")
        self.planner = stack.enter_context(planner)
        self.client = stack.enter_context(Client(domain=domain, watch=[planner]))
        self._base = HolonomicBase(self.client.node, HOME, yaw=1.0)
        self._time, self._count = time.time(), 0
        self.client.node.create_timer(1 / 500, self._read)

    def _read(self):
        before, self._time = self._time, time.time()
        self._base.advance(self._time - before)
        self._base.sensor.publish(self._base.reading(self._time))
        self._count += 1

    def take(self):
        count, self._count = self._count, 0
        entries = (entry for array in self.client.seen["/diagnostics"] for entry in array.status)
        pairs = (pair for entry in entries for pair in entry.values)
        return count, [float(pair.value) for pair in pairs if pair.key == "measurement age"]


def measure(source, seconds):
    client, goals = source.client, itertools.cycle(GOALS)
    client.wait_until(lambda: client.seen["estimate"], "the planner")
    source.take()
    print("| Until, s | Readings | Median delay, ms | Longest, ms | Memory, MB | Arrivals |")
    print("|---|---|---|---|---|---|")
    asked = arrivals = 0
    for window in range(1, WINDOWS + 1):
        client.seen["/diagnostics"].clear()
        end = time.monotonic() + seconds / WINDOWS
        while time.monotonic() < end:
            client.spin_until(lambda: False, 0.05)
            status = client.status
            if status.state in (Status.IDLE, Status.ARRIVED) and status.goal_count >= asked:
                asked, arrivals = status.goal_count + 1, arrivals + (status.state == Status.ARRIVED)
                client.send("goal_pose", pose(*next(goals)))
        count, delays = source.take()
        median, longest = 1e3 * np.percentile(delays, [50, 100])
        memory = source.planner.megabytes("VmRSS")
        row = f"{count} | {median:.1f} | {longest:.1f} | {memory:.1f} | {arrivals}"
        print(f"| {window * seconds / WINDOWS:g} | {row} |")
        for topic in ("status", "estimate", "ground_truth"):
            del client.seen[topic][:-1]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sensor", choices=("measurement", "odometry"), default="measurement")
    parser.add_argument("--seconds", type=float, default=60)
    arguments = parser.parse_args()
    keep_local(os.environ)
    with contextlib.ExitStack() as stack:
        kind = Simulated if arguments.sensor == "measurement" else Driven
        measure(kind(stack, stack.enter_context(private_domain())), arguments.seconds)


if __name__ == "__main__":
    main()
