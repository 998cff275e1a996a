"""`ofcs demo` as a command: what it reports, how it exits, and that it leaves nothing behind."""

import contextlib
import json
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path as PathMessage
from PIL import Image, ImageColor
from ros_checks import check_arrival, check_new_goal, write_strict
from ros_client import LATCHED, Client, pose
from system_tools import (
    OFCS,
    PATIENCE,
    ROOT,
    check_demo,
    new_shell,
    run,
    session_members,
    wait_until,
)
from visualization_msgs.msg import MarkerArray

from ofcs_ros.cli.domain import private_domain
from ofcs_ros.nodes.messages.outgoing import quaternion
from ofcs_ros.viz.canvas import PURPLE, RED
from ofcs_ros.viz.shapes import tint

FAST = ("--speed", "1000")
#: Westwards, so that the yaw in the messages jumps from pi to -pi. The wall would be hit by a
#: robot that turned the long way round.
CART = """\
base: {drive: differential, delay: 0.1, lag: 0.1, localisation: [0.01, 0.01]}
robot: {footprint: [[0.7, 0.1], [-0.1, 0.1], [-0.1, -0.1], [0.7, -0.1]], max_speed: 1}
start: {pose: [0, 0, 2.9]}
goal: {pose: [-2, 0, -2.9]}
obstacles: [{polygon: [[0, 0.55], [-2, 0.55]]}]
"""
SQUARE = """\
base: {drive: holonomic}
robot: {radius: 0.25, max_speed: 1.5, max_acceleration: 2}
start: {pose: [0, 0, 0]}
goal: {pose: [4, 0, 0], tolerance: 0.2}
obstacles: [{center: [2, 9], radius: 0.2, appears_at: 1}]
tracker: {}
crowd: {walkers: 3, area: [[1, -3], [3, 3]], seed: 1}
"""


class Demo:
    """The command in a session of its own, in which whatever it leaves behind can be found."""

    def __init__(self, folder, *arguments, **variables):
        self._stdout, self._stderr = folder / "stdout", folder / "stderr"
        with self._stdout.open("w") as stdout, self._stderr.open("w") as stderr:
            self.process = subprocess.Popen(
                [OFCS, "demo", *arguments],
                cwd=folder,
                env=new_shell(**variables),
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )

    stdout = property(lambda self: self._stdout.read_text())
    stderr = property(lambda self: self._stderr.read_text())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def wait_for(self, words):
        wait_until(lambda: words in self.stderr or self.process.poll() is not None, words)
        assert words in self.stderr

    def members(self):
        return session_members(self.process.pid)

    def node(self, name):
        (number,) = (n for n, command in self.members().items() if f"nodes.{name}\0" in command)
        return number

    def assert_ends(self, status):
        assert self.process.wait(PATIENCE) == status, self.stderr
        assert not self.members()
        assert "Traceback" not in self.stderr


def test_default_mission_in_real_time_then_a_further_goal(tmp_path):
    with (
        private_domain() as domain,
        Client(domain=domain) as client,
        Demo(
            tmp_path,
            str(write_strict(tmp_path)),
            "--stay",
            "--plot",
            "run.png",
            ROS_DOMAIN_ID=domain,
        ) as demo,
    ):
        client.wait_until(lambda: client.seen["estimate"], "the nodes", PATIENCE)
        check_arrival(client)
        demo.wait_for("stay up")
        check_new_goal(client)
        os.killpg(demo.process.pid, signal.SIGINT)  # as Ctrl-C does
        demo.assert_ends(0)
    assert "m to go" in demo.stderr
    for words in ("Reached", "arrival error", "clearance", "risk bound", "solves", "solve times"):
        assert words in demo.stdout
    with Image.open(tmp_path / "run.png") as picture:
        assert len(picture.convert("RGB").getcolors(2**24)) > 100


def yaw_of(place):
    return 2 * np.arctan2(place.orientation.z, place.orientation.w)


def drawn(client, namespace):
    """Return the points of each line marker of that name, in the order heard."""
    markers = (marker for array in client.seen["markers"] for marker in array.markers)
    return [[(p.x, p.y) for p in m.points] for m in markers if m.ns == namespace and m.points]


