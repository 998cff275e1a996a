"""Many closed-loop runs of a scenario, on several processes.

Run i depends only on the seed and on i, so the results do not depend on how many processes
there are, and two settings can be compared on the same noise.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from ofcs_ros.estimation.readings import Measurement
from ofcs_ros.mission.events import Counts, MissionSettings, Outcome, ResultCode, State
from ofcs_ros.mission.jobs import Answer
from ofcs_ros.planning.outcome import Cause, Planned, refusal
from ofcs_ros.planning.planner import plan_scenario, warm_up
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search.route import arc_lengths
from ofcs_ros.sim.judge import Judge, Verdict
from ofcs_ros.sim.loop import Loop, SolveTime
from ofcs_ros.sim.tracker import has_reports
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Plan
from ofcs_ros.world.predictions import Predictions
from ofcs_ros.world.scan import Scan

#: A run is given up when it has been blocked for this many seconds ...
_BLOCKED = 20.0
#: ... or has taken this many times its first plan's steps, and three times that long on top.
_OVERTIME = 10
#: With a lidar or a tracker, the longest route stands in for that plan, at up to this speed.
_EXPLORING_SPEED = 1.0
#: Seconds of work below which starting more processes would cost more than it saves.
_WORTH_SHARING = 6.0

_Flown = TypeVar("_Flown", covariant=True)


class Flier(Protocol[_Flown]):
    """Has numbered runs, each of which any process can fly from a pickled copy."""

    def fly(self, index: int) -> _Flown: ...


@dataclass(frozen=True, eq=False)
class Experiment:
    """`noise_scale` multiplies the plant's G and D. Trajectories are dropped unless kept."""

    scenario: Scenario
    settings: MissionSettings = field(default_factory=MissionSettings)
    seed: int = 0
    noise_scale: float = 1.0
    keep_states: bool = False
    solve_time: SolveTime = 0.0
    #: Simulated seconds after which a run is given up. By default that follows from its route.
    time_limit: float | None = None


@dataclass(frozen=True, eq=False)
class Glimpse:
    """What a robot with a lidar or a tracker sensed at one step, and where it then meant to go."""

    measurement: Measurement
    scan: Scan | None
    plan: Plan | None
    route: Array | None
    predictions: Predictions | None


@dataclass(frozen=True, eq=False)
class Run:
    """One mission, from step 0 to its outcome; that is None if it never came to one."""

    outcome: Outcome | None
    steps: int
    final_state: Array
    verdict: Verdict
    #: What the mission promised for state violations, and for input violations.
    risk_bound: float
    input_bound: float
    consistent: bool
    counts: Counts
    states: Array | None  # (steps + 1, n), true
    #: By step. Only of the first run, and only if states are kept.
    glimpses: tuple[Glimpse, ...] = ()
    #: The second of the crowd's recording at which the run began.
    crowd_start: float | None = None
    #: How often the mission went back to `planning`.
    returns: int = 0

    @property
    def arrived(self) -> bool:
        return self.outcome is not None and self.outcome.cause is ResultCode.NONE


class Runner:
    """Flies the runs of one experiment. With no lidar or tracker, they share the first plan."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        blocked = min(experiment.settings.blocked_timeout, _BLOCKED)
        self._settings = replace(experiment.settings, blocked_timeout=blocked)
        self._judge = Judge(experiment.scenario)
        self._first_plans: list[Answer] = []
        self._shared = not (experiment.scenario.lidar or has_reports(experiment.scenario))

    def __reduce__(self) -> tuple[type[Runner], tuple[Experiment]]:
        return Runner, (self.experiment,)

    @property
    def first_plan(self) -> Plan | None:
        """The plan from the scenario's start, once it has been needed, if all runs share one."""
        result = self._first_plans[0].result if self._first_plans and self._shared else None
        return result.plan if result else None

    def refusal(self) -> Planned | None:
        """Make the first plan. Return why there is none, or None if there is one."""
        scenario = self.experiment.scenario
        if has_reports(scenario):  # what the tracker reports only ever delays the robot
            scenario = replace(scenario, world=scenario.told_world(), tracker=None, crowd=None)
        loop = Loop(scenario, self._settings, 0, 0.0, self._first_plans)
        loop.mission.set_goal(scenario.goal, loop.now)
        if scenario.lidar:
            return _refusal_in_sight(loop)
        loop.sense()
        loop.think()
        if loop.mission.counts.plans:
            return None
        if not self._first_plans:  # the mission would brake first
            planned = plan_scenario(scenario, self._settings.options)
            return None if planned.result.plan else planned
        answer = self._first_plans[0]
        if answer.result.plan is not None:
            return refusal(Cause.INFEASIBLE, loop.mission.status().message)
        return answer.planned or Planned(answer.result, cause=Cause.SOLVER_FAILED)

    def fly(self, index: int) -> Run:
        experiment, scenario = self.experiment, self.experiment.scenario
        noise, places = (np.random.default_rng((experiment.seed, index, i)) for i in range(2))
        loop = Loop(
            scenario,
            self._settings,
            noise,
            experiment.noise_scale,
            self._first_plans,
            experiment.solve_time,
        )
        mission, expected = loop.mission, 0.0
        mission.set_goal(scenario.goal, loop.now)
        states = [loop.plant.state]
        controls: list[Array] = []
        glimpses: dict[int, Glimpse] = {}
        for period in itertools.count():
            loop.sense()
            loop.think()
            if (loop.scan or loop.plant.tracker) and experiment.keep_states and not index:
                sensed = loop.plant.measurement(loop.now), loop.scan
                glimpses[loop.plant.step] = Glimpse(
                    *sensed, mission.remaining_plan(), mission.route, mission.predictions(loop.now)
                )
            expected = max(expected, self._expected_steps(mission.route))
            limit = _OVERTIME * expected + 3 * _BLOCKED / scenario.dt
            if experiment.time_limit is not None:
                limit = experiment.time_limit / scenario.dt
            # A plant waits at step 0 for the first plan, and what it senses may never allow one.
            steps = len(controls) if self._shared else period
            if (outcomes := mission.take_outcomes()) or steps >= limit:
                break
            if (control := loop.act()) is not None:
                controls.append(control)
                states.append(loop.plant.state)
        path = np.array(states)
        return Run(
            outcomes[0] if outcomes else None,
            len(controls),
            path[-1].copy(),
            self._judge.verdict(
                path, np.array(controls), places, loop.plant.drawn, loop.plant.crowd
            ),
            mission.risk_bound,
            float(mission.bounds[1]),
            mission.health(loop.now).consistent,
            mission.counts,
            path if experiment.keep_states else None,
            tuple(glimpses.values()),
            loop.plant.crowd.start if loop.plant.crowd else None,
            loop.returns,
        )

    def _expected_steps(self, route: Array | None) -> float:
        scenario = self.experiment.scenario
        if self._shared:
            return self.first_plan.horizon if self.first_plan else 0
        metres = arc_lengths(scenario.stations() if route is None else route)[-1]
        return float(metres) / min(scenario.robot.max_speed, _EXPLORING_SPEED) / scenario.dt


