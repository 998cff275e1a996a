"""Node processes that the tests share, since starting one costs more than most tests.

Each test gets a planner that was configured afresh through its lifecycle, and a new client.
"""

import contextlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from ros_client import VOLATILE, Client, participant, pose
from ros_processes import NodeProcess
from ros_robots import HOME, ROOM, SteppedRobot

from ofcs_ros.cli.domain import private_domain
from ofcs_ros.msg import Measurement, Status
from ofcs_ros.nodes.settings import PlannerSettings

DEFAULTS = vars(PlannerSettings(scenario=str(ROOM), wait_for_goal=True))


@pytest.fixture
def domain():
    with private_domain() as number:
        yield number


@pytest.fixture(scope="session")
def pair():
    """Planner and plant in lockstep. A client has to pass the plant's measurements on."""
    with contextlib.ExitStack() as stack:
        domain = stack.enter_context(private_domain())
        both = {"scenario": ROOM, "lockstep": True}
        planner = stack.enter_context(NodeProcess("planner", domain, autostart=False, **both))
        relayed = ["measurement:=plant_measurement"]
        plant = stack.enter_context(NodeProcess("plant", domain, remap=relayed, speed=100, **both))
        context = stack.enter_context(participant(domain))
        yield SimpleNamespace(context=context, planner=planner, plant=plant)
        assert (planner.stop(), plant.stop()) == (0, 0)
        assert "Traceback" not in planner.log + plant.log


def settles_at_home(client):
    """Carry the robot home, and start the planner afresh. Tell whether it then rests there."""
    client.unconfigure()
    home = PoseWithCovarianceStamped()
    home.pose.pose = pose(*HOME).pose
    client.send("initialpose", home, listener="plant")
    client.wait_until(lambda: np.array_equal(client.state[:2], HOME), "the robot at home")
    client.reconfigure(**DEFAULTS | {"lockstep": True})
    sensor = client.publisher(Measurement, "measurement")

    def relay(message):
        client.seen["measurement"].append(message)
        sensor.publish(message)

    client.seen["estimate"].clear()
    relaying = client.node.create_subscription(Measurement, "plant_measurement", relay, VOLATILE)
    client.wait_until(lambda: len({m.step for m in client.seen["estimate"]}) > 15, "estimates")
    if np.abs(client.state - (*HOME, 0, 0)).max() < 0.3:
        return True
    client.node.destroy_subscription(relaying)
    return False


@pytest.fixture
def sim(pair):
    """A client of `pair`, with the robot at home. The world moves only while the client waits."""
    with Client(context=pair.context, watch=[pair.planner, pair.plant]) as client:
        # The plant is shared, and a robot that was just carried home may not come to rest there.
        assert any(settles_at_home(client) for _ in range(3)), client.story()
        assert client.status.state == Status.IDLE
        del client.seen["ground_truth"][:-1]
        yield client


@pytest.fixture(scope="session")
def lone(tmp_path_factory):
    """A planner on simulated time with no plant. The word in `fault` makes its solves fail."""
    fault = tmp_path_factory.mktemp("planner") / "fault"
    fault.write_text("")
    script = Path(__file__).with_name("faulty_planner.py")
    with private_domain() as domain, pytest.MonkeyPatch.context() as patch:
        patch.setenv("OFCS_TEST_FAULT", str(fault))
        planner = NodeProcess(script, domain, autostart=False, use_sim_time=True)
        with planner, participant(domain) as context:
            yield SimpleNamespace(context=context, planner=planner, fault=fault)
            assert planner.stop() == 0
            assert "Traceback" not in planner.log


@pytest.fixture
def fresh(lone):
    """A function that configures the lone planner with some parameters, and returns its client."""
    with Client(context=lone.context, watch=[lone.planner]) as client:

        def configure(**parameters):
            client.reconfigure(**DEFAULTS | parameters)
            return client

        yield configure
        lone.fault.write_text("")
        client.unconfigure()


@pytest.fixture
def robot(fresh):
    return SteppedRobot(fresh())
