"""Checks one run of the default scenario on the environment's graph, and prints its figures."""

import json

import numpy as np
from ros_checks import check_arrival, clearance
from ros_client import LATCHED, Client
from system_tools import PATIENCE

from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.msg import Policy


def main():
    scenario = load_scenario("default")
    obstacles = [*scenario.world.obstacles, *(shape for _, shape in scenario.appearing)]
    with Client() as client:
        client.record(Policy, "policy", LATCHED)
        print("listening", flush=True)
        client.wait_until(lambda: client.seen["estimate"], "the nodes", PATIENCE)
        check_arrival(client)
        figures = {
            "seconds": client.status.step * scenario.dt,
            "arrival_error": np.linalg.norm(client.state[:2] - scenario.goal.mean[:2]),
            "clearance": min(clearance(client.trajectory(), shape) for shape in obstacles),
            "policies_sent": len({estimate.policy_id for estimate in client.seen["estimate"]}),
            "policies_received": len(client.seen["policy"]),
            "risk_bound": client.status.risk_bound,
        }
    print(json.dumps({name: float(f"{value:.3g}") for name, value in figures.items()}), flush=True)


if __name__ == "__main__":
    main()
