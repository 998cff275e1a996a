"""A mission and a plant wired together in one process, with solves that take simulated time."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import Literal

import numpy as np

from ofcs_ros.mission.events import MissionSettings, State
from ofcs_ros.mission.jobs import Answer, Job, PlanJob
from ofcs_ros.mission.mission import Mission
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.sim.plant import draw, plant_type
from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.steering.problem import unchecked
from ofcs_ros.world.obstacles import Obstacle, World
from ofcs_ros.world.scan import Scan

#: The clock at step 0. A stamp of zero would be refused.
START_TIME = 1.0
#: A re-solve takes this share of a new plan's time.
RESOLVE_SHARE = 0.2

#: The seconds that a new plan takes, or `measured` for the time that each solve really takes.
SolveTime = float | Literal["measured"]


class Loop:
    """Call `sense`, `think` and `act` in turn, with any other events in between, or `step`.

    The first estimate is drawn from the start's estimate covariance, and the true state about
    that. `first_plans`, shared between loops on one scenario, keeps the plan from its start.
    Unless it is `told`, the mission hears of no obstacle, map or bounds.
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: MissionSettings,
        seed: int | np.random.Generator,
        noise_scale: float = 1.0,
        first_plans: list[Answer] | None = None,
        solve_time: SolveTime = 0.0,
        told: bool = True,
    ) -> None:
        random = np.random.default_rng(seed)
        prior = draw(random, scenario.start.mean, scenario.start.estimate_covariance)
        self.scenario, self.now = scenario, START_TIME
        if solve_time == 0:
            settings = replace(settings, planning_time=0.0)
        known = scenario if told else replace(scenario, world=World(), appearing=(), hidden=())
        self.mission, self.solve_time = Mission(known, settings, prior), solve_time
        self.plant = plant_type(scenario)(scenario, random, noise_scale=noise_scale, prior=prior)
        #: The latest that was delivered.
        self.scan: Scan | None = None
        #: That of the job that was started last.
        self.answer: Answer | None = None
        # Each run's first scan or report is its own, and so is the plan that is made in it.
        self._first_plans = None if scenario.lidar or self.plant.tracker else first_plans
        #: With a tracker, each step's report brings the whole world, with what has appeared.
        self._reports = told and self.plant.tracker is not None
        later = () if self._reports else known.appearing
        self._to_appear = sorted(later, key=lambda entry: -entry[0])
        #: Obstacles that `place` has added, as they were at a time.
        self._placed = World(), self.now
        #: How often the mission has gone back to `planning`, after its first plan.
        self.returns, self._was_planning = 0, True
        self._steps = 0
        #: The job that is being solved, its answer, and when that is there.
        self._solving: tuple[Job, Answer, float] | None = None

    def step(self, lost: bool = False) -> Array | None:
        """Run one control period, and return the input that acted, if the plant moved."""
        self.sense(lost)
        self.think()
        return self.act()

    def sense(self, lost: bool = False, scan_lost: bool = False, report_lost: bool = False) -> None:
        """Deliver a report, the measurement and a scan, unless lost, and what appears now."""
        mission, now = self.mission, self.now
        if self._reports and not report_lost:
            self._report()
        if lost:
            mission.tick(now + 0.6 * self.scenario.dt)  # only by then is it known to be lost
        else:
            with contextlib.suppress(InputError):  # the mission counts it, and predicts
                mission.measure(self.plant.measurement(now), now)
            mission.tick(now)
        if not scan_lost and (scan := self.plant.scan(now)) is not None:
            self.scan = scan
            mission.scan(scan, now)
        elapsed = self.plant.step * self.scenario.dt
        while self._to_appear and self._to_appear[-1][0] <= elapsed + 1e-9:
            since, shape = self._to_appear.pop()
            world, shape = mission.world_at(now), shape.moved(shape.velocity * (elapsed - since))
            mission.set_world(replace(world, obstacles=(*world.obstacles, shape)), now)

    def place(self, obstacles: tuple[Obstacle, ...]) -> None:
        """Tell the mission of these, in place of the last ones, beside the scenario's own."""
        if self._reports:
            self._placed = World(obstacles), self.now
            self._report()
        else:
            world = self.scenario.world
            self.mission.set_world(replace(world, obstacles=world.obstacles + obstacles), self.now)

    def think(self) -> None:
        """Start the solves that are due, and hand in those that end within this period."""
        mission, time = self.mission, self.now
        while True:
            self._count_return()
            if self._solving is None or self._solving[0] is not mission.job:
                if (job := mission.next_job(time)) is None:
                    return
                answer = self.answer = self._answer(job)
                self._solving = job, answer, time + self._duration(job, answer)
            job, answer, due = self._solving
            if due > self.now + (1 - 1e-6) * self.scenario.dt:
                return
            self._solving, time = None, max(time, due)
            mission.finish(job, answer, time)

    def act(self) -> Array | None:
        """Hand the plant the law and the estimate, and move it on, unless it waits at step 0."""
        self._count_return()
        schedule, estimate = self.mission.schedule, self.mission.estimate
        if schedule is not None and estimate is not None:
            self.plant.follow(schedule, estimate)
        self.idle()
        return self.plant.advance() if self.plant.step or schedule is not None else None

    def idle(self, steps: int = 1) -> None:
        """Move the clock, and not the plant."""
        self._steps += steps
        self.now = START_TIME + self._steps * self.scenario.dt

    def _report(self) -> None:
        world, (placed, since) = self.plant.reported_world(), self._placed
        obstacles = world.obstacles + placed.advanced(self.now - since).obstacles
        self.mission.set_world(unchecked(world, obstacles=obstacles), self.now)

    def _count_return(self) -> None:
        planning = self.mission.state is State.PLANNING
        self.returns += planning and not self._was_planning and self.mission.counts.plans > 0
        self._was_planning = planning

    def _duration(self, job: Job, answer: Answer) -> float:
        if self.solve_time == "measured":
            return answer.seconds
        return self.solve_time * (1 if isinstance(job, PlanJob) else RESOLVE_SHARE)

    def _answer(self, job: Job) -> Answer:
        if self._first_plans is None or job.first_step or job.situation.world_version:
            return job.run()
        if not self._first_plans:
            self._first_plans.append(job.run())
        return self._first_plans[0]