def _refusal_in_sight(loop: Loop) -> Planned | None:
    """Return why the first solve gave the goal up. What only blocks it is for the runs to show."""
    mission = loop.mission
    for _ in range(math.ceil(_BLOCKED / loop.scenario.dt)):
        loop.step()
        if mission.counts.solves:
            break
    if mission.state is not State.FAILED or loop.answer is None:
        return None
    return loop.answer.planned or Planned(loop.answer.result, cause=Cause.SOLVER_FAILED)


def simulate(
    runner: Flier[_Flown],
    runs: int,
    workers: int | None = None,
    progress: Callable[[int], object] = lambda done: None,
) -> list[_Flown]:
    """Return runs 0..`runs`-1, calling `progress` with the size of each batch that is done.

    By default all cores are used, where the work is worth it. As with any use of
    `multiprocessing`, a script that calls this needs an `if __name__ == "__main__"` guard.
    """
    done: list[_Flown] = []
    seconds = 0.0
    for index in range(min(runs, 2)):  # the first pays for the shared plan; the second is typical
        began = time.perf_counter()
        done.append(runner.fly(index))
        seconds = max(time.perf_counter() - began, 1e-4)
        progress(1)
    if workers is None:
        workers = cores() if seconds * runs > _WORTH_SHARING else 1
    size = max(1, min(int(0.25 / max(seconds, 1e-4)), runs // (4 * workers)))
    batches = [range(first, min(first + size, runs)) for first in range(len(done), runs, size)]
    workers = min(workers, len(batches))
    if workers <= 1:
        for batch in batches:
            done += [runner.fly(index) for index in batch]
            progress(len(batch))
        return done
    # Forking a process in which a solver has started threads can deadlock.
    context = multiprocessing.get_context("spawn")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, context, _start_worker, (runner,))
    try:
        with _for_workers():
            flights = pool.map(_fly_batch, batches)
        for flown in flights:
            done += flown
            progress(len(flown))
    except BaseException:
        # After Ctrl-C, nobody wants to wait for the batches that are under way.
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
    return done


def cores() -> int:
    """Return how many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def padded_states(runs: list[Run]) -> Array:
    """Return the kept true states as (runs, steps + 1, n), with NaN after each run's end."""
    states = np.full(
        (len(runs), max(run.steps for run in runs) + 1, len(runs[0].final_state)), np.nan
    )
    for row, run in zip(states, runs, strict=True):
        row[: run.steps + 1] = run.states
    return states


@contextlib.contextmanager
def _for_workers() -> Iterator[None]:
    """Let new processes inherit one thread each, and a blocked Ctrl-C: the parent ends them."""
    unset = [name for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS") if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for name in unset:
            del os.environ[name]


_worker: list[Flier[Any]] = []


def _start_worker(runner: Flier[Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    warm_up()  # or a measured solve time would include the loading of code
    _worker.append(runner)


def _exit_with_parent() -> None:
    """A pool's workers would wait for ever on a parent that was killed."""
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


def _fly_batch(batch: range) -> list[Any]:
    return [_worker[0].fly(index) for index in batch]
