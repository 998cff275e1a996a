"""A chain of convex regions around a path, and the rows that hold the robot inside it.

Between samples the robot follows the quadratic Bezier curve on p[k], p[k] + v[k] dt / 2 and
p[k + 1]. The curve lies in the hull of these three points, and each is linear in a state. So
three rows for each face keep the whole swept path clear.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ofcs_ros.planning.safety.outline_rows import outline_rows
from ofcs_ros.planning.safety.regions import fit_regions
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.jit import entry
from ofcs_ros.steering.problem import HalfSpaces, unchecked
from ofcs_ros.world import shapes
from ofcs_ros.world.obstacles import World
from ofcs_ros.world.sight import Sight
from ofcs_ros.world.tree import Tree

#: A distant uncertain obstacle counts as certain, grown by this many standard deviations. It
#: lies beyond them with a chance of 3e-18.
_CERTAIN = 9.0
#: Metres by which the estimate of a robot that stands may move.
_STILL = 0.05
#: A robot turns on the spot if its ends swing this many times as far as its middle moves.
_SWINGING = 4.0
#: In m/s, the most that a guess of when the robot meets somebody counts on.
_BRISK = 1.5
_NO_ROWS = HalfSpaces.empty(1)


@dataclass(frozen=True, eq=False)
class Corridor:
    """Faces `normal . position <= offset` that hold the robot's centre from `step` to the next.

    They are sorted by step. The offset grows by `drift` over the step, for a moving obstacle, and
    has that obstacle's `variance`. `owner` is what the face keeps out (see `shapes.name_of`).
    """

    step: Indices
    normal: Array
    offset: Array
    drift: Array
    variance: Array
    owner: Indices

    @staticmethod
    def join(*parts: Corridor) -> Corridor:
        """Return the faces of all `parts`."""
        columns = [np.concatenate(each) for each in zip(*map(_columns, parts), strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return Corridor(*(column[order] for column in columns))

    def between(self, first: int, end: int) -> Corridor:
        """Return the faces of the steps from `first` up to `end`."""
        faces = slice(*self.step.searchsorted([first, end]))
        return Corridor(*(column[faces] for column in _columns(self)))

    def select(self, faces: np.ndarray) -> Corridor:
        return Corridor(*(column[faces] for column in _columns(self)))

    def later(self, steps: int) -> Corridor:
        """Return the same faces, with step 0 renumbered as `steps`."""
        return unchecked(self, step=self.step + steps)

    def outline(self, step: int, center: Array, reach: float = 2.0) -> Array:
        """Return the corners of the region of `step`, cut to within `reach` of `center`."""
        corners = reach * np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])
        for face in range(*self.step.searchsorted([step, step + 1])):
            normal = self.normal[face]
            beyond = corners @ normal - (self.offset[face] - normal @ center[:2])
            kept = []
            for i in range(len(corners)):
                if (beyond[i - 1] > 0) != (beyond[i] > 0):
                    share = beyond[i - 1] / (beyond[i - 1] - beyond[i])
                    kept.append(corners[i - 1] + share * (corners[i] - corners[i - 1]))
                if beyond[i] <= 0:
                    kept.append(corners[i])
            corners = np.reshape(kept, (-1, 2))
        outline: Array = corners + center[:2]
        return outline


def _columns(corridor: Corridor) -> list[np.ndarray]:
    return list(vars(corridor).values())


_NONE, _NO_INDICES = np.zeros(0), np.zeros(0, np.int64)
NO_FACES = Corridor(_NO_INDICES, np.zeros((0, 2)), _NONE, _NONE, _NONE, _NO_INDICES)


class CorridorFitter:
    """A scenario's geometry, ready to have corridors fitted to it.

    `margin` is about the room that the robot's uncertainty needs. It sets how closely the faces
    follow the obstacles, and has no bearing on safety.
    """

    def __init__(self, scenario: Scenario, margin: float, world: World | None = None) -> None:
        self._robot = robot = scenario.robot_model
        world = scenario.world if world is None else world
        world = world.advanced(robot.delay) if robot.delay else world
        self._world, self.movers, self._tracker = world, shapes.movers_of(world), scenario.tracker
        if scenario.tracker is not None:
            self.movers = [_when_met(scenario, mover) for mover in self.movers]
        self.dt, self.radius, self.margin = scenario.dt, robot.outline.half_width, margin
        rows = [
            (*m.center, *(self.dt * m.shape.velocity), m.reach + _CERTAIN * m.deviation)
            for m in self.movers
        ]
        self._discs = np.reshape(rows, (-1, 5))
        self._disc_owner = np.array([mover.index for mover in self.movers], np.int64)

    @property
    def tree(self) -> Tree:
        return shapes.fixed_tree(self._world)

    def fit(self, path: Array, moving: bool = True) -> Corridor:
        """Return the regions around the states `path`, the first of which is in free space.

        Without `moving` the obstacles in motion are left out, as only a sketch may.
        """
        path = np.ascontiguousarray(self._robot.chords(path))
        steps = np.arange(len(path))
        stride = float(np.abs(path[:, 1] - path[:, 0]).max())
        tight = self.radius + 1.5 * self.margin
        sizes = (tight, tight + 6 * self.margin + 3 * stride)
        chosen = np.flatnonzero(moving | ~self._discs[:, 2:4].any(axis=1))
        faces, tags, near = self._regions(
            shapes.reported_tree(self._world), chosen, path, steps, sizes
        )
        parts = [(*tags.T, faces[:, :2], faces[:, 2], *np.zeros((2, len(faces))))]
        if (sight := self._world.sight) is not None:
            # Faces of their own, since what a scan shows has other errors than a map.
            faces, tags, _ = self._regions(sight.tree, chosen[:0], path, steps, sizes)
            variance = _scan_variances(sight, path, tags[:, 0], faces)
            parts.append((*tags.T, faces[:, :2], faces[:, 2], 0 * variance, variance))
        for index, wanted in zip(chosen, near, strict=True):
            mover = self.movers[index]
            # However far off a tracked one is, its uncertainty may have grown to reach the path.
            tracker = self._tracker if mover.shape.velocity.any() else None
            wanted = wanted | (tracker is not None)
            if not wanted.any():
                continue
            # In the obstacle's own frame it stands still, and the path is again a parabola.
            travel = self.dt * mover.shape.velocity
            relative = path - np.add.outer(steps, [0, 1])[..., None] * travel
            wider = (sizes[0] + 5 * mover.deviation, sizes[1] + 5 * mover.deviation)
            faces, tags, _ = self._regions(mover.tree, chosen[:0], relative, steps[wanted], wider)
            normal = faces[:, :2]
            drift = normal @ travel
            variance = np.maximum(((normal @ mover.shape.covariance) * normal).sum(axis=1), 0.0)
            if tracker is not None:
                variance += tracker.variance(self._robot.delay + self.dt * (tags[:, 0] + 1))
            parts.append((*tags.T, normal, faces[:, 2] + tags[:, 0] * drift, drift, variance))
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        if len(parts) > 1:
            order = np.argsort(columns[0], kind="stable")
            columns = [column[order] for column in columns]
        step, owner, normal, offset, drift, variance = columns
        offset = offset - self._robot.outline.radius
        return Corridor(step, np.ascontiguousarray(normal), offset, drift, variance, owner)

    def _regions(
        self, tree: Tree, discs: Indices, path: Array, steps: Indices, sizes: tuple[float, float]
    ) -> tuple[Array, Indices, np.ndarray]:
        scale = max(np.abs(tree.boxes[1]).max(), np.abs(path).max(), 1.0)
        far = (self._discs[discs], self._disc_owner[discs])
        return fit_regions(*tree, *far, path, steps, *sizes, 1e-10 + 1e-13 * float(scale))


def _when_met(scenario: Scenario, mover: shapes.Mover) -> shapes.Mover:
    """Return a tracked mover with the deviation that it has when the robot may first be near it."""
    robot, velocity = scenario.robot_model, mover.shape.velocity
    if scenario.tracker is None or not velocity.any():
        return mover
    start, goal = robot.position(np.array([scenario.start.mean, scenario.goal.mean]))
    shares = np.linspace(0, 1, 33)[:, None]
    times = shares * (math.dist(start, goal) / min(scenario.robot.max_speed, _BRISK) + 1)
    away = np.linalg.norm(start + shares * (goal - start) - mover.center - times * velocity, axis=1)
    variance = mover.deviation**2 + scenario.tracker.variance(times[away.argmin(), 0])
    return replace(mover, deviation=math.sqrt(variance))


def _scan_variances(sight: Sight, chords: Array, step: Indices, faces: Array) -> Array:
    """Return each face's variance. It is larger where the robot drives or swings blind."""
    middles, spans = chords.mean(axis=1), (chords[:, 1] - chords[:, 0]) @ [1, 1j]
    away = np.hypot(*(middles - sight.position).T)
    blind = ~sight.faces(middles, sight.position) & (away > _STILL)
    if len(chords) > 1:
        swing = np.abs(spans * np.gradient(np.unwrap(np.angle(spans), period=np.pi)))
        blind |= swing > _SWINGING * np.hypot(*np.gradient(middles, axis=0).T) + _STILL / 10
    if not blind.any():
        return np.full(len(faces), sight.variance)
    normal, ends = faces[:, :2], chords[step]
    gaps = faces[:, 2:] - np.einsum("ji,jki->jk", normal, ends)
    # Along a wall, the end that leads is the one that matters.
    leading = (gaps[:, 1] < gaps[:, 0] + _STILL).astype(int)
    nearest = np.arange(len(faces)), leading
    touch = ends[nearest] + normal * gaps[nearest][:, None]
    blind = blind[step] & ~sight.faces(touch, sight.sensor)
    return np.where(blind, sight.blind_variance(touch), sight.variance)


