"""The lifecycle, parameters, diagnostics and frames."""

import dataclasses
import importlib.util
import math
import time

import numpy as np
import pytest
import yaml
from action_msgs.msg import GoalStatus
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import TransformStamped
from lifecycle_msgs.msg import Transition
from nav_msgs.msg import OccupancyGrid
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from ros_checks import assert_arrives, assert_clear
from ros_client import LATCHED, Client, circle, pose
from ros_processes import NodeProcess
from ros_robots import GOAL, ROOM, SteppedRobot

from ofcs_ros.action import SteerToPose
from ofcs_ros.io.resources import config_path
from ofcs_ros.msg import ObstacleArray, Status
from ofcs_ros.nodes.settings import PlannerSettings, PlantSettings

SETTINGS = {"planner": PlannerSettings, "plant": PlantSettings}


def values(client, node, *names):
    answer = client.call(GetParameters, f"{node}/get_parameters", names=names)
    return [parameter_value_to_python(value) for value in answer.values]


def test_deactivating_stops_the_robot_and_it_stays_after_activating(fresh):
    client = fresh(wait_for_goal=False)
    robot = SteppedRobot(client)
    _, future = client.start_action(pose(*GOAL))
    robot.run_until(lambda: robot.plant.state[0] > 2)
    assert client.transition("deactivate")
    answer = client.result(future)
    assert answer.status == GoalStatus.STATUS_ABORTED
    assert answer.result.error_code == SteerToPose.Result.INACTIVE
    client.wait_until(lambda: not client.seen["policy"][-1].gain, "the policy to be withdrawn")
    robot.step(spoil=lambda _: None)
    assert robot.plant.braking
    refused = client.result(client.start_action(pose(*GOAL))[1])
    assert refused.result.error_code == SteerToPose.Result.INACTIVE

    robot.run(10, spoil=lambda _: False)
    assert client.transition("activate")
    robot.run_until(lambda: not robot.plant.braking, spoil=lambda _: None)
    robot.run(20)
    assert client.status.state == Status.IDLE and robot.speed < 0.3
    client.send_goal(*GOAL)
    robot.arrive()


def test_a_bad_scenario_or_transition_fails_and_can_be_put_right(fresh):
    client = fresh()
    client.unconfigure()
    client.set_parameters(scenario="/nowhere/room.yaml")
    assert not client.transition("configure")
    assert not client.transition("activate")
    assert client.lifecycle_state() == "unconfigured"
    client.wait_until(lambda: "/nowhere/room.yaml" in client.status.cause)
    assert fresh().lifecycle_state() == "active"


def test_a_transition_by_id_that_does_not_apply_is_refused(fresh):
    client = fresh()
    for number in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE, 0, 200):
        assert not client.transition(number=number)
        assert client.lifecycle_state() == "active"
    assert client.transition(number=Transition.TRANSITION_DEACTIVATE)


@pytest.mark.parametrize("node", SETTINGS)
def test_parameters_have_descriptions_and_ranges_and_the_file_has_the_defaults(pair, node):
    defaults = dataclasses.asdict(SETTINGS[node]())
    with Client(context=pair.context) as client:
        names = client.call(ListParameters, f"{node}/list_parameters").result.names
        answer = client.call(
            DescribeParameters, f"{node}/describe_parameters", names=list(defaults)
        )
    assert set(defaults) <= set(names)
    for described, default in zip(answer.descriptors, defaults.values(), strict=True):
        assert described.description
        ranges = [*described.floating_point_range, *described.integer_range]
        assert len(ranges) == (type(default) in (int, float))
    written = yaml.safe_load(config_path("params.yaml").read_text())[f"/**/{node}"]
    assert written["ros__parameters"].items() <= defaults.items()


def test_the_reference_lists_every_parameter_state_and_result_code():
    pages = (ROOM.parents[2] / f"docs/reference/{name}.md" for name in ("ros", "behaviour"))
    reference = "".join(page.read_text() for page in pages)
    names = [field.name for kind in SETTINGS.values() for field in dataclasses.fields(kind)]
    states = [name for name in dir(Status) if isinstance(getattr(Status, name), int)]
    for name in names + states:
        assert f"| `{name}` |" in reference
    codes = {name: getattr(SteerToPose.Result, name) for name in dir(SteerToPose.Result)}
    rows = [f"| {code} | `{name}` |" for name, code in codes.items() if isinstance(code, int)]
    assert len(rows) > 10 and all(row in reference for row in rows)


def test_setting_a_parameter_takes_any_form_of_a_number_and_gives_reasons(fresh):
    client = fresh()
    (locked,) = client.set_parameters(gate=5.0)
    assert not locked.successful and "clean up" in locked.reason
    client.unconfigure()
    results = client.set_parameters(gate=7, position_noise="1e-2", velocity_noise=5e-06, replan=0)
    assert all(result.successful for result in results)
    read = values(client, "planner", "gate", "position_noise", "velocity_noise", "replan")
    assert read == [7.0, 0.01, 5e-06, False] and isinstance(read[0], float)
    for name, value, reason in [
        ("gate", 1.0, "between"),
        ("gate", math.nan, "between"),
        ("gate", "7,5", "comma"),
        ("gate", [1.0, 2.0], "number"),
        ("solver", "mosek", "riccati"),
    ]:
        (result,) = client.set_parameters(**{name: value})
        assert not result.successful and reason in result.reason
    assert values(client, "planner", "gate") == [7.0]


