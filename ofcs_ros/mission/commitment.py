"""The committed motion, and the one decision in which every event ends.

Of the active plan, a part of it followed by a stop, the running motion and braking now, take the
first that is certified. If none is, take the least risky. So safety never waits for a solve.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ofcs_ros.mission.ledger import Ledger
from ofcs_ros.mission.motion import ActivePlan, Motion
from ofcs_ros.mission.situation import Situation
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.planning.safety.refit import sheltered
from ofcs_ros.robots.model import Stop
from ofcs_ros.steering.checks import Array

#: Noise moves the risk of a plan that was accepted with much of it, and need not stop that plan.
_ACCEPTED_LEEWAY = 1.5


class Commitment:
    """Holds the committed motion and the active plan, and books each change to the ledger."""

    def __init__(self, ledger: Ledger, motion: Motion) -> None:
        self.ledger, self.motion = ledger, motion
        self.plan: ActivePlan | None = None
        #: The step from which the committed motion is not the plan; infinite if it all is.
        self._parting: float = math.inf
        #: The risk of the committed motion, if it was taken for want of a certified one.
        self.uncertified_risk: float | None = None

    @property
    def complete(self) -> bool:
        """Whether the whole of the active plan is committed."""
        return self.plan is not None and self._parting == math.inf

    @property
    def alarm(self) -> float:
        """A risk that is too high to go on with."""
        return self._alarm(self.plan)

    def allowance(self, now: Situation) -> Array:
        return self.ledger.allowance(now.assess(self.motion).risks, self.alarm)

    def decide(self, now: Situation, nominal: bool, takeover: int | None = None) -> None:
        """Commit to the best motion. A plan that is being solved for would start at `takeover`.

        `nominal` says that measurements and inputs are those of the model. A motion's risk then
        only moves as its certificate foresaw, so in an unchanged world it stays certified.
        """
        if self._parting <= now.step:
            self.plan = None
        running, until = self.motion, takeover or 0
        if running.rest_step <= now.step:
            self.uncertified_risk = None
        resting = self.plan is None and running.rest_step <= now.next_step
        if resting and not self.ledger.is_open and takeover is None:
            return
        running = now.current(running, until)
        settled = self.complete or (self.plan is None and running.brake_step <= now.next_step)
        if settled and nominal and running is self.motion and self.ledger.can_pay(np.zeros(2)):
            return
        if resting:
            self._commit(now, running, self._parting)
        elif self.plan is None:
            self._stop(now, running)
        else:
            self._choose(now, self._candidates(now, self.plan, running, until), self.allowance(now))

    def brake(self, now: Situation) -> None:
        """Give the plan up and brake: after a fault, no other motion has a certificate."""
        self.plan = None
        self._choose(now, self._braking(now, self.motion), self.ledger.budget)
        self.uncertified_risk = None

    def probe(self, now: Situation, creep: Stop, way: ActivePlan) -> bool:
        """Commit to `creep` along `way` unless its risk is alarming, and tell whether it did."""
        self.brake(now)
        step, resting = now.next_step, replace(self.motion, start_step=now.step)
        motion = now.then_stop(resting, step, creep, now.start)
        motion = now.covered(replace(motion, limited_step=motion.end_step), now.step)
        if certified := _within(now, motion, np.array([self._alarm(way), math.inf])):
            self._commit(now, motion, step)
        return certified

    def exchange(self, then: Situation, plan: ActivePlan, takeover: int, new_route: bool) -> bool:
        """Commit to `plan` if it is certified in the situation that it was solved for.

        Neither the world nor the committed motion may have changed since. Its price then is the
        expectation of its price now, and unlike that one it does not favour lucky runs.
        """
        price = then.assess(plan.motion).risks - then.assess(self.motion).risks
        paid_for = self.complete and self.ledger.can_pay(price)
        if taken := new_route or paid_for or _within(then, plan.motion, self.allowance(then)):
            self._adopt(then, plan)
        return taken

    def propose(self, now: Situation, plan: ActivePlan, takeover: int, new_route: bool) -> bool:
        """Make `plan` the active one, though things have changed since it was solved for.

        A re-solve that is not certified now does not displace a plan that is. Otherwise the next
        decision commits as much of it as is certified.
        """
        plan = replace(plan, motion=now.covered(plan.motion, plan.motion.end_step))
        allowance = self.allowance(now)
        if new_route:
            allowance = np.maximum(allowance, [plan.accepted_risk, self.ledger.budget[1]])
        if _within(now, plan.motion, allowance):
            self._adopt(now, plan)
        elif new_route or not self.complete:
            self.plan = plan
            self._parting = takeover if new_route else min(self._parting, takeover)
        return self.plan is plan

    def _adopt(self, now: Situation, plan: ActivePlan) -> None:
        self._commit(now, plan.motion, math.inf)
        self.plan, self.uncertified_risk = plan, None

    def _alarm(self, plan: ActivePlan | None) -> float:
        return max(self.ledger.alarm, _ACCEPTED_LEEWAY * plan.accepted_risk if plan else 0.0)

    def _candidates(
        self, now: Situation, plan: ActivePlan, running: Motion, until: int
    ) -> Iterator[tuple[Motion, float]]:
        """Yield motions, the most wanted first, each with the step at which it leaves the plan."""
        whole = running if self.complete else now.covered(plan.motion, plan.motion.end_step)
        self.plan = replace(plan, motion=whole)
        yield whole, math.inf
        # Go on until the next decision, or until the plan that is being solved for takes over.
        step = until or now.next_step + 1
        going_on = not self.complete and self._parting >= step
        if going_on and _sheltered(now, running):
            yield running, self._parting
        if now.next_step < step < whole.brake_step:
            # To stop later, in the way of a moving obstacle, is no better than to stop now.
            exposed_anyway = not any(_sheltered(now, m) for m, _ in self._braking(now, running))
            for motion in now.stops(whole, step):
                if exposed_anyway or _sheltered(now, motion):
                    yield motion, step
        yield from self._braking(now, running)
        if not self.complete:
            yield running, self._parting

    def _stop(self, now: Situation, running: Motion) -> None:
        """Go on stopping, or begin to unless that is far riskier than to go on for now."""
        allowance = self.allowance(now)
        if running.brake_step <= now.next_step:
            self._choose(
                now,
                itertools.chain([(running, self._parting)], self._braking(now, running)),
                allowance,
            )
            return
        stops = list(self._braking(now, running))
        if not any(_within(now, stop, np.array([self.alarm, math.inf])) for stop, _ in stops):
            stops.append((running, self._parting))
        self._choose(now, stops, allowance)

    def _braking(self, now: Situation, running: Motion) -> Iterator[tuple[Motion, float]]:
        return ((motion, now.next_step) for motion in now.stops(running, now.next_step))

    def _choose(
        self, now: Situation, candidates: Iterable[tuple[Motion, float]], allowance: Array
    ) -> None:
        refused = []
        for motion, parting in candidates:
            if _within(now, motion, allowance):
                if motion.schedule is not self.motion.schedule:
                    self.uncertified_risk = None
                self._commit(now, motion, parting)
                return
            refused.append((motion, parting))
        motion, parting = min(refused, key=lambda each: _badness(now, each[0], allowance[0]))
        self._commit(now, motion, parting)
        if (risk := _chance(now, motion)) > allowance[0]:
            self.uncertified_risk = risk

    def _commit(self, now: Situation, motion: Motion, parting: float) -> None:
        if self.ledger.is_open:
            self.ledger.pay(now.assess(motion).risks - now.assess(self.motion).risks)
        self.motion, self._parting = motion, parting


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
    collides = (
        chance == 1 and not clearance(now.scenario, assessment.plan.mean, now.world).min() > 0
    )
    return chance, collides, motion.rest_step


def _sheltered(now: Situation, motion: Motion) -> bool:
    plan = now.assess(motion).plan
    world = now.world_at(now.step + plan.horizon)
    return sheltered(now.scenario, world, plan.mean[-1], plan.state_covariance[-1])
