"""The code of docs/robot/first-goal.md, and a drive with its `model`."""

import re
import time

import numpy as np
from geometry_msgs.msg import Twist
from holonomic_base import HolonomicBase
from system_tools import PATIENCE, ROOT

from ofcs_ros.msg import Status


def block(language, having):
    """Return the guide's one block of code that has this text."""
    guide = (ROOT / "docs/robot/first-goal.md").read_text(encoding="utf-8")
    blocks = re.findall(rf"```{language}\n(.*?)```", guide, re.DOTALL)
    (found,) = (each for each in blocks if having in each)
    return found


def write_scenario(folder):
    path = folder / "my_robot.yaml"
    path.write_text(block("yaml", "model:"), encoding="utf-8")
    return path


def check_drive(client):
    """A turned base that is not at the scenario's start waits for a goal, goes there and stops."""
    base, last = HolonomicBase(client.node, (0.5, -0.5), yaw=2.0, frame="odom"), time.time()

    def step():
        nonlocal last
        now = time.time()
        base.advance(now - last)
        base.sensor.publish(base.reading(last := now))

    client.node.create_timer(1 / 30, step)
    client.wait_until(lambda: len(client.seen["estimate"]) > 10, "estimates", PATIENCE)
    assert client.status.state == Status.IDLE, client.story()
    assert all(command.twist == Twist() for command in base.commands), base.commands[:3]

    client.send_goal(2.0, 1.0, frame="odom")
    assert client.wait_for_state(Status.ARRIVED, Status.FAILED).state == Status.ARRIVED
    client.wait_until(lambda: np.linalg.norm(base.velocity) < 1e-3, "the base to stop")
    assert np.linalg.norm(base.position - (2.0, 1.0)) < 0.2
