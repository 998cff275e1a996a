"""Score the Jackal on BARN worlds in IR-SIM, with the planner node over DDS, and print a table.

python test/ros/measure_barn.py FOLDER [WORLD ...] [--runs N]

FOLDER has `world_N.yaml` and `path_lengths.csv`. The planner is told the robot and the goal, and
nothing of the world. Its odometry drifts, and its pose comes late and on motion, as AMCL's does.
The simulated clock keeps to real time and never waits for the planner. `Pace` is simulated over
real seconds: under 1, the machine was too busy for the simulator to keep up.
"""

import argparse
import csv
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml
from geometry_msgs.msg import PoseStamped
from irsim_base import TICK, IrsimBase
from ros_client import Client, pose
from ros_processes import NodeProcess

from ofcs_ros.cli.domain import private_domain
from ofcs_ros.io.resources import scenario_path
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.msg import Status
from ofcs_ros.sim.challenge import FINISHED, LIDAR, STARTED, TIME_LIMIT, score

#: Seconds of delay that the simulator makes up for. More would come as one burst of messages.
MOST_BEHIND = 0.06


class RealTimeBase(IrsimBase):
    _due = 0.0

    def tick(self):
        self._due = max(self._due, time.monotonic() - MOST_BEHIND) + TICK
        self._sense(self._advance())
        self.client.spin_until(lambda: False, max(self._due - time.monotonic(), TICK / 10))


def write_task(course, path):
    """Write all that the planner gets to know."""
    jackal = yaml.safe_load(scenario_path("jackal").read_text())
    task = {key: jackal[key] for key in ("version", "base", "robot", "risk", "start", "goal")}
    for end in ("start", "goal"):
        task[end]["pose"] = [*getattr(course, end).mean[:2].tolist(), math.pi / 2]
    keys = ("range", "field_of_view", "beams", "noise")
    path.write_text(yaml.safe_dump(task | {"lidar": {key: getattr(LIDAR, key) for key in keys}}))
    return path


def race(base, goal):
    """Return how the run ended, the seconds on the challenge's clock, and the pace."""
    client, start = base.client, base.pose[:2]
    sender = client.publisher(PoseStamped, "goal_pose")
    base.start()
    base.run_until(lambda: client.status.state == Status.IDLE)
    sender.publish(pose(*goal[:2], yaw=goal[2]))
    first, real = base.time, time.monotonic()
    began, ending = None, None
    while ending is None:
        base.tick()
        if began is None and math.dist(base.pose[:2], start) >= STARTED:
            began = base.time - TICK
        seconds = base.time - (began or first)
        if base.collided:
            ending = "contact"
        elif seconds >= TIME_LIMIT or client.status.state == Status.FAILED:
            ending = "timeout"
        elif math.dist(base.pose[:2], goal[:2]) <= FINISHED:
            ending = "success"
    return ending, seconds, (base.time - first) / (time.monotonic() - real)


def run(course, seed, verbose):
    with tempfile.TemporaryDirectory() as folder, private_domain() as domain:
        task = write_task(course, Path(folder, "task.yaml"))
        scenario = load_scenario(task)
        parameters = {"scenario": task, "sensor": "odometry_and_pose", "use_sim_time": True}
        with (
            NodeProcess("planner", domain, **parameters) as planner,
            Client(domain=domain, watch=[planner]) as client,
        ):
            base = RealTimeBase(client, scenario, course.world.obstacles, seed=seed)
            result = race(base, scenario.goal.mean[:3])
            if verbose or result[0] != "success":
                print(f"at {base.pose.round(2)}; {client.story()}", file=sys.stderr)
            return result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("worlds", nargs="*", type=int, help="by default, all that have a file")
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--verbose", action="store_true", help="show the planner's log of each run")
    arguments = parser.parse_args()
    with (arguments.folder / "path_lengths.csv").open() as file:
        lengths = {int(row["world"]): float(row["metres"]) for row in csv.DictReader(file)}
    files = {world: arguments.folder / f"world_{world}.yaml" for world in lengths}
    print("| World | Ending | Time | Score | Pace |\n" + "|---" * 5 + "|")
    scores, endings = [], []
    for world in arguments.worlds or [world for world in files if files[world].exists()]:
        for number in range(arguments.runs):
            course = load_scenario(files[world])
            ending, seconds, pace = run(course, 1000 * world + number, arguments.verbose)
            scores.append(score(seconds, lengths[world]) if ending == "success" else 0.0)
            endings.append(ending)
            row = f"| {world} | {ending} | {seconds:.1f} s | {scores[-1]:.3f} | {pace:.2f} |"
            print(row, flush=True)
    counts = ", ".join(f"{endings.count(e)} {e}" for e in ("success", "contact", "timeout"))
    print(f"\nMean score {np.mean(scores):.3f} over {len(scores)} runs: {counts}")


if __name__ == "__main__":
    main()
