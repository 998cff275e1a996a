"""Drive the shipped robots in IR-SIM, with the planner node over DDS, and print a table.

python test/ros/measure_irsim.py [--runs N] [jackal turtlebot3 mecanum WORLD.yaml ...]

A file gives the obstacles, the bounds and the two ends of a course for the Jackal, as BARN's do.
Simulated time passes no faster than real time, so each solve costs what it takes.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml
from irsim_base import TICK, IrsimBase
from ros_client import Client
from ros_processes import NodeProcess

from ofcs_ros.cli.domain import private_domain
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.msg import Status

CONFIG = Path(__file__).resolve().parents[2] / "config"


class PacedBase(IrsimBase):
    def tick(self):
        due = time.monotonic() + TICK
        super().tick()
        self.client.spin_until(lambda: False, due - time.monotonic())


def course_for_the_jackal(path, folder):
    jackal, course = (yaml.safe_load(each.read_text()) for each in (CONFIG / "jackal.yaml", path))
    for end in ("start", "goal"):
        jackal[end]["pose"] = [*course[end]["mean"][:2], math.pi / 2]
    jackal |= {key: course[key] for key in ("bounds", "obstacles")}
    (folder / path.name).write_text(yaml.safe_dump(jackal))
    return folder / path.name


def identified(bag):
    """Return the `base` section that `ofcs identify` fits to a bag."""
    command = [Path(sys.executable).with_name("ofcs"), "identify", bag, "--json"]
    done = subprocess.run(command, cwd=bag.parent, capture_output=True, check=True, text=True)
    return json.loads(done.stdout)["base"]


def drive(client, scenario, seed, folder):
    base, goal = PacedBase(client, scenario, seed=seed), scenario.goal.mean[:3]
    base.start()
    client.send_goal(*goal[:2], yaw=goal[2])
    begin = base.time
    base.run_to_the_end()
    seconds, arrived = base.time - begin, client.status.state == Status.ARRIVED
    if not arrived:
        print(client.story(), file=sys.stderr)
    base.run(1)
    fit = identified(base.write_bag(folder / f"bag_{time.time_ns()}"))
    errors = [abs(fit.get(key, math.nan) - getattr(base, key)) for key in ("delay", "lag")]
    warned = client.diagnostic("planner: base")[1]["key"] != ""
    return arrived, base.collided, warned, seconds, *base.miss(goal), max(base.speeds), *errors


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["jackal", "turtlebot3", "mecanum"])
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    print("| Case | Arrived | Contacts | Mismatch warnings | Median time | Largest miss ", end="")
    print("| Top speed | Largest error of `identify`: delay, lag |\n" + "|---" * 8 + "|")
    for case in arguments.cases:
        with tempfile.TemporaryDirectory() as name, private_domain() as domain:
            folder, rows = Path(name), []
            path = course_for_the_jackal(Path(case), folder) if case.endswith(".yaml") else case
            parameters = {"scenario": path, "sensor": "odometry_and_pose", "use_sim_time": True}
            for seed in range(arguments.runs):
                with (
                    NodeProcess("planner", domain, **parameters) as planner,
                    Client(domain=domain, watch=[planner]) as client,
                ):
                    rows.append(drive(client, load_scenario(path), seed, folder))
        rows = np.array(rows)
        arrived, contacts, warned = rows[:, :3].sum(axis=0).astype(int)
        metres, radians, speed, delay, lag = rows[:, 4:].max(axis=0)
        print(
            f"| {Path(case).stem} | {arrived} of {len(rows)} | {contacts} | {warned} "
            f"| {np.median(rows[:, 3]):.1f} s | {metres:.3f} m, {radians:.3f} rad "
            f"| {speed:.2f} m/s | {1e3 * delay:.0f} ms, {1e3 * lag:.0f} ms |",
            flush=True,
        )


if __name__ == "__main__":
    main()