def face_rows(
    scenario: Scenario, corridor: Corridor, mean: Array | None = None, first_step: int = 0
) -> HalfSpaces:
    """Return the rows on the scenario's state that hold its swept path to `corridor`.

    A base's rows are linearised about the states `mean`, which begin at `first_step`.
    """
    model = scenario.robot_model
    if not isinstance(model, WheeledBase):
        rows = corridor_rows(corridor, 4, 0.5 * scenario.dt if model.has_velocity else 0.0)
        return unchecked(rows, normal=model.from_planar(rows.normal))
    assert mean is not None
    faces: Any = tuple(_columns(corridor))
    poses = np.ascontiguousarray(model.pose(mean))
    step, normal, offset, variance, face = outline_rows(
        faces,
        first_step,
        poses,
        model.bulge(mean),
        model.pose_errors(mean),
        (corridor.owner <= shapes.SCANNED).astype(np.int64),
        model.outline.corners,
    )
    return _named(corridor, step, normal @ model.shifts, offset, variance, face)


def corridor_rows(corridor: Corridor, states: int, lead: float) -> HalfSpaces:
    """Return the state rows. `lead` is dt / 2, or 0 if the path between samples is straight."""
    step, normal, offset, face = _rows(
        corridor.step, corridor.normal, corridor.offset, corridor.drift, corridor.variance,
        corridor.owner, states, lead,
    )  # fmt: skip
    return _named(corridor, step, normal, offset, corridor.variance[face], face)


