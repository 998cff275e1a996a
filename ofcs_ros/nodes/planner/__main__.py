"""The `planner` executable."""

import sys

from ofcs_ros.nodes.process import run


def main() -> int:
    return run("ofcs_ros.nodes.planner.node", "PlannerNode")


if __name__ == "__main__":
    sys.exit(main())
