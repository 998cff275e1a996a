"""Scenario files. This module knows their keys and shapes; the data types check the values."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from ofcs_ros.io import values
from ofcs_ros.io.crowds import read_crowd, read_tracker
from ofcs_ros.io.document import FileError, Node, nearest, read_document
from ofcs_ros.io.maps import load_map
from ofcs_ros.io.resources import scenario_path, shipped_scenarios
from ofcs_ros.planning.scenario import Constraint, Scenario, base_scenario
from ofcs_ros.robots.base import Base
from ofcs_ros.robots.double_integrator import double_integrator
from ofcs_ros.robots.lidar import Lidar
from ofcs_ros.robots.limits import BASE_FIELDS, Robot
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.problem import Cost, Goal, Risk, Start, System
from ofcs_ros.world.limits import MAX_HORIZON, MAX_MOVING, MAX_OBSTACLES, MAX_STATES, MAX_VERTICES
from ofcs_ros.world.obstacles import Circle, Obstacle, Polygon, World

#: The newest format that this release reads. It reads all older ones too.
VERSION = 1

_REQUIRED = ("model", "start", "goal")
_GEOMETRY = ("robot", "bounds", "obstacles", "map", "lidar", "tracker", "crowd")
_OPTIONAL = (
    *("version", "horizon", "cost", "risk", "state_constraints", "input_constraints"),
    *_GEOMETRY,
    "unknown_is_free",
)
#: Keys that only one kind of robot has, each with what the other kind does in its place.
_ONLY_FOR_MODELS = {
    "horizon": "the planner picks the duration",
    "cost": "a base follows a short path closely",
    "state_constraints": "give obstacles, bounds and the limits under `robot`",
    "input_constraints": "give the limits under `robot`",
    "start.mean": "give pose: [x, y, yaw]",
    "start.error_covariance": "give base.localisation",
    "start.estimate_covariance": "give base.localisation",
    "goal.mean": "give pose: [x, y, yaw]",
    "goal.covariance": "give goal.tolerance",
    "goal.covariance_mode": "give goal.tolerance",
}
_ONLY_FOR_BASES = (
    *("start.pose", "goal.pose", "goal.heading_tolerance"),
    *(f"robot.{name}" for name in BASE_FIELDS),
)
_OF_ANY_GOAL = ("tolerance", "waypoints", "waypoint_tolerance")
#: Radians. A yaw of over two turns is meant in degrees.
_LARGEST_YAW = 4 * math.pi
#: Fields that the data types name differently from the file.
_KEYS = {
    **{name: f"model.{name}" for name in ("dt", *"ABGCD")},
    **{name: f"cost.{name}" for name in ("Q", "R", "reference")},
}


def load_scenario(path: str | Path) -> Scenario:
    """Read the scenario file at `path`, or the shipped scenario of that name.

    Raises `InputError` with the file, the line, the key and the cause.
    """
    root = read_document(_existing(path))
    _check_version(root)
    if root.find("base").value is not None:
        return _with_base(root)
    _refuse_base_keys(root)
    top = root.fields(_REQUIRED, (*_OPTIONAL, "base"))
    with root.checking(_KEYS):
        hurry = "horizon" in top and str(top["horizon"].value).strip().lower() == "least"
        horizon = _horizon(top["horizon"]) if "horizon" in top and not hurry else None
        n = _state_size(root)
        dt, system = _model(top["model"], n, horizon)
        if root.find("model.dt").value is None and top.keys() & _GEOMETRY:
            raise root.find("model.dt").error("is missing, and a robot's motion depends on it")
        m = system.inputs
        return Scenario(
            dt=dt,
            system=system,
            cost=_cost(root.find("cost"), n, m, horizon),
            start=_start(top["start"], n),
            goal=_goal(top["goal"], n),
            horizon=horizon,
            hurry=hurry,
            state_constraints=_constraints(root.find("state_constraints"), n),
            input_constraints=_constraints(root.find("input_constraints"), m),
            **_common(root, top),
        )


def _with_base(root: Node) -> Scenario:
    top = root.fields(("base", "start", "goal"), (*_OPTIONAL, "model"))
    if "model" in top:
        raise top["base"].error("takes the place of `model`; give only one of them")
    for key, advice in _ONLY_FOR_MODELS.items():
        if (node := root.find(key)).value:
            raise node.error(f"is for a `model`, and cannot be used with `base`; {advice}")
    for key in ("robot.max_speed", "robot.max_acceleration"):
        if (node := root.find(key)).value is not None:
            values.number(node)  # infinity stands for "left out", and would get the default
    fields = top["base"].fields(("drive",), ("dt", "delay", "lag", "slip", "drift", "localisation"))
    given: dict[str, Any] = {
        "drive": values.choice(fields.pop("drive"), ("differential", "holonomic"))
    }
    if "localisation" in fields:
        given["localisation"] = values.vector(fields.pop("localisation"), 2)
    given |= {name: values.number(entry) for name, entry in fields.items()}
    rest = {"dt": given.pop("dt")} if "dt" in given else {}
    start = top["start"].fields(("pose",))
    goal = top["goal"].fields(("pose",), ("heading_tolerance", *_OF_ANY_GOAL))
    if "heading_tolerance" in goal:
        rest["heading_tolerance"] = values.number(goal["heading_tolerance"])
    poses = [_pose(end["pose"]) for end in (start, goal)]
    with root.checking():
        return base_scenario(
            Base(**given), start=poses[0], goal=poses[1], **rest, **_common(root, top)
        )


def _refuse_base_keys(root: Node) -> None:
    root.fields(optional=(*_REQUIRED, *_OPTIONAL, "base"))  # a misspelt `base` comes first
    for key in _ONLY_FOR_BASES:
        if (node := root.find(key)).value is not None:
            raise node.error("needs a `base` section in place of `model`")


def _pose(node: Node) -> Array:
    pose = values.vector(node, 3)
    if abs(pose[2]) > _LARGEST_YAW:
        hint = f"{pose[2]:g} degrees are {math.radians(pose[2]):.4g}"
        raise node.error(f"has a yaw of over two turns; it is in radians, and {hint}")
    return pose


def _common(root: Node, top: dict[str, Node]) -> dict[str, Any]:
    """Return the fields that do not depend on the kind of robot."""
    tolerance, escape = root.find("goal.tolerance"), root.find("risk.escape")
    return {
        "risk": _risk(root.find("risk")),
        "robot": _robot(root.find("robot")),
        **_surroundings(root, top),
        **_waypoints(root.find("goal")),
        "lidar": _lidar(top["lidar"]) if "lidar" in top else None,
        "tracker": read_tracker(top["tracker"]) if "tracker" in top else None,
        "crowd": read_crowd(top["crowd"]) if "crowd" in top else None,
        "goal_tolerance": None if tolerance.value is None else values.number(tolerance),
        "escape_risk": None if escape.value is None else values.number(escape),
    }


def _waypoints(goal: Node) -> dict[str, Any]:
    points, tolerance = goal.find("waypoints"), goal.find("waypoint_tolerance")
    given = {} if tolerance.value is None else {"waypoint_tolerance": values.number(tolerance)}
    return {"waypoints": [values.vector(item, 2) for item in points.items()], **given}


def _existing(argument: str | Path) -> Path:
    path = scenario_path(argument)
    if os.sep not in str(argument) and not os.path.isfile(path) and not os.path.lexists(path):
        names = shipped_scenarios()
        guess = nearest(path.stem, names)
        hint = f"did you mean '{guess}'?" if guess else f"those are {', '.join(names)}"
        raise FileError(path, None, "", f"is neither a file nor a shipped scenario; {hint}")
    return path


def _check_version(root: Node) -> None:
    """Comes first, because a newer file's keys would otherwise be reported as misspelt."""
    if (node := root.find("version")).value is not None:
        if values.number(node) > VERSION:
            cause = f"is {node.value}, but this release reads up to {VERSION}; update ofcs_ros"
            raise node.error(cause)
        if values.whole(node) < 1:
            raise node.error(f"expected {VERSION}, got {node.value}")
    if root.find("image").value is not None and root.find("model").value is None:
        raise FileError(root.file, None, "", "is a map; name it under 'map:' in a scenario file")