def test_a_base_reaches_its_pose_then_a_further_one_and_can_be_put_elsewhere(tmp_path):
    (tmp_path / "cart.yaml").write_text(CART)
    arguments = ("cart.yaml", "--stay", "--json", "--plot", "run.png", "--speed", "5")
    with (
        private_domain() as domain,
        Client(domain=domain) as client,
        Demo(tmp_path, *arguments, ROS_DOMAIN_ID=domain) as demo,
    ):
        client.record(MarkerArray, "markers", LATCHED)
        client.record(PathMessage, "plan", LATCHED)
        demo.wait_for("stay up")
        report = check_demo(demo)
        assert report["arrival_error"] < 0.1
        assert report["heading_error"] == pytest.approx(abs(report["heading"] + 2.9))
        assert report["heading_error"] < 0.2

        client.wait_until(lambda: drawn(client, "estimate") and client.seen["plan"], "the view")
        client.wait_for_state(client.status.ARRIVED)
        client.seen["markers"].clear()
        goal = pose(-3.5, -1.5)
        goal.pose.orientation = quaternion(-1.57)
        client.send("goal_pose", goal)
        client.wait_until(lambda: client.status.goal_count == 2, "the goal to be taken")
        client.wait_for_state(client.status.ARRIVED)
        end = [path for path in client.seen["plan"] if path.poses][-1].poses[-1].pose
        assert np.cos(yaw_of(end) + 1.57) > np.cos(0.2)
        # A busy machine draws few pictures, and a short drive may fall between two.
        for count in range(3, 13):
            if drawn(client, "footprints"):
                break
            client.send("goal_pose", pose(-3.5, -1.5 - 4 * (count % 2)))
            client.wait_until(lambda n=count: client.status.goal_count == n, "the next goal")
            client.wait_for_state(client.status.ARRIVED)
        assert drawn(client, "footprints")
        twists = [message.twist.twist for message in client.seen["ground_truth"]]
        assert max(twist.linear.x for twist in twists) > 0.5
        assert max(twist.angular.z for twist in twists) > 0.2
        assert max(abs(twist.linear.y) for twist in twists) < 1e-9

        place = PoseWithCovarianceStamped()
        place.pose.pose = pose(5, 5).pose
        place.pose.pose.orientation = quaternion(np.pi / 2)
        client.send("initialpose", place, listener="plant")
        client.wait_until(lambda: client.state[0] > 4, "the robot in its new place")
        moved = next(m.pose.pose for m in client.seen["ground_truth"] if m.pose.pose.position.x > 4)
        assert yaw_of(moved) == pytest.approx(np.pi / 2, abs=0.05)
        there = client.wait_until(lambda: [o for o in drawn(client, "robot") if o[0][0] > 4])
        assert np.ptp(there[0], axis=0) == pytest.approx((0.2, 0.8), abs=0.1)
        os.killpg(demo.process.pid, signal.SIGINT)
        demo.assert_ends(0)
    assert (tmp_path / "run.png").exists()


def test_crosses_a_map(tmp_path):
    with Demo(tmp_path, "warehouse", "--json", *FAST) as demo:
        demo.assert_ends(0)
    report = check_demo(demo)
    assert report["solves"] > report["steps"] / 2
    assert 0 < report["solve_seconds"]["median"] <= report["solve_seconds"]["max"]
    assert {file.name for file in tmp_path.iterdir()} == {"stdout", "stderr"}


