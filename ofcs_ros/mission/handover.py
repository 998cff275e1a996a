"""How a solve's plan takes over from the committed motion."""

from __future__ import annotations

from ofcs_ros.mission.arrival import leads_away
from ofcs_ros.mission.commitment import Commitment
from ofcs_ros.mission.jobs import Job, PlanJob
from ofcs_ros.mission.motion import ActivePlan
from ofcs_ros.mission.situation import Situation
from ofcs_ros.steering.checks import Array


def prepare(
    commitment: Commitment, now: Situation, step: int, target: Array, nominal: bool, trusted: bool
) -> None:
    """Settle what the robot does until a plan towards the position `target` can start at `step`.

    The ledger opens if the base can be `trusted` to follow.
    """
    among_people = commitment.among_people(now)
    if commitment.plan and leads_away(now, commitment.plan, step, target):
        commitment.plan = None
    if now.step >= commitment.motion.rest_step and now.parked and not among_people:
        commitment.brake(now)  # a base rests wherever it is put
    if trusted:
        _open_ledger(commitment, now)
    if among_people:
        commitment.avoidance.promise(now, commitment.motion, step)
    else:
        commitment.decide(now, nominal, step)


def offer(
    commitment: Commitment, now: Situation, job: Job, plan: ActivePlan, nominal: bool
) -> bool:
    """Let a finished plan into the decision, and tell whether it was taken."""
    new_route, among_people = isinstance(job, PlanJob), commitment.among_people(now)
    same_world = job.situation.world_version == now.world_version
    unchanged = job.committed is commitment.motion and same_world and not among_people
    _open_ledger(commitment, job.situation if unchanged else now)
    if among_people:
        reachable = job.first_step >= now.next_step and leads_to(commitment, now.step, job)
        taken = commitment.consider(now, plan, job.first_step, new_route, reachable)
    elif unchanged:
        taken = commitment.exchange(job.situation, plan, new_route)
    else:
        taken = commitment.propose(now, plan, job.first_step, new_route)
    if new_route if among_people else not commitment.complete:
        commitment.decide(now, nominal)
    return taken


def leads_to(commitment: Commitment, step: int, job: Job) -> bool:
    """Tell whether the robot can still get from `step` to where the job's plan would start."""
    if not isinstance(job, PlanJob):
        return commitment.plan is not None
    return commitment.intended.schedule.agrees(job.basis.schedule, step + 1, job.first_step)


def _open_ledger(commitment: Commitment, now: Situation) -> None:
    if not commitment.ledger.is_open:
        commitment.ledger.open(now.assess(commitment.motion).risks)