def _horizon(node: Node) -> int:
    horizon = values.whole(node)
    if horizon < 1:
        raise node.error(f"must be at least 1, got {horizon}")
    if horizon > MAX_HORIZON:
        raise node.error(f"is over the limit of {MAX_HORIZON:,} steps")
    return horizon


def _state_size(root: Node) -> int:
    """Take the size that most of A, start and goal agree on, so the odd one gets the error."""
    A = root.find("model.A")
    if A.value is None:
        return 4
    while values.depth(A) > 2:
        A = A.items()[0]
    nodes = [root.find("start.mean"), root.find("goal.mean"), A]
    sizes = [len(node.value) if isinstance(node.value, list) else 1 for node in nodes]
    n = max(sizes, key=sizes.count)
    if n > MAX_STATES:
        raise nodes[sizes.index(n)].error(f"has {n} states, over the limit of {MAX_STATES}")
    return max(n, 1)


def _model(node: Node, n: int, horizon: int | None) -> tuple[float, System]:
    fields = node.fields(("G", "C", "D"), ("dt", "A", "B"))
    if ("A" in fields) != ("B" in fields):
        missing = node.find("B" if "A" in fields else "A")
        raise missing.error("is missing; give both A and B, or neither for the double integrator")
    if "A" not in fields and "dt" not in fields:
        raise node.find("dt").error("is missing")
    dt = values.number(fields["dt"]) if "dt" in fields else 1.0
    if dt <= 0:  # before it goes into A and B, whose errors would name the wrong key
        raise fields["dt"].error(f"must be positive, got {dt:g}")
    if "A" in fields:
        A = values.matrices(fields["A"], n, n, horizon)
        B = values.matrices(fields["B"], n, None, horizon)
    else:
        A, B = double_integrator(dt)
    measurements = None if horizon is None else horizon + 1
    G = values.matrices(fields["G"], n, None, horizon)
    C = values.matrices(fields["C"], None, n, measurements)
    D = values.matrices(fields["D"], C.shape[1], C.shape[1], measurements)
    with node.checking({} if "A" in fields else {"A": "dt", "B": "dt"}):
        return dt, System(A, B, G, C, D)


