"""The `rviz_config` executable: it prints config/ofcs.rviz, with a first view that suits a run.

rviz.launch.py runs it as a process, since reading a scenario needs the virtual environment.
"""

from __future__ import annotations

import argparse
import sys
from typing import Any

import numpy as np
import yaml

from ofcs_ros.io.maps import load_map
from ofcs_ros.io.resources import config_path
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.nodes.process import BAD_INPUT
from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.viz import framing

#: Metres to each side of a robot that the view follows.
_AROUND = 4.0


def configuration(view: Array, frame: str, target: str = "") -> dict[str, Any]:
    """Return a configuration that shows the corners `view`, as seen from the frame `target`."""
    whole = yaml.safe_load(config_path("ofcs.rviz").read_text(encoding="utf-8"))
    manager, pixel, (x, y) = whole["Visualization Manager"], framing.pixel_of(view), view.mean(0)
    manager["Global Options"]["Fixed Frame"] = frame
    camera = manager["Views"]["Current"]
    camera.update({"Scale": 1 / pixel, "X": float(x), "Y": float(y)})
    camera["Target Frame"] = target or "<Fixed Frame>"
    for display in manager["Displays"]:
        if "Line Width" in display:
            display["Line Width"] = 1.5 * pixel
    return whole


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frame", default="map", help="the fixed frame")
    parser.add_argument("--scenario", default="default")
    parser.add_argument("--map", help="show this map file, whatever the scenario")
    parser.add_argument("--follow", help="follow this frame, unless there is a map or bounds")
    args, target = parser.parse_args(arguments), ""
    try:
        if args.map:
            view = framing.known_corners(load_map(args.map))
        else:
            scenario = load_scenario(args.scenario)
            view = framing.screen_view(scenario)
            if args.follow and scenario.world.map is None and scenario.world.bounds is None:
                view, target = _AROUND * np.array([[-1, -1], [1, 1]]), args.follow
    except InputError as error:
        print(error, file=sys.stderr)
        return BAD_INPUT
    print(yaml.safe_dump(configuration(view, args.frame, target), sort_keys=False))
    return 0


if __name__ == "__main__":
    sys.exit(main())
