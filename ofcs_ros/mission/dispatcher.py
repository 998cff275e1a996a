"""Keeps one job out at a time, and learns how many steps ahead each kind has to aim."""

from __future__ import annotations

import enum

from ofcs_ros.mission.jobs import Job, PlanJob, ResolveJob

_LONGEST_LEAD = 1000  # steps
#: A solve is given this many times what the last of its kind took, since solve times vary.
_HEADROOM = 2
#: After a quick solve, this share of a slow one's time is still expected.
_REMEMBERED = 0.6
#: Planning again must gain this many steps to be worth it.
_WORTH_HURRYING = 5


class Punctuality(enum.Enum):
    GOOD = enum.auto()
    LATE = enum.auto()  # its first step is past
    EARLY = enum.auto()  # planning again would get the robot going sooner than waiting for it


class Dispatcher:
    def __init__(self, dt: float, planning_time: float) -> None:
        self._dt = dt
        self._seconds: dict[type[Job], float] = {PlanJob: planning_time, ResolveJob: 0.0}
        self.job: Job | None = None
        self.issued = 0.0
        self._issued_step = 0
        self._hurried = False  # an early plan was dropped since the last one that was taken

    def lead(self, kind: type[Job]) -> int:
        """Return the steps from now until a plan can take over. The next input is fixed."""
        return self._lead(self._seconds[kind])

    def issue(self, job: Job | None, step: int, now: float) -> Job | None:
        self.job, self.issued, self._issued_step = job, now, step
        return job

    def cancel(self) -> None:
        """End the job that is out, if any, so that the next need not wait for it."""
        if self.job is not None:
            self.job.deadline.cancel()
            self.job = None

    def collect(self, job: Job, solved: bool, step: int, now: float) -> Punctuality:
        """Note how long `job` took. A failure may take any time, and teaches nothing."""
        self.job = None
        if not solved:
            return Punctuality.GOOD
        seconds = max(now - self.issued, (step - self._issued_step - 0.5) * self._dt, 0.0)
        before = self._seconds[type(job)]
        timing = Punctuality.LATE if job.first_step <= step else Punctuality.GOOD
        if isinstance(job, ResolveJob) or job.situation.world.sight:
            # One stall of the machine must not put the next solve past the end of the plan.
            self._seconds[type(job)] = min(
                max(seconds, _REMEMBERED * before), _HEADROOM * before + self._dt
            )
            return timing
        # Only once, or erratic solve times could keep the robot from ever starting.
        if not self._hurried and step + self._lead(seconds) + _WORTH_HURRYING < job.first_step:
            timing, before, self._hurried = Punctuality.EARLY, 0.0, True
        self._hurried &= timing is not Punctuality.GOOD
        self._seconds[PlanJob] = max(seconds, _REMEMBERED * before)
        self._seconds[ResolveJob] = min(self._seconds[ResolveJob], seconds)
        return timing

    def _lead(self, seconds: float) -> int:
        return 1 + int(min(_HEADROOM * seconds / self._dt, _LONGEST_LEAD))
