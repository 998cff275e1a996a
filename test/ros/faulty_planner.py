"""The real planner, with solves that go wrong on request.

The word in the file that OFCS_TEST_FAULT names says how: `raise`, `panic`, or `hang`, which
computes for as long as the word stays. Under `hung` those go on, and new solves work.
 It touches a file beside that one when a fault strikes.
"""

import os
import sys
from pathlib import Path

from ofcs_ros.nodes.planner.__main__ import main


class Panic(BaseException):
    """Like the exception of a panic in Rust, it is no `Exception`."""


def sabotage(kind, order):
    solve = kind._solve

    def faulty(job):
        if fault := order.read_text():
            order.with_suffix(".struck").touch()
        if fault == "raise":
            raise FloatingPointError("on request")
        if fault == "panic":
            raise Panic("on request")
        while fault == "hang" and order.read_text() in ("hang", "hung"):
            sum(range(10_000))
        return solve(job)

    kind._solve = faulty


if __name__ == "__main__":
    from ofcs_ros.mission.jobs import PlanJob, ResolveJob

    for kind in (PlanJob, ResolveJob):
        sabotage(kind, Path(os.environ["OFCS_TEST_FAULT"]))
    sys.exit(main())