def _cost(node: Node, n: int, m: int, horizon: int | None) -> Cost:
    fields = node.fields(optional=("Q", "R", "reference"))
    Q = values.matrices(fields["Q"], n, n, horizon) if "Q" in fields else np.zeros((n, n))
    R = values.matrices(fields["R"], m, m, horizon) if "R" in fields else np.eye(m)
    reference = np.zeros(n)
    if (given := fields.get("reference")) is not None:
        if values.depth(given) >= 2:
            values.check_steps(given, horizon, "state")
            reference = values.array(given, (horizon, n))
        else:
            reference = values.vector(given, n)
    return Cost(Q, R, reference)


def _start(node: Node, n: int) -> Start:
    fields = node.fields(("mean", "error_covariance"), ("estimate_covariance",))
    mean = values.vector(fields["mean"], n)
    spread = fields.get("estimate_covariance")
    return Start(
        mean,
        np.zeros((n, n)) if spread is None else values.matrix(spread, n, n),
        values.matrix(fields["error_covariance"], n, n),
    )


def _goal(node: Node, n: int) -> Goal:
    fields = node.fields(("mean", "covariance"), ("covariance_mode", *_OF_ANY_GOAL))
    given: dict[str, Any] = {}
    if "covariance_mode" in fields:
        given["covariance_mode"] = values.choice(fields["covariance_mode"], ("at_most", "equal"))
    mean = values.vector(fields["mean"], n)
    return Goal(mean, values.matrix(fields["covariance"], n, n), **given)


def _risk(node: Node) -> Risk:
    given: dict[str, Any] = {}
    for name, entry in node.fields(optional=("state", "input", "allocation", "escape")).items():
        if name == "allocation":
            given[name] = values.choice(entry, ("optimal", "uniform"))
        elif name != "escape":
            given[name] = values.number(entry)
    return Risk(**given)


def _robot(node: Node) -> Robot:
    fields = node.fields(optional=("radius", "max_speed", "max_acceleration", *BASE_FIELDS))
    given: dict[str, Any] = {}
    if "footprint" in fields:
        given["footprint"] = _corners(fields.pop("footprint"))
    for name, entry in fields.items():
        given[name] = values.number(entry, infinite=name in ("max_speed", "max_acceleration"))
    return Robot(**given)