def test_hidden_obstacles_are_judged_and_what_the_lidar_saw_is_drawn(tmp_path):
    with Demo(tmp_path, "blind_corner", "--json", "--plot", "run.png", "--lockstep") as demo:
        demo.assert_ends(0)
    assert check_demo(demo)["clearance"] < 0.15  # the bounds are further than the hidden posts
    with Image.open(tmp_path / "run.png") as picture:
        # The early moment, without the panels and the legend.
        moment = picture.convert("RGB").crop((0, 0, picture.width // 2, picture.height * 2 // 3))
    counts = {colour: count for count, colour in moment.getcolors(2**24)}
    assert counts.get(ImageColor.getrgb(RED), 0) > 50  # the scan
    assert counts.get(ImageColor.getrgb(PURPLE), 0) > 20  # the route


def test_a_generated_crowd_is_crossed_and_a_seed_repeats(tmp_path):
    (tmp_path / "square.yaml").write_text(SQUARE)
    first, again = (
        json.loads(run(OFCS, "demo", "square.yaml", "--json", *more, cwd=tmp_path).stdout)
        for more in (FAST, ("--speed", "4", "--plot", "run.png"))
    )
    assert first["reached"] and first["position"] == again["position"]
    assert first["contacts_moving"] == first["contacts_at_rest"] == 0
    assert 0 < first["clearance"] < 2  # from the people, since nothing else is near
    with Image.open(tmp_path / "run.png") as picture:
        counts = {colour: count for count, colour in picture.convert("RGB").getcolors(2**24)}
    assert counts.get(tuple(round(255 * part) for part in tint(PURPLE, 0.85)), 0) > 500


def test_a_seed_repeats_in_lockstep(tmp_path):
    awkward = tmp_path / "a scenario: #1 'é'.yaml"
    awkward.write_bytes((ROOT / "config/paper.yaml").read_bytes())

    def final_position(*arguments):
        done = run(OFCS, "demo", awkward.name, "--json", *FAST, *arguments, cwd=tmp_path)
        report = json.loads(done.stdout)
        assert report["steps"] == 20  # the horizon, however late the demo heard of the arrival
        return report["position"]

    first = final_position("--seed", "7")
    assert final_position("--seed", "7") == first
    assert final_position("--seed", "8", "--animation", "run.gif") != first
    with Image.open(tmp_path / "run.gif") as animation:
        assert animation.n_frames > 10


def test_no_plan_exits_3_with_the_cause(tmp_path):
    with Demo(tmp_path, "paper_as_printed", "--json", "--plot", "run.png", *FAST) as demo:
        demo.assert_ends(3)
    report = json.loads(demo.stdout)
    assert report["reached"] is False
    assert "state_constraints[0]" in report["message"]


@pytest.mark.parametrize(
    ("arguments", "variables", "named"),
    [
        (["missing.yaml"], {}, "missing.yaml"),
        (["--seed", "-1"], {}, "--seed"),
        (["--speed", "1e9"], {}, "--speed"),
        (["--animation", "run.png"], {}, ".gif"),
        ([], {"ROS_DOMAIN_ID": "robot"}, "ROS_DOMAIN_ID"),
    ],
)
def test_bad_input_exits_2(arguments, variables, named, tmp_path):
    with Demo(tmp_path, *arguments, **variables) as demo:
        demo.assert_ends(2)
    assert named in demo.stderr


@pytest.mark.parametrize(
    ("number", "moment"), [(signal.SIGINT, "Starting"), (signal.SIGTERM, "moving")]
)
def test_a_signal_ends_the_nodes_too(number, moment, tmp_path):
    with Demo(tmp_path, "--speed", "0.1") as demo:
        demo.wait_for(moment)
        demo.process.send_signal(number)
        demo.assert_ends(128 + number)


def test_nodes_stay_on_this_machine_and_follow_a_killed_demo(tmp_path):
    with Demo(tmp_path, "--stay", ROS_AUTOMATIC_DISCOVERY_RANGE="SUBNET") as demo:
        demo.wait_for("moving")
        for name in ("planner", "plant"):
            variables = Path(f"/proc/{demo.node(name)}/environ").read_text().split("\0")
            assert "ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST" in variables
            (domain,) = (entry for entry in variables if entry.startswith("ROS_DOMAIN_ID="))
            assert domain != "ROS_DOMAIN_ID=0" and domain in demo.stderr
        demo.process.kill()
        wait_until(lambda: not demo.members(), "the nodes to end")


def test_a_node_that_dies_exits_4(tmp_path):
    with Demo(tmp_path, "--json", "--speed", "0.1") as demo:
        demo.wait_for("moving")
        os.kill(demo.node("planner"), signal.SIGKILL)
        demo.assert_ends(4)
    assert json.loads(demo.stdout)["reached"] is False
    assert "the planner was ended by signal 9" in demo.stderr
