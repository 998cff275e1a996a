"""How fresh RViz's picture is: `python test/ros/measure_markers.py [SCENARIO ...]`.

It runs each mission in real time, and keeps the markers as RViz would.
"""

import sys
import time

import numpy as np
import shapely
from rclpy.serialization import deserialize_message
from ros_client import LATCHED, Client
from ros_processes import NodeProcess
from visualization_msgs.msg import MarkerArray

from ofcs_ros.cli.domain import private_domain
from ofcs_ros.msg import Status


def record(scenario):
    """Return each array with its time. They are unpacked afterwards, to leave the nodes alone."""
    arrays = []
    with (
        private_domain() as domain,
        NodeProcess("planner", domain, scenario=scenario) as planner,
        NodeProcess("plant", domain, scenario=scenario) as plant,
        Client(domain=domain, watch=[planner, plant]) as client,
    ):
        client.node.create_subscription(
            MarkerArray,
            "markers",
            lambda data: arrays.append((time.monotonic(), data)),
            LATCHED,
            raw=True,
        )
        client.wait_for_state(Status.MOVING)
        arrays.clear()
        client.wait_for_state(Status.ARRIVED, Status.FAILED)
    return [(at, deserialize_message(data, MarkerArray)) for at, data in arrays]


def main(scenarios):
    print("| Scenario | Pictures a second | Longest pause, s | Robot outside its ellipse |")
    for scenario in scenarios:
        arrays, drawn, outside, robot, ellipse = record(scenario), [], [], None, None
        for at, array in arrays:
            first = {marker.ns: marker for marker in array.markers if not marker.id}
            if "robot" in first:
                robot = shapely.Point(
                    first["robot"].pose.position.x, first["robot"].pose.position.y
                )
            elif first["estimate_ellipse"].points:
                ellipse = shapely.Polygon(
                    [(p.x, p.y) for p in first["estimate_ellipse"].points[::2]]
                )
                drawn.append(at)
            outside.append(bool(robot and ellipse and not ellipse.contains(robot)))
        share = np.average(outside[:-1], weights=np.diff([at for at, _ in arrays]))
        rate = (len(drawn) - 1) / (drawn[-1] - drawn[0])
        print(f"| {scenario} | {rate:.1f} | {np.diff(drawn).max():.2f} | {share:.0%} |")


if __name__ == "__main__":
    main(sys.argv[1:] or ["default", "warehouse", "office", "plaza"])