def test_untidy_parameter_files_read_as_clean_ones(domain, tmp_path):
    arguments = []
    for encoding, entries in {
        "utf-8-sig": ["seed: 20.0", f'scenario: "{ROOM}"', "use_sim_time: true"],
        "utf-16": ["noise_scale: 1", "unused: []", "watchdgo: 1"],
        "latin-1": ["watchdog: 1e-2", "mixed: [1, 2.5]"],
    }.items():
        lines = ["# r\xe9glages", "/**:", "  ros__parameters:", *(f"    {e}" for e in entries)]
        file = tmp_path / f"in {encoding}.yaml"
        file.write_bytes("\r\n".join(lines).encode(encoding))
        arguments += ["--params-file", str(file)]
    plant = NodeProcess("plant", domain, arguments=arguments)
    with plant, Client(domain=domain, watch=[plant]) as client:
        read = values(client, "plant", "seed", "noise_scale", "watchdog")
    assert repr(read) == "[20, 1.0, 0.01]"
    assert "did you mean 'watchdog'" in plant.log


@pytest.mark.parametrize(
    ("node", "parameters", "words"),
    [
        ("planner", {"scenario": "/nowhere.yaml"}, "/nowhere.yaml"),
        ("plant", {"seed": 1.5}, "seed: expected a whole number"),
        ("plant", {"use_sim_time": 3}, "use_sim_time"),
        ("plant", {"speed": 2}, "speed: other than 1 needs use_sim_time"),
    ],
)
def test_a_bad_parameter_exits_2_with_its_cause(domain, node, parameters, words):
    with NodeProcess(node, domain, **parameters) as process:
        assert process.wait() == 2
    assert words in process.log and "Traceback" not in process.log


def test_diagnostics_come_each_second_while_the_clock_stands_still(robot):
    client = robot.client
    robot.set_off()
    client.seen["/diagnostics"].clear()
    began = time.monotonic()
    client.wait_until(lambda: len(client.seen["/diagnostics"]) >= 2)
    assert len(client.seen["/diagnostics"]) <= time.monotonic() - began + 2
    _, solver = client.diagnostic("planner: solver")
    assert float(solver["solve time"]) > 0 and int(solver["fallbacks"]) >= 0
    entry, health = client.diagnostic("planner: filter")
    assert entry.level == DiagnosticStatus.OK
    assert float(health["measurement age"]) < 0.15
    assert 0.3 < float(health["innovation ratio"]) < 2 and health["consistent"] == "True"


def test_what_comes_in_an_unknown_frame_is_refused_by_name(sim, pair):
    obstacles = ObstacleArray(obstacles=[circle(*GOAL, 1)])
    grid = OccupancyGrid(data=[100])
    grid.info.width, grid.info.height, grid.info.resolution = 1, 1, 10.0
    obstacles.header.frame_id, grid.header.frame_id = "lidar", "attic"
    sim.send_goal(*GOAL, frame="/map")
    sim.send("goal_pose", pose(1, 1, frame="odom"))
    sim.send("obstacles", obstacles)
    sim.send("map", grid)
    for topic, frame in [("goal_pose", "odom"), ("obstacles", "lidar"), ("map", "attic")]:
        words = f"{topic}: header.frame_id: is '{frame}', not 'map'"
        sim.wait_until(lambda words=words: words in pair.planner.log, words)
    assert_arrives(sim, *GOAL)


@pytest.mark.skipif(not importlib.util.find_spec("tf2_ros"), reason="tf2_ros is not installed")
def test_what_comes_in_a_known_frame_is_transformed(sim):
    import tf2_ros

    # In `side`, the point (x, y) is the map's (8 - y, x).
    link = TransformStamped(child_frame_id="side")
    link.header.frame_id, link.transform.translation.x = "map", 8.0
    link.transform.rotation.z = link.transform.rotation.w = math.sqrt(0.5)
    grid = OccupancyGrid(data=[0] * 40)
    grid.info.width, grid.info.height, grid.info.resolution = 5, 8, 1.0
    obstacles = ObstacleArray(obstacles=[circle(2, 4, 0.5)])
    grid.header.frame_id = obstacles.header.frame_id = "side"
    sim.record(OccupancyGrid, "planner_map", LATCHED)
    sim.send("obstacles", obstacles)  # both before their transform
    sim.send("map", grid)
    sim.wait_steps(5)
    tf2_ros.StaticTransformBroadcaster(sim.node).sendTransform(link)
    origin = sim.wait_until(lambda: sim.seen["planner_map"], "the map")[0].info.origin
    assert (origin.position.x, origin.orientation.z) == pytest.approx((8, math.sqrt(0.5)))
    sim.send_goal(2, 1, frame="side")
    assert sim.wait_for_state(Status.ARRIVED, Status.FAILED).state == Status.ARRIVED
    assert np.linalg.norm(sim.state[:2] - GOAL) < 0.3
    assert_clear(sim.trajectory(), [circle(4, 2, 0.5)])
