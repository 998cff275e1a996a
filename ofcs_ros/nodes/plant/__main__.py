"""The `plant` executable."""

import sys

from ofcs_ros.nodes.process import run


def main() -> int:
    return run("ofcs_ros.nodes.plant.node", "PlantNode")


if __name__ == "__main__":
    sys.exit(main())
