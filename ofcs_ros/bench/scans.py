"""What one scan costs a driving robot, by its beams and by how much there is to remember."""

from __future__ import annotations

import itertools
import time
from dataclasses import replace
from typing import Any

import numpy as np

from ofcs_ros.bench.table import Cell, Column, Table, ratio
from ofcs_ros.bench.timing import Effort, Timing
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.mission.events import MissionSettings
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.sim.lidar import SimulatedLidar
from ofcs_ros.sim.loop import Loop
from ofcs_ros.world.beams import BeamReader

_BEAMS, _USUAL_BEAMS = (360, 720, 3600), 720
#: Rows and columns of buildings on the larger map. The robot is in the first.
_COPIES = (5, 2)
#: A place in each room of the office, from which it was seen before the robot sets off.
_VIEWPOINTS = tuple(itertools.product((3.8, 9.4, 12.2), (3.0, 6.5)))
_MOST_SCANS, _FIRST_STEPS = 60, 5
_SOLVE_TIME = 0.08


def scans(effort: Effort) -> list[Table]:
    """All drives take their steps in turn, so that they meet the same load."""
    office = load_scenario("office")
    drives = {(beams, 1): _Drive(office, beams, (1, 1)) for beams in _BEAMS}
    drives[_USUAL_BEAMS, _COPIES[0] * _COPIES[1]] = _Drive(office, _USUAL_BEAMS, _COPIES)
    for step in range(_FIRST_STEPS + min(effort.repeats, _MOST_SCANS)):
        for drive in drives.values():
            drive.step(timed=step >= _FIRST_STEPS)
    usual, period = drives[_USUAL_BEAMS, 1], 1e3 * office.dt
    rows: list[tuple[Cell, ...]] = [
        (
            f"{beams:,} beams" + (f", {copies} buildings" if copies > 1 else ""),
            drive.remembered,
            *(
                cell
                for own, base in ((drive.take, usual.take), (drive.whole, usual.whole))
                for cell in (own.median, ratio(own.median, period), ratio(own.median, base.median))
            ),
            ratio(drive.whole.p99, period),
        )
        for (beams, copies), drive in drives.items()
    ]
    columns = (
        Column("case", "Scan"),
        Column("remembered_m2", "Remembered, m2"),
        Column("take_ms", "Taking it in, ms"),
        Column("take_over_period", "/ period", ".1%"),
        Column("take_ratio", "Ratio"),
        Column("whole_ms", "With the certificate, ms"),
        Column("whole_over_period", "/ period", ".1%"),
        Column("whole_ratio", "Ratio"),
        Column("whole_p99_over_period", "p99 / period", ".1%"),
    )
    note = (
        f"Medians of {len(usual.whole.seconds)} scans, with a period of {office.dt:g} s. "
        f"Ratios are to the row of {_USUAL_BEAMS} beams."
    )
    return [Table("One scan, while driving through the office", columns, rows, (note,))]


class _Drive:
    def __init__(self, office: Scenario, beams: int, copies: tuple[int, int]) -> None:
        lidar, grid = office.lidar, office.world.map
        assert lidar is not None and grid is not None
        world = replace(office.world, map=replace(grid, cells=np.tile(grid.cells, copies)))
        scenario = replace(office, lidar=replace(lidar, beams=beams), world=world)
        self._loop = Loop(scenario, MissionSettings(), 0, solve_time=_SOLVE_TIME)
        #: Of `Lookout.take`, and of all of `Mission.scan`.
        self.take, self.whole = Timing(), Timing()
        lookout = self._loop.mission.lookout
        assert lookout is not None

        eye = SimulatedLidar(office, np.random.default_rng(0))
        size = grid.resolution * np.array(grid.cells.shape[::-1])
        for place, yaw in itertools.product(_VIEWPOINTS, (0.0, np.pi)):
            pose, reader = np.array([*place, yaw]), BeamReader(lidar, office.robot_model.outline)
            seen = reader.read(eye.scan(pose, 0.0, 1.0), pose, pose, lidar.range)
            assert seen is not None
            for cell in np.ndindex(copies[::-1]):
                lookout.survey.add(seen._replace(origin=seen.origin + size * cell), lidar.range)
        picture = lookout.survey.picture()
        assert picture is not None
        self.remembered = round(np.count_nonzero(picture.cells >= 0) * picture.resolution**2)

        take, self._taken = lookout.take, 0.0

        def timed_take(*arguments: Any) -> None:
            began = time.perf_counter()
            take(*arguments)
            self._taken = time.perf_counter() - began

        lookout.take = timed_take  # type: ignore[method-assign, assignment]
        self._loop.mission.set_goal(scenario.goal, self._loop.now)

    def step(self, timed: bool) -> None:
        loop = self._loop
        loop.sense(scan_lost=True)
        scan = loop.plant.scan(loop.now)
        assert scan is not None
        began = time.perf_counter()
        loop.mission.scan(scan, loop.now)
        if timed:
            self.whole.seconds.append(time.perf_counter() - began)
            self.take.seconds.append(self._taken)
        loop.think()
        loop.act()
