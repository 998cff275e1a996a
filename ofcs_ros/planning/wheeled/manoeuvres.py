"""From a route to sequences of poses: where to turn in place, and where to reverse."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ofcs_ros.planning.search.route import along, arc_lengths
from ofcs_ros.robots.outline import wrapped
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import Array
from ofcs_ros.world.tree import Tree, distances

#: The spacing of the poses, in metres and in radians.
_SPACING, _TURN_SPACING = 0.05, 0.08
#: Radians. A smaller change of heading at either end is made while driving.
SLIGHT_TURN = 0.5
#: A route's corners are rounded over this many seconds at full speed, or the robot's half width.
_ROUNDING_SECONDS = 0.2


def manoeuvres(
    robot: WheeledBase, route: Array, first: float, last: float | None, tree: Tree, margin: float
) -> list[Array]:
    """Return ways to drive `route`, from the heading `first` to the heading `last`, if one is set.

    Turns in place are put where the robot has `margin` to spare, as far as the route allows.
    """
    length = arc_lengths(route)[-1]
    if not length:
        start = np.array([[*route[0], first]])
        return [np.vstack((start, _turn(start[0], first if last is None else last)))]
    count = max(math.ceil(length / _SPACING), 8) + 1
    points = _rounded(robot, along(route, np.linspace(0, length, count)), length / (count - 1))
    heading = np.unwrap(np.arctan2(*np.gradient(points, axis=0).T[::-1]))
    roomy = distances(tree, points)[0] > robot.outline.reach + margin
    ways = []
    if robot.base.drive == "holonomic":
        turned = np.linspace(0, 0.0 if last is None else wrapped(last - first), count)
        ways.append(np.column_stack((points, first + turned)))
    # Each gear is a choice of direction: at the start, in the middle and at the end.
    gears = [(False, False, False)]
    if robot.command_limits[0, 0] < 0:
        facing_back = abs(wrapped(first - heading[0])) > math.pi / 2
        ending_back = last is not None and abs(wrapped(last - heading[-1])) > math.pi / 2
        gears = [(bool(facing_back and not roomy[0]), False, bool(ending_back and not roomy[-1]))]
        gears += [(True, True, True)] * bool(facing_back or ending_back)
    splits = (
        (int(roomy.argmax()), count - 1 - int(roomy[::-1].argmax()))
        if roomy.any()
        else (0, count - 1)
    )
    for gear in gears:
        parts = zip((0, *splits), (*splits, count - 1), gear, strict=True)
        stretches = [
            np.column_stack((points, heading + math.pi * reverse))[low : high + 1]
            for low, high, reverse in parts
            if low < high
        ]
        ways.append(_joined(robot, stretches, first, last))
    return ways


def _rounded(robot: WheeledBase, points: Array, spacing: float) -> Array:
    scale = max(robot.outline.half_width, _ROUNDING_SECONDS * robot.command_limits[1, 0]) / 1.5
    # Mirrored through its ends, so that those stay where they are.
    padded = np.pad(points, ((len(points) - 1,) * 2, (0, 0)), mode="reflect", reflect_type="odd")
    width = min(scale / spacing, len(points) / 5)
    return ndimage.gaussian_filter1d(padded, width, axis=0)[len(points) - 1 : 2 * len(points) - 1]


def _joined(robot: WheeledBase, stretches: list[Array], first: float, last: float | None) -> Array:
    """Return the stretches in one sequence, with the turns before, between and after them."""
    poses = np.array([[*stretches[0][0, :2], first]])
    for stretch in stretches:
        change = float(wrapped(stretch[0, 2] - poses[-1, 2]))
        stretch[:, 2] += poses[-1, 2] + change - stretch[0, 2]
        if abs(change) > SLIGHT_TURN:
            poses = np.vstack((poses, _turn(poses[-1], stretch[0, 2])))
        else:
            stretch[:, 2] -= change * _fading(robot, stretch)
        poses = np.vstack((poses, stretch[1:]))
    if last is None:
        return poses
    if abs(change := float(wrapped(last - poses[-1, 2]))) > SLIGHT_TURN:
        return np.vstack((poses, _turn(poses[-1], last)))
    poses[:, 2] += change * _fading(robot, poses[::-1])[::-1]
    return poses


def _fading(robot: WheeledBase, poses: Array) -> Array:
    """Return 1 at the first pose, falling to 0 by the last, over about the braking distance."""
    lengths, (_, speed, change) = arc_lengths(poses[:, :2]), robot.command_limits[:, 0]
    return (
        np.clip(1 - lengths / min(max(speed**2 / change, robot.outline.reach), lengths[-1]), 0, 1)
        ** 2
    )


def _turn(pose: Array, heading: float) -> Array:
    """Return the poses after `pose` of the shorter turn in place to `heading`."""
    change = float(wrapped(heading - pose[2]))
    shares = np.linspace(0, 1, max(math.ceil(abs(change) / _TURN_SPACING), 4) + 1)[1:]
    return pose + np.outer(shares, [0, 0, change])
