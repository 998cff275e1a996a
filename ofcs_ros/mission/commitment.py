"""The committed motion, and the one decision in which every event ends.

Of the active plan, a part of it followed by a stop, braking now and the running motion, take the
first that is certified. If none is, take the least risky. So safety never waits for a solve.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ofcs_ros.mission.avoidance import Avoidance
from ofcs_ros.mission.ledger import Ledger
from ofcs_ros.mission.motion import ActivePlan, Motion
from ofcs_ros.mission.situation import Situation
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.planning.safety.refit import shelter
from ofcs_ros.robots.model import Stop, VelocityDriven
from ofcs_ros.steering.checks import Array

#: Noise moves the risk of a plan that was accepted with much of it, and need not stop that plan.
_ACCEPTED_LEEWAY = 1.5
#: Among people nothing beyond the next step is committed, so a plan may vary this much more.
_JITTER_LEEWAY = 5.0
#: A stop with less shelter from moving obstacles is no better than driving on for another step.
_ENOUGH_SHELTER = 0.5


class _Candidate(NamedTuple):
    motion: Motion
    #: The step from which it is not the active plan; infinite if it all is.
    parting: float


class Commitment:
    """Holds the committed motion and the active plan, and books each change to the ledger."""

    def __init__(self, ledger: Ledger, motion: Motion) -> None:
        self.ledger, self.motion = ledger, motion
        self.plan: ActivePlan | None = None
        self._parting: float = math.inf
        self.avoidance = Avoidance()
        #: The last decision was made among people, so only one step of anything is committed.
        self._avoiding = False
        #: The risk of the committed motion, if it was taken for want of a certified one.
        self.uncertified_risk: float | None = None

    @property
    def complete(self) -> bool:
        """Whether the whole of the active plan is committed, or would be but for people."""
        return self.plan is not None and self._parting == math.inf

    @property
    def weaving(self) -> bool:
        """Whether the robot is on a way of its own among people, with a plan only as its guide."""
        return self._avoiding and self.plan is None and self.avoidance.guide is not None

    @property
    def intended(self) -> Motion:
        """The motion that a new plan takes over from."""
        if not self._avoiding:
            return self.motion
        return self.plan.motion if self.plan else self.avoidance.intended(self.motion)

    @property
    def alarm(self) -> float:
        """A risk that is too high to go on with."""
        return self._alarm(self.plan)

    def among_people(self, now: Situation) -> bool:
        return now.people is not None or self.weaving

    def allowance(self, now: Situation) -> Array:
        return self.ledger.allowance(now.assess(self.motion).risks, self.alarm)

    def decide(self, now: Situation, nominal: bool, takeover: int = 0) -> None:
        """Commit to the best motion. It must last until a plan that is on its way can `takeover`.

        `nominal` says that measurements and inputs are those of the model. A motion's risk then
        only moves as its certificate foresaw, so in an unchanged world it stays certified.
        """
        if self._parting <= now.step:
            self.plan = None
        if self.motion.end_step <= now.step:
            self.uncertified_risk = None
        if self.among_people(now) or (self._avoiding and self.avoidance.is_away):
            return self._among_people(now, takeover)
        if self._avoiding:
            self._avoiding, self._parting = False, now.next_step
            self.avoidance.rest()
            self.avoidance.restart()
        resting = self.plan is None and self.motion.rest_step <= now.next_step
        if resting and not (self.ledger.is_open or takeover):
            return
        running = _Candidate(now.current(self.motion, takeover), self._parting)
        braking = self.plan is None and self.motion.brake_step <= now.next_step
        unchanged = nominal and running.motion is self.motion and self.ledger.can_pay(np.zeros(2))
        if unchanged and (self.complete or braking):
            return
        allowance, candidates = self.allowance(now), iter([running])
        if self.plan is not None:
            whole = running.motion if self.complete else now.renewed(self.plan.motion, takeover)
            self.plan = replace(self.plan, motion=whole)
            candidates = self._along_plan(now, whole, running, takeover)
        elif not braking:
            candidates = self._giving_up(now, running, takeover)
        elif not resting:
            candidates = itertools.chain(candidates, _braking(now, running.motion, takeover))
        self._choose(now, candidates, allowance)

    def start_afresh(self, motion: Motion) -> None:
        """Forget all that refers to the old count of steps, or to the old belief."""
        self.motion, self.avoidance, self._avoiding = motion, Avoidance(), False

    def brake(self, now: Situation) -> None:
        """Give the plan up and brake: after a fault, no other motion has a certificate."""
        self.plan = None
        self.avoidance.rest()
        self._choose(now, _exposed(now, _braking(now, self.motion)), self.ledger.budget)
        self.uncertified_risk = None

    def probe(self, now: Situation, creep: Stop, way: ActivePlan) -> bool:
        """Commit to `creep` along `way` unless its risk is alarming, and tell whether it did."""
        self.brake(now)
        step, resting = now.next_step, replace(self.motion, start_step=now.step)
        motion = now.then_stop(resting, step, creep, now.start)
        motion = now.exposed(now.covered(replace(motion, limited_step=motion.end_step), now.step))
        if certified := _within(now, motion, np.array([self._alarm(way), math.inf])):
            self._commit(now, _Candidate(motion, step))
        return certified

    def exchange(self, then: Situation, plan: ActivePlan, new_route: bool) -> bool:
        """Commit to `plan` if it is certified in the situation that it was solved for.

        Neither the world nor the committed motion may have changed since. Its price then is the
        expectation of its price now, and unlike that one it does not favour lucky runs.
        """
        price = then.assess(plan.motion).risks - then.assess(self.motion).risks
        paid_for = self.complete and self.ledger.can_pay(price)
        # A new route follows the motion that is committed anyway, and was solved to its budget.
        if taken := new_route or paid_for or _within(then, plan.motion, self.allowance(then)):
            self._adopt(then, plan)
        return taken

    def propose(self, now: Situation, plan: ActivePlan, takeover: int, new_route: bool) -> bool:
        """Make `plan` the active one, though things have changed since it was solved for.

        A re-solve that is not certified now does not displace a plan that is. Otherwise the next
        decision commits as much of it as is certified.
        """
        plan, allowance = replace(plan, motion=now.renewed(plan.motion)), self.allowance(now)
        if new_route:
            allowance = np.maximum(allowance, [plan.accepted_risk, self.ledger.budget[1]])
        if _within(now, plan.motion, allowance):
            self._adopt(now, plan)
        elif new_route or not self.complete:
            self.plan = plan
            self._parting = takeover if new_route else min(self._parting, takeover)
        return self.plan is plan

    def consider(
        self, now: Situation, plan: ActivePlan, step: int, new_route: bool, reachable: bool
    ) -> bool:
        """Among people, take a plan from `step` as the guide, and as the active one if `reachable`.

        The next decision says whether the robot keeps to it.
        """
        if new_route:
            self.avoidance.follow(now, plan, step)
            self._avoiding = True
        plan = replace(plan, motion=now.renewed(plan.motion))
        if taken := reachable and self._sound(now, plan):
            self.plan, self._parting = plan, math.inf
        elif new_route:
            self.plan = None
        return taken or new_route

    def _sound(self, now: Situation, plan: ActivePlan) -> bool:
        """Tell whether a plan would be worth following if there were no people."""
        most = np.maximum(self.allowance(now), self.ledger.budget)
        most[0] = max(most[0], _ACCEPTED_LEEWAY * plan.accepted_risk)
        return _within(now, plan.motion, _JITTER_LEEWAY * most)

    def _among_people(self, now: Situation, takeover: int) -> None:
        """Commit to a step of the best way past them, and to the safest way to rest from there."""
        avoidance, allowance, step = self.avoidance, self.allowance(now), now.next_step
        if self.plan is not None:
            if avoidance.guide is None:
                avoidance.follow(now, self.plan, now.step)
            self.plan = replace(
                self.plan, motion=now.current(self.plan.motion, max(takeover, step + 1))
            )
            self.plan = self.plan if self._sound(now, self.plan) else None
        self._avoiding, whole = True, self.plan.motion if self.plan else None
        agile = isinstance(now.scenario.robot_model, VelocityDriven)
        motion, on_plan = None, False
        if agile and (avoidance.guide or avoidance.makes_way):
            motion, on_plan = avoidance.choose(now, self.motion, whole, takeover, allowance)
        elif whole is not None:
            motion, on_plan = next(now.stops(whole, step + 1)), True
        # People may leave no certified motion, but they are no reason to take a risk with a wall.
        if (
            motion is not None
            and agile
            and _within(now, motion, np.maximum(allowance, self.ledger.budget))
        ):
            candidate = _Candidate(now.exposed(motion), step + 1)
            risk = _chance(now, candidate.motion)
            self.uncertified_risk = risk if risk > allowance[0] else None
            self._commit(now, candidate)
        else:
            stops = list(_braking(now, self.motion))
            if whole is not None and on_plan:
                stops[:0] = [_Candidate(each, step + 1) for each in now.stops(whole, step + 1)]
            self._choose(now, _exposed(now, stops), allowance)
            on_plan = on_plan and self._parting > step
        self.plan, self._parting = self.plan if on_plan else None, math.inf
        if not agile and not on_plan:
            avoidance.rest()

    def _adopt(self, now: Situation, plan: ActivePlan) -> None:
        self._commit(now, _Candidate(plan.motion, math.inf))
        self.plan = plan
        if self.uncertified_risk is not None and _chance(now, plan.motion) <= self.alarm:
            self.uncertified_risk = None

    def _alarm(self, plan: ActivePlan | None) -> float:
        return max(self.ledger.alarm, _ACCEPTED_LEEWAY * plan.accepted_risk if plan else 0.0)

    def _along_plan(
        self, now: Situation, whole: Motion, running: _Candidate, takeover: int
    ) -> Iterator[_Candidate]:
        """Yield the motions that there are while a plan is active, the most wanted first."""
        yield _Candidate(whole, math.inf)
        # Go on until the next decision, or until the plan that is being solved for takes over.
        step = takeover or now.next_step + 1
        if step <= running.parting < math.inf:
            yield running
        if now.next_step < step < whole.brake_step:
            yield from (_Candidate(motion, step) for motion in now.stops(whole, step, takeover))
        yield from _braking(now, running.motion, takeover)
        if running.parting < step:
            yield running

    def _giving_up(
        self, now: Situation, running: _Candidate, takeover: int
    ) -> Iterator[_Candidate]:
        """Yield the stops, and the running motion too only if they are all alarming."""
        stops, alarming = (
            list(_braking(now, running.motion, takeover)),
            np.array([self.alarm, math.inf]),
        )
        yield from stops
        if not any(
            _within(now, motion, alarming) and _shelter(now, motion) >= _ENOUGH_SHELTER
            for motion, _ in stops
        ):
            yield running

    def _choose(self, now: Situation, candidates: Iterable[_Candidate], allowance: Array) -> None:
        """Take the first that is certified, and does not stop in the way of a moving obstacle."""
        exposed, refused = [], []
        for candidate in candidates:
            if not _within(now, candidate.motion, allowance):
                refused.append(candidate)
            elif candidate.parting == math.inf or _shelter(now, candidate.motion) == 1:
                return self._commit_certified(now, candidate)
            else:
                exposed.append(candidate)
        if exposed:
            best = max(exposed, key=lambda each: _shelter(now, each.motion))
            return self._commit_certified(now, best)
        best = min(refused, key=lambda each: _badness(now, each.motion, allowance[0]))
        if (risk := _chance(now, best.motion)) > allowance[0]:
            self.uncertified_risk = risk
        return self._commit(now, best)

    def _commit_certified(self, now: Situation, candidate: _Candidate) -> None:
        if candidate.motion.schedule is not self.motion.schedule:
            self.uncertified_risk = None
        self._commit(now, candidate)

    def _commit(self, now: Situation, candidate: _Candidate) -> None:
        if self.ledger.is_open:
            new = now.assess(candidate.motion)
            self.ledger.pay(new.risks - now.assess(self.motion).risks, new.revocable)
        self.motion, self._parting = candidate


def _braking(now: Situation, running: Motion, takeover: int = 0) -> Iterator[_Candidate]:
    step = now.next_step
    return (_Candidate(motion, step) for motion in now.stops(running, step, takeover))


def _exposed(now: Situation, candidates: Iterable[_Candidate]) -> Iterator[_Candidate]:
    return (_Candidate(now.exposed(motion), parting) for motion, parting in candidates)


def _within(now: Situation, motion: Motion, allowance: Array) -> bool:
    assessment = now.assess(motion)
    return not assessment.doomed and bool((assessment.risks <= allowance).all())


def _chance(now: Situation, motion: Motion) -> float:
    """A sum of tails past 1 tells nothing: it is lower for ramming a wall than for nudging it."""
    assessment = now.assess(motion)
    return 1.0 if assessment.doomed else min(float(assessment.risks[0]), 1.0)


def _badness(now: Situation, motion: Motion, allowed: float) -> tuple[float, bool, float]:
    """Order uncertified motions: by the bound, then by the mean path, then by the speed."""
    assessment, chance = now.assess(motion), _chance(now, motion)
    if chance <= allowed:
        return allowed, False, float(assessment.risks[1])
    mean, delay = assessment.plan.mean, now.scenario.robot_model.delay
    collides = chance == 1 and not clearance(now.scenario, mean, now.world, delay).min() > 0
    return chance, collides, motion.rest_step


def _shelter(now: Situation, motion: Motion) -> float:
    plan = now.assess(motion).plan
    world = now.world_at(now.step + plan.horizon)
    return shelter(now.scenario, world, plan.mean[-1], plan.state_covariance[-1])
