"""What the launch files rely on, as far as it runs without launch."""

import subprocess
import sys

import numpy as np
import pytest
import rclpy
import yaml
from ros_client import participant

from ofcs_ros.cli.domain import private_domain
from ofcs_ros.io.resources import config_path, shipped_scenarios
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.nodes import launching, rviz_config
from ofcs_ros.steering.checks import InputError
from ofcs_ros.viz.framing import known_corners

#: Half of the pixels that RViz 2 gave the world, in the configuration's window.
HALF_SCREEN = np.array([898, 628]) / 2
PARAMETERS = """
/**: {ros__parameters: {any: 1, frame_id: all}}
/**/planner: {ros__parameters: {ours: 1}}
/*/planner: {ros__parameters: {one_deep: 1}}
planner: {ros__parameters: {top: 1}}
left: {planner: {ros__parameters: {nested: 1, frame_id: left/odom}}}
/left/front/*: {ros__parameters: {deep: 1}}
/left/plant: {ros__parameters: {other: 1}}
"""


def first_view(capsys, *arguments):
    assert rviz_config.main(list(arguments)) == 0
    manager = yaml.safe_load(capsys.readouterr().out)["Visualization Manager"]
    camera = manager["Views"]["Current"]
    middle, half = np.array([camera["X"], camera["Y"]]), HALF_SCREEN / camera["Scale"]
    return manager, middle - half, middle + half


@pytest.mark.parametrize("name", shipped_scenarios())
def test_the_first_view_shows_the_whole_world_and_little_else(name, capsys):
    scenario = load_scenario(name)
    _, lower, upper = first_view(capsys, "--scenario", name)
    points, world = scenario.stations(), scenario.world
    if world.bounds is not None or world.map is not None:
        points = np.vstack(
            (points, known_corners(world.map) if world.bounds is None else world.bounds)
        )
    assert (lower < points).all() and (points < upper).all()
    assert (np.ptp(points, axis=0) / (upper - lower)).max() > 0.35


def test_a_far_mission_in_boundless_bounds_is_still_in_sight(tmp_path, capsys):
    scenario = yaml.safe_load(config_path("jackal.yaml").read_text())
    scenario |= {"start": {"pose": [4e5, -90, 0]}, "goal": {"pose": [4e5 + 3, -90, 0]}}
    scenario |= {"bounds": [[3e5, -1e4], [5e5, 1e4]], "obstacles": []}
    (tmp_path / "far.yaml").write_text(yaml.safe_dump(scenario))
    _, lower, upper = first_view(capsys, "--scenario", str(tmp_path / "far.yaml"))
    assert (
        (lower < (4e5, -90)).all()
        and (upper > (4e5 + 3, -90)).all()
        and np.ptp([lower, upper], axis=0).max() < 150
    )


def test_a_real_robot_is_followed_unless_its_map_is_known(capsys):
    def target(*arguments):
        manager, lower, upper = first_view(capsys, "--frame=odom", "--follow=base", *arguments)
        assert manager["Global Options"]["Fixed Frame"] == "odom"
        return manager["Views"]["Current"]["Target Frame"], round((lower + upper)[0] / 2)

    assert target("--scenario=paper") == ("base", 0)
    assert target("--scenario=paper", f"--map={config_path('maps/office.yaml')}") == (
        "<Fixed Frame>",
        7,
    )
    assert rviz_config.main(["--scenario=missing.yaml"]) == 2
    assert "missing.yaml" in capsys.readouterr().err


@pytest.mark.parametrize("namespace", ["", "left", "/left/front", "right"])
def test_a_parameter_file_is_read_as_ros_reads_it(namespace, tmp_path):
    file = tmp_path / "params.yaml"
    file.write_text(PARAMETERS)
    with private_domain() as domain, participant(domain) as context:
        node = rclpy.create_node(
            "planner",
            namespace=namespace,
            context=context,
            cli_args=["--ros-args", "--params-file", str(file)],
            automatically_declare_parameters_from_overrides=True,
        )
        theirs = {name: str(p.value) for name, p in node.get_parameters_by_prefix("").items()}
        node.destroy_node()
    for name in ("use_sim_time", "start_type_description_service"):
        del theirs[name]
    assert launching.planner_parameters(str(file), namespace) == theirs


def test_a_file_that_only_ros_takes_does_not_end_the_launch(tmp_path):
    (tmp_path / "twice.yaml").write_text(2 * "/**: {ros__parameters: {gate: 5.0}}\n")
    assert launching.planner_parameters(str(tmp_path / "twice.yaml"), "") == {}


@pytest.mark.parametrize("value", ["", "prams.yaml", "/tmp"])
def test_a_file_that_is_not_there_is_an_error(value):
    with pytest.raises(InputError, match=r"^params_file: "):
        launching.existing_file("params_file", value)


def test_it_needs_nothing_of_the_virtual_environment():
    script = "import sys, ofcs_ros.nodes.launching; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    assert b"yaml" in loaded and not {b"numba", b"scipy", b"shapely", b"rclpy"} & {*loaded.split()}
