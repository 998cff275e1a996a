"""The planners that users would pick: MPC on PIQP, and MPPI from pytorch-mppi.

Both take the estimate for the truth, and keep fixed margins to the walls and to the speed limit.
Both minimise the same cost: the distance from points that run ahead along the route, the effort,
and the speed at the goal.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ofcs_ros.bench.race.course import Course, ahead, on_route
from ofcs_ros.steering.checks import Array

#: The price of a metre inside the margin, or 1 m/s over the limit; and of speed at the goal.
_PENALTY, _BRAKING = 300.0, 0.1
#: Walls that the MPC heeds at each step.
_NEAREST = 2
#: The margin in m/s for each metre of margin: the filter's error of velocity over the sensor's.
_SPEED_MARGIN = 1.2


@dataclass(frozen=True)
class Tuning:
    steps: int
    #: The speed of the points that are followed. Above the limit, the cost rewards progress.
    lead: float
    effort: float = 0.002
    #: Of MPPI only: its samples, their standard deviation in m/s^2, and its temperature.
    samples: int = 0
    spread: float = 0.0
    temperature: float = 0.0


class Mpc:
    """One QP a step, in the inputs and a slack for each step, in a corridor along the route."""

    def __init__(self, course: Course, tuning: Tuning, margin: float, seed: int) -> None:
        import piqp

        self._course, self._tuning, self._margin = course, tuning, margin
        scenario, N = course.scenario, tuning.steps
        self._limits, self._times = scenario.robot, scenario.dt * np.arange(1, N + 1)
        since = self._times[:, None] - self._times + scenario.dt / 2
        #: What the inputs add to each step's position and velocity, as (N, 2, 2 N).
        self._moves, self._speeds = (
            np.kron(scenario.dt * np.tril(effect), np.eye(2)).reshape(N, 2, -1)
            for effect in (since, np.ones((N, N)))
        )
        self._solver = piqp.DenseSolver()
        self._path: Array | None = None

    def control(self, estimate: Array) -> Array:
        tuning, N, limits = self._tuning, self._tuning.steps, self._limits
        position, velocity = estimate[:2], estimate[2:]
        coasting = position + np.outer(self._times, velocity)
        targets, there = ahead(position, tuning.lead * self._times)
        moves, speeds = self._moves.reshape(2 * N, -1), self._speeds.reshape(2 * N, -1)
        braking = _BRAKING * speeds.T * there.repeat(2)
        hessian = np.zeros((3 * N, 3 * N))
        hessian[: 2 * N, : 2 * N] = (
            moves.T @ moves + braking @ speeds + tuning.effort * np.eye(2 * N)
        )
        pull = moves.T @ (coasting - targets).ravel() + braking @ np.tile(velocity, N)
        walls, least = self._walls(position, coasting)
        rows = np.block(
            [[walls, np.tile(np.eye(N), (len(walls) // N, 1))], [speeds, np.zeros((2 * N, N))]]
        )
        # A speed that noise has pushed over the limit comes down as fast as it can.
        most = np.maximum(
            limits.max_speed - _SPEED_MARGIN * self._margin,
            np.abs(velocity) - 0.99 * limits.max_acceleration * self._times[:, None],
        )
        push = np.full(2 * N, limits.max_acceleration)
        problem = {
            "P": np.asfortranarray(2 * hessian),
            "c": np.append(2 * pull, np.full(N, _PENALTY)),
            "G": np.asfortranarray(rows),
            "h_l": np.append(least, -most - velocity),
            "h_u": np.append(np.full(len(least), np.inf), most - velocity),
            "x_l": np.append(-push, np.zeros(N)),
            "x_u": np.append(push, np.full(N, np.inf)),
        }
        (self._solver.setup if self._path is None else self._solver.update)(**problem)
        if (status := self._solver.solve()).name != "PIQP_SOLVED":
            raise RuntimeError(f"the MPC's solve ended as {status.name}")
        inputs = self._solver.result.x[: 2 * N].copy()
        self._path = coasting + self._moves @ inputs
        return inputs[:2]

    def _walls(self, position: Array, coasting: Array) -> tuple[Array, Array]:
        """Return rows on the inputs that keep both ends of each step beyond the nearest walls."""
        path = np.tile(position, (len(coasting), 1)) if self._path is None else self._path
        # Taken about the path itself, a wall's face would be a local minimum.
        middles = on_route((path + np.vstack((path[1:], path[-1]))) / 2)
        gaps, normals = self._course.clearances(middles), self._course.normals(middles)
        near = np.arange(len(path)), gaps.argsort(axis=1)[:, :_NEAREST].T
        normals, needed = normals[near], self._margin - gaps[near]
        ends = self._moves, np.vstack((0 * self._moves[:1], self._moves[:-1]))
        places = coasting, np.vstack((position, coasting[:-1]))
        rows = [np.einsum("wki,kij->wkj", normals, moves) for moves in ends]
        least = np.array([needed + (normals * (middles - each)).sum(axis=-1) for each in places])
        least[1, :, 0] = -1e3  # where it is now cannot be helped
        return np.reshape(rows, (least.size, -1)), least.ravel()


class Mppi:
    """The library rolls the samples out, and the cost is that of whole trajectories at once."""

    def __init__(self, course: Course, tuning: Tuning, margin: float, seed: int) -> None:
        import torch
        from pytorch_mppi import MPPI

        torch.set_num_threads(1)
        torch.manual_seed(seed)
        self._course, self._tuning, self._margin, self._torch = course, tuning, margin, torch
        scenario = course.scenario
        self._times, self._estimate = scenario.dt * np.arange(1, tuning.steps + 1), np.zeros(4)
        A, B = (torch.tensor(each[0].T).float() for each in (scenario.system.A, scenario.system.B))
        free = torch.zeros(tuning.samples)
        self._mppi = MPPI(
            lambda states, inputs: torch.addmm(states @ A, inputs, B),
            lambda states, inputs: free,
            nx=4,
            noise_sigma=tuning.spread**2 * torch.eye(2),
            num_samples=tuning.samples,
            horizon=tuning.steps,
            terminal_state_cost=self._cost,
            lambda_=tuning.temperature,
            u_max=torch.full((2,), scenario.robot.max_acceleration),
            U_init=torch.zeros(tuning.steps, 2),
        )

    def control(self, estimate: Array) -> Array:
        self._estimate = estimate
        with self._torch.inference_mode():
            return self._mppi.command(estimate).numpy().astype(np.float64)

    def _cost(self, states: Any, inputs: Any) -> Any:
        course, here, states = self._course, self._estimate[:2], states[0].numpy()
        places, speeds = (
            np.ascontiguousarray(states[..., :2]),
            np.ascontiguousarray(states[..., 2:]),
        )
        targets, there = ahead(here, self._tuning.lead * self._times)
        # A step is as long as a wall is thick, so the places halfway count too.
        both = np.concatenate((places, places - course.scenario.dt / 2 * speeds), axis=1)
        inside = (self._margin - course.clearances(both)).clip(0)
        over = (
            np.abs(speeds) - course.scenario.robot.max_speed + _SPEED_MARGIN * self._margin
        ).clip(0)
        cost = _total(np.square(places - targets)) + _BRAKING * _total(np.square(speeds[:, there]))
        cost += self._tuning.effort * _total(np.square(inputs[0].numpy()))
        return self._torch.from_numpy(cost + _PENALTY * (_total(inside) + _total(over))).float()


def _total(values: Array) -> Array:
    return values.reshape(len(values), -1).sum(axis=1)