def _lidar(node: Node) -> Lidar:
    numbers, flags = ("range", "field_of_view", "beams", "noise"), ("upside_down", "zero_is_clear")
    given: dict[str, Any] = {}
    for name, entry in node.fields(optional=(*numbers, "pose", *flags, "timeout")).items():
        if name == "pose":
            given[name] = values.vector(entry, 3)
        else:
            given[name] = values.flag(entry) if name in flags else values.number(entry)
    return Lidar(**given)


def _corners(node: Node) -> Array:
    if not isinstance(node.value, list):
        quoted = isinstance(node.value, str) and node.value.lstrip().startswith("[")
        hint = "; leave out the quotes that Nav2 needs" if quoted else ""
        raise node.error(f"expected corners as [[x, y], ...], got {node.describe()}{hint}")
    return values.array(node, (None, 2))


def _constraints(node: Node, size: int) -> tuple[Constraint, ...]:
    constraints = []
    for item in node.items():
        fields = item.fields(("normal", "offset"), ("steps",))
        steps = None
        if "steps" in fields:
            values.array(fields["steps"], (2,))
            first, last = (values.whole(end) for end in fields["steps"].items())
            steps = (first, last)
        normal, offset = values.vector(fields["normal"], size), values.number(fields["offset"])
        with item.checking():
            constraints.append(Constraint(normal, offset, steps))
    return tuple(constraints)


def _surroundings(root: Node, top: dict[str, Node]) -> dict[str, Any]:
    """Return the world that the planner is told of, and the obstacles that it is not."""
    items = root.find("obstacles").items()
    if len(items) > MAX_OBSTACLES:
        raise top["obstacles"].error(f"has {len(items):,}, over the limit of {MAX_OBSTACLES:,}")
    present, later, hidden = [], [], []
    moving = 0
    for item in items:
        obstacle = _obstacle(item)
        if (moving := moving + (not obstacle.fixed)) > MAX_MOVING:
            raise item.error(f"is over the limit of {MAX_MOVING} moving or uncertain obstacles")
        entry = item.find("appears_at")
        time = 0.0 if entry.value is None else values.number(entry)
        if time < 0:
            raise entry.error(f"must not be negative, got {time:g}")
        if (flag := item.find("hidden")).value is not None and values.flag(flag):
            if time > 0:
                cause = "a hidden obstacle is there from the start; leave out one of the two"
                raise flag.error(f"cannot be combined with appears_at: {cause}")
            hidden.append(obstacle)
        elif time > 0:
            later.append((time, obstacle))
        else:
            present.append(obstacle)
    has_bounds = "bounds" in top and top["bounds"].value != []
    world = World(
        obstacles=tuple(present),
        bounds=values.array(top["bounds"], (2, 2)) if has_bounds else None,
        unknown_is_free="unknown_is_free" in top and values.flag(top["unknown_is_free"]),
        map=load_map(values.file_path(top["map"])) if "map" in top else None,
    )
    return {"world": world, "appearing": tuple(later), "hidden": tuple(hidden)}


def _obstacle(node: Node) -> Obstacle:
    shapes = ("center", "radius", "polygon")
    fields = node.fields(optional=(*shapes, "velocity", "covariance", "appears_at", "hidden"))
    motion = {}
    if "velocity" in fields:
        motion["velocity"] = values.vector(fields["velocity"], 2)
    if "covariance" in fields:
        motion["covariance"] = values.matrix(fields["covariance"], 2, 2)
    given = [name for name in shapes if name in fields]
    with node.checking():
        if given == ["polygon"]:
            if not fields["polygon"].items():
                raise fields["polygon"].error("is empty; it needs at least one vertex")
            if len(fields["polygon"].items()) > MAX_VERTICES:
                raise fields["polygon"].error(f"is over the limit of {MAX_VERTICES:,} vertices")
            return Polygon(values.array(fields["polygon"], (None, 2)), **motion)
        if given == ["center", "radius"]:
            center = values.vector(fields["center"], 2)
            return Circle(center, values.number(fields["radius"]), **motion)
    if given in (["center"], ["radius"]):
        raise node.find("radius" if given == ["center"] else "center").error("is missing")
    raise node.error("expected either 'center' and 'radius', or 'polygon'")