def _named(
    corridor: Corridor, step: Indices, normal: Array, offset: Array, variance: Array, face: Indices
) -> HalfSpaces:
    owners, label = np.unique(corridor.owner, return_inverse=True)
    return unchecked(
        _NO_ROWS,
        step=step,
        normal=normal,
        offset=offset,
        variance=variance,
        label=label[face],
        names=tuple(map(shapes.name_of, owners.tolist())),
    )


@entry
def _rows(
    step: Indices,
    normal: Array,
    offset: Array,
    drift: Array,
    variance: Array,
    owner: Indices,
    states: int,
    lead: float,
) -> tuple[Indices, Array, Array, Indices]:
    """Return each row's step, normal, offset and face, in the order of the steps."""
    count = len(step)
    row_step, face = np.empty(3 * count, np.int64), np.empty(3 * count, np.int64)
    row_normal, row_offset = np.zeros((3 * count, states)), np.empty(3 * count)
    rows = first = 0
    while first < count:
        last = first
        while last < count and step[last] == step[first]:
            last += 1
        for point in range(3):
            if point == 1 and lead == 0.0:
                continue
            for f in range(first, last):
                limit = offset[f] + 0.5 * point * drift[f]
                # Along a wall, the next step's first row already holds this step's end.
                repeated, g = False, last
                while point == 2 and g < count and step[g] == step[f] + 1:
                    same = normal[g, 0] == normal[f, 0] and normal[g, 1] == normal[f, 1]
                    if same and owner[g] == owner[f] and variance[g] == variance[f]:
                        repeated = repeated or offset[g] <= limit + 1e-14 * (1.0 + abs(limit))
                    g += 1
                if repeated:
                    continue
                row_step[rows], row_offset[rows], face[rows] = step[f] + point // 2, limit, f
                for axis in range(2):
                    row_normal[rows, axis] = normal[f, axis]
                    if point == 1:
                        row_normal[rows, axis + 2] = lead * normal[f, axis]
                rows += 1
        first = last
    return row_step[:rows], row_normal[:rows], row_offset[:rows], face[:rows]
