"""A differential or holonomic base: its nonlinear model, linearised along a motion.

`kinematics` has the state. Dead time needs no more states: step k's state is the one that the
robot will have `delay` seconds after that step, when the commands before it have taken effect.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator

import numpy as np

from ofcs_ros.robots import kinematics
from ofcs_ros.robots.base import Base
from ofcs_ros.robots.command_limits import command_limits, limits_on_commands
from ofcs_ros.robots.limits import ALL, Robot
from ofcs_ros.robots.model import Limit, Linearisation, Stop, VelocityDriven
from ofcs_ros.robots.outline import placed, wrapped
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.kalman import Belief
from ofcs_ros.steering.plan import Policy
from ofcs_ros.steering.problem import Cost, System, unchecked

#: Slip lasts. It moves the pose as much as a random walk that matches it after this many seconds.
_SLIP_SECONDS = 0.7
#: What driving adds to the slip sideways, as a share, and in yaw, in radians a metre.
_SKID, _VEER = 0.2, 0.3
#: Some noise, whatever is stated, keeps the filter listening.
_LEAST_SLIP = 0.002
#: The share of the localiser's variance by which its error changes from one scan to the next.
_WANDERED = 0.25
#: Errors that cost as much as using `_EFFORT` of an acceleration limit: in metres, and in radians.
_POSITION_ERROR, _HEADING_ERROR, _EFFORT = 0.05, 0.15, 0.25
#: In the last seconds the position is held this many times closer: at rest, a differential drive
#: can no longer correct it sideways.
_CLOSING_SECONDS, _CLOSING = 1.0, 8.0
#: And so is the heading, once the robot is too slow for steering to move it.
_ALIGNING_SECONDS, _ALIGNING = 0.4, 15.0
#: A gentle stop takes this share of the limits, and corrects the command within these seconds.
_GENTLE, _CORRECTION_SECONDS = 0.7, 0.4
#: The share of the limits that a dodge takes. A plan can still take over from it.
_DODGING = np.array([[0.9], [0.9], [ALL]])
#: Lags after which a base has all but stopped.
_SETTLING_LAGS = 4
#: In m/s at the outline, a speed that counts as standing.
_STANDING = 0.02
#: Metres. A smaller robot's turning counts as if it were this large.
_LEAST_REACH = 0.1
#: A creep takes the direction of the first command that has this share of the largest.
_CREEP_AIM = 0.3
_NO_COST = object.__new__(Cost)


class WheeledBase(VelocityDriven):
    has_position = has_velocity = has_heading = saturates = True

    def __init__(self, limits: Robot, dt: float, base: Base) -> None:
        super().__init__(limits, dt)
        self.base, self.delay, self.settling = base, base.delay, _SETTLING_LAGS * base.lag
        self.coasting = self.settling / 2
        #: Which of cmd_vel's (forward, left, turn) the base has.
        self._axes = [0, 1, 2] if base.drive == "holonomic" else [0, 2]
        m = self.axes = len(self._axes)
        self._v, self._c, self.states = slice(3, 3 + m), slice(3 + m, None), 3 + 2 * m
        #: For each axis: the least command, the most, and the most change in a second.
        self.command_limits = command_limits(limits).take(self._axes, axis=1)
        #: Metres a second at the outline, for a unit on each axis.
        self._leverage = np.array([1.0, 1.0, max(self.outline.reach, _LEAST_REACH)])[self._axes]
        self._sensor_noise = np.array(base.localisation)[[0, 0, 1]]
        self.localiser_error = np.diag(self._sensor_noise**2)
        self.driven: float | None = None
        slip, walk = max(base.slip, _LEAST_SLIP), math.sqrt(_SLIP_SECONDS * dt)
        # An error of the localiser's heading looks like a skid.
        skid = math.hypot(_SKID * slip, base.localisation[1])
        fresh = -math.expm1(-2 * dt / base.lag) if base.lag else 1.0
        self._noise_factors = (walk * slip, walk * skid, _VEER, slip * math.sqrt(fresh))
        self.steps_behind = round(base.delay / dt)
        self.position_error = base.localisation[0]
        self.shifts = np.eye(3, self.states)
        #: The rows that read the velocity: (forward, turn), or (forward, left, turn).
        self.twist_rows = np.eye(self.states)[self._v]
        self._state_limits, self._input_limits = limits_on_commands(self.command_limits, self._axes)

    @property
    def system(self) -> System:
        """The model at rest. The scenario's own sensor reads the pose."""
        _, A, B = kinematics.transition(
            np.zeros(self.states), np.zeros(self.axes), self.dt, self.base.lag
        )
        return System(
            A, B, self._noise(np.zeros((1, self.states))), self.shifts, np.diag(self._sensor_noise)
        )

    def tracking_cost(self, horizon: int) -> Cost:
        """Return the cost of straying from a reference path. It rises towards the path's end."""
        weights = np.zeros((horizon, self.states))
        weights[:, :3] = np.array([_POSITION_ERROR, _POSITION_ERROR, _HEADING_ERROR]) ** -2.0
        weights[-math.ceil(_CLOSING_SECONDS / self.dt) :, :2] *= _CLOSING**2
        weights[-math.ceil(_ALIGNING_SECONDS / self.dt) :, 2] *= _ALIGNING**2
        R = np.diag((_EFFORT * self.command_limits[2]) ** -2.0)
        Q = weights[:, None] * np.eye(self.states)
        return unchecked(_NO_COST, Q=Q, R=R[None], reference=np.zeros((1, self.states)))

    def localised(self, stated: Array, driven: float | None) -> WheeledBase:
        """Return this robot under a localiser that states the error covariance `stated`.

        With odometry alone, `driven` is the distance over which that has drifted so far.
        """
        robot, least = copy.copy(self), self._sensor_noise
        values, vectors = np.linalg.eigh(stated / least / least[:, None])
        robot.localiser_error = (
            (vectors * np.maximum(values, 1.0)) @ vectors.T * least * least[:, None]
        )
        robot.driven = driven
        robot.position_error = math.sqrt(robot.localiser_error.diagonal()[:2].max())
        return robot

    # What a state means

    def planar(self, array: Array, axes: int = 1) -> Array:
        if axes == 1:
            return np.concatenate((self.position(array), self.velocity(array)), axis=-1)
        # The velocity's spread turns with the heading, which a covariance alone does not tell.
        padded = np.zeros((*array.shape[:-2], 4, 4))
        padded[..., :2, :2] = array[..., :2, :2]
        return padded

    def from_planar(self, motion: Array) -> Array:
        poses = np.zeros((*motion.shape[:-1], 3))
        poses[..., :2] = motion[..., :2]
        return self.from_twist(poses, np.concatenate((motion[..., 2:], poses[..., 2:]), axis=-1))

    def from_twist(self, poses: Array, twists: Array) -> Array:
        """Return the states with these poses, that keep these (forward, left, turn) velocities."""
        return np.concatenate((poses, *[twists[..., self._axes]] * 2), axis=-1)

    def position(self, states: Array) -> Array:
        return states[..., :2]

    def pose(self, states: Array) -> Array:
        return states[..., :3]

    def twist(self, states: Array) -> Array:
        return self.cmd_vel(states[..., self._v])

    def velocity(self, states: Array) -> Array:
        forward, left = states[..., 3], states[..., 4] * (self.axes == 3)
        velocity = (forward + 1j * left) * np.exp(1j * states[..., 2])
        return np.stack((velocity.real, velocity.imag), axis=-1)

    def position_covariance(self, covariances: Array) -> Array:
        return covariances[..., :2, :2]

    def at_rest(self, position: Array, heading: float = 0.0) -> Array:
        return np.concatenate((position, [heading], np.zeros(2 * self.axes)))

    def difference(self, state: Array, other: Array) -> Array:
        difference = state - other
        difference[..., 2] = wrapped(difference[..., 2])
        return difference

    def stands(self, state: Array) -> bool:
        idle = np.abs(state[self._c]).max() < 1e-9
        return bool(idle and np.abs(state[self._v] * self._leverage).max() < _STANDING)

    # Motion

    def step(self, system: System, state: Array, control: Array) -> Array:
        return kinematics.transition(state, self.saturated(state, control), self.dt, self.base.lag)[
            0
        ]

    def saturated(self, state: Array, control: Array) -> Array:
        command = state[self._c]
        return (self.limited(command, command + self.dt * control) - command) / self.dt

    def predict(self, belief: Belief, system: System, control: Array, share: float = 1.0) -> Belief:
        return self.predict_with_slip(belief, control, share, belief.mean)

    def predict_with_slip(self, belief: Belief, control: Array, share: float, at: Array) -> Belief:
        """Like `predict`, with the noise that the robot has in the state `at`."""
        mean, A, _ = kinematics.transition(belief.mean, control, share * self.dt, self.base.lag)
        G = self._noise(at[None])[0]
        return Belief(mean, A @ belief.covariance @ A.T + share * G @ G.T)

    def unforeseen(self, state: Array, seconds: float) -> Array:
        """Return the covariance that an unknown acceleration, as large as the limit, adds."""
        rates, speeds = self.effects(state)
        G = (speeds + seconds / 2 * rates) * self.command_limits[2] * math.sqrt(seconds * self.dt)
        return G @ G.T

    def linearise(self, system: System, start: Array, policy: Policy) -> Linearisation:
        centre, feedforward, gain = map(
            np.ascontiguousarray, (policy.mean, policy.feedforward, policy.gain)
        )
        limits = self.command_limits * [[1.0], [1.0], [ALL]]
        mean, control, A, B = kinematics.rollout(
            np.array(start), centre, feedforward, gain, limits, self.dt, self.base.lag
        )
        # The sensor sees the pose of `delay` ago, from which a heading error has since swung.
        C = np.tile(self.shifts, (len(mean), 1, 1))
        C[:, :2, 2] = self.delay * self.velocity(mean)[:, ::-1] * [1.0, -1.0]
        # Slip, too, comes to light that much later. Until then it is part of `pose_error`.
        G = self._noise(mean[np.maximum(np.arange(len(A)) - self.steps_behind, 0)])
        return Linearisation(unchecked(system, A=A, B=B, G=G, C=C), mean, control)

    def pose_error(self, states: Array) -> Array:
        return self.pose_errors(states)[0]

    def pose_errors(self, states: Array) -> Array:
        """Return the covariance of the true pose about each of `states`, which feedback never sees.

        It is the slip during the dead time, and the localiser's lasting error. The first stack is
        against the map. The second is against a recent scan, which that same error has placed.
        """
        G = self._noise(states)[:, :3]
        each, steps, behind = G @ G.transpose(0, 2, 1), np.arange(len(G)), self.delay / self.dt
        slip = np.zeros((len(G), 3, 3))
        for back in range(math.ceil(behind)):
            slip += min(behind - back, 1.0) * each[np.maximum(steps - 1 - back, 0)]
        errors = np.array(
            [slip + self.localiser_error, slip + _WANDERED * np.diag(self._sensor_noise**2)]
        )
        if self.driven is not None:
            moves = np.linalg.norm(np.diff(states[:, :2], axis=0, prepend=states[:1, :2]), axis=1)
            drift = self.base.drift * (self.driven + np.cumsum(moves))
            errors[0][:, [0, 1], [0, 1]] += drift[:, None] ** 2
        return errors

    def bulge(self, states: Array) -> Array:
        """Return how far the outline strays from its chords, in the steps at each state."""
        twist = self.twist(states)
        speed, turn = np.hypot(twist[:, 0], twist[:, 1]), np.abs(twist[:, 2])
        reach = self.outline.reach - self.outline.radius
        change = np.abs(np.diff(twist, axis=0, prepend=twist[:1], append=twist[-1:])) @ [
            1,
            1,
            reach,
        ]
        acceleration = np.maximum(change[1:], change[:-1]) / self.dt + turn * (speed + reach * turn)
        return acceleration * self.dt**2 / 8

    def swept(self, states: Array) -> Array:
        start = self.position(states[:-1])
        middle = start + 0.5 * self.dt * self.velocity(states[:-1])
        return np.stack((start, middle, self.position(states[1:])), axis=1)

    def chords(self, states: Array) -> Array:
        spines = placed(self.outline.spine, self.pose(states))
        chords = np.stack((spines[:-1, 0], spines[1:, 1]), axis=1)
        backwards = self.twist(states[:-1] + states[1:])[:, 0] < 0
        chords[backwards] = np.stack((spines[:-1, 1], spines[1:, 0]), axis=1)[backwards]
        return chords

    def input_map(self, system: System) -> None:
        return None

    # Limits

    def state_limits(self) -> list[Limit]:
        return self._state_limits

    def input_limits(self) -> list[Limit]:
        return self._input_limits

    # Braking

    def stops(self, system: System, state: Array, path: Policy | None) -> Iterator[Stop]:
        """Brake gently, then as hard as the limits allow: along `path`, and on the present arc."""
        command, change = state[self._c], self.command_limits[2] * self.dt
        for share, correction in ((_GENTLE, min(1 / _CORRECTION_SECONDS, 1 / self.dt)), (ALL, 0.0)):
            steps = math.ceil(np.abs(command / (share * change)).max() - 1e-9)
            if path is not None and steps > 1:
                planned = path.mean[:, self._c]
                yield self._at_commands(
                    state, self._slowing(planned, command, share * change), correction
                )
            left = 1 - np.arange(steps + 1) / max(np.abs(command / (share * change)).max(), 1e-300)
            yield self._at_commands(state, np.maximum(left, 0.0)[:, None] * command, correction)

    def _slowing(self, planned: Array, command: Array, change: Array) -> Array:
        """Return commands that keep to the path of the `planned` ones, ever more slowly."""
        commands, rate, place = [command], 1.0, 0.0
        knots, shares = np.arange(len(planned)), np.linspace(0, 1, 33)
        while rate > 0 and place < knots[-1]:
            rates = rate * shares
            places = place + (rate + rates) / 2
            wanted = np.column_stack([rates * np.interp(places, knots, axis) for axis in planned.T])
            needed = (np.abs(wanted - commands[-1]) / change).max(axis=1)
            # Where the path's own bends take all of a limit, slowing down comes first.
            best = int(np.argmax(needed <= max(1.0, needed.min())))
            rate, place = rates[min(best, len(shares) - 2)], places[best]
            commands.append(commands[-1] + np.clip(wanted[best] - commands[-1], -change, change))
            rate *= len(commands) < 3 * np.abs(self.command_limits[1] / change).max() + 3
        while commands[-1].any():
            commands.append(commands[-1] - np.clip(commands[-1], -change, change))
        return np.array(commands)

    def _at_commands(self, state: Array, commands: Array, correction: float) -> Stop:
        """Return the law that has these commands at its steps, the last of which is zero."""
        steps, resting = len(commands) - 1, 1 + math.ceil(self.settling / self.dt)
        commands = np.vstack((commands[:-1], np.zeros((resting + 1, self.axes))))
        gain = np.zeros((len(commands) - 1, self.axes, self.states))
        gain[:steps, :, self._c] = -correction * np.eye(self.axes)
        gain[steps:, :, self._c] = -np.eye(self.axes) / self.dt
        feedforward, start = np.diff(commands, axis=0) / self.dt, state.copy()
        start[self._c] = commands[0]
        unlimited = np.outer([-1.0, 1.0, 1.0], np.full(self.axes, math.inf))
        centre = np.zeros((len(commands), self.states))
        mean = kinematics.rollout(
            start, centre, feedforward, 0 * gain, unlimited, self.dt, self.base.lag
        )[0]
        mean[:, self._c] = commands
        return Stop(Policy(mean, feedforward, gain), steps)

    def watchdog(self, system: System, state: Array) -> Array:
        return self.saturated(state, -state[self._c] / self.dt)

    # Commands

    def cmd_vel(self, command: Array) -> Array:
        twist = np.zeros((*command.shape[:-1], 3))
        twist[..., self._axes] = command
        return twist

    def planned_command(self, state: Array) -> Array:
        return state[..., self._c]

    def command(self, law: Policy, estimate: Array, command: Array) -> Array:
        wanted, planned = command + self.dt * law.control(0, estimate), law.mean[1, self._c]
        # Feedback does not drive against the plan. It may steer either way.
        wanted[:-1] *= wanted[0] * planned[0] >= 0 or self.axes == 3
        return wanted

    def limited(self, command: Array, wanted: Array) -> Array:
        change = ALL * self.dt * self.command_limits[2]
        return np.minimum(np.maximum(self.capped(wanted), command - change), command + change)

    def capped(self, command: Array) -> Array:
        return np.minimum(np.maximum(command, self.command_limits[0]), self.command_limits[1])

    def filter_input(self, estimate: Array, first: Array, last: Array, held: bool) -> Array:
        return (last - estimate[self._c]) / self.dt

    def effects(self, estimate: Array) -> tuple[Array, Array]:
        cos, sin = math.cos(estimate[2]), math.sin(estimate[2])
        rates, speeds = np.zeros((2, self.states, self.axes))
        rates[:3] = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])[:, self._axes]
        speeds[self._v] = np.eye(self.axes)
        return rates, speeds

    def pose_rate(self, state: Array) -> Array:
        return np.append(self.velocity(state), state[self._v][-1])

    def speeds(self, command: Array) -> Array:
        return np.abs(command) * self._leverage

    def agility(self, speed: float, acceleration: float) -> tuple[Array, float]:
        return _DODGING * self.cmd_vel(self.command_limits), self.base.lag

    def own_motion(self, state: Array) -> Array:
        return np.array([self.pose(state), self.twist(state), self.cmd_vel(state[self._c])])

    def following(self, state: Array, commands: Array) -> Stop:
        return self._at_commands(state, commands[:, self._axes], 0.0)

    def creep(self, state: Array, way: Array, speed: float, steps: int) -> Stop:
        commands = way[:, self._c]
        sizes = np.linalg.norm(commands * self._leverage, axis=1)
        first = int(np.argmax(sizes >= _CREEP_AIM * sizes.max()))
        command = commands[first] * min(speed / max(sizes[first], 1e-300), 1.0)
        return self._at_commands(state, np.pad(np.tile(command, (steps, 1)), ((1, 1), (0, 0))), 0.0)

    def _noise(self, states: Array) -> Array:
        return kinematics.noise(np.array(states), *self._noise_factors)
