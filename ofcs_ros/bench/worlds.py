"""Planning with geometry: clutter, re-solves in closed loop, and maps."""

from __future__ import annotations

import functools
import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ofcs_ros.bench.table import Cell, Column, Table, ratio
from ofcs_ros.bench.timing import (
    Call,
    Effort,
    Timing,
    failure_notes,
    measure,
    measure_in_turns,
    peak_megabytes,
)
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.mission.events import MissionSettings
from ofcs_ros.mission.jobs import ResolveJob
from ofcs_ros.planning.planner import plan_scenario
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.sim.clutter import barn_scenario, with_base
from ofcs_ros.sim.loop import Loop
from ofcs_ros.steering.plan import Options, Result
from ofcs_ros.steering.problem import unchecked
from ofcs_ros.world.obstacles import OccupancyMap

#: Nav2's depot map has 604 by 307 cells.
_DEPOT_CELLS = 604 * 307
_RUNS = 3  # in closed loop, on each world
_MOST_STEPS = 5000


def default_courses() -> dict[str, Scenario]:
    return {f"clutter {seed}": barn_scenario(seed) for seed in range(3)}


def default_maps() -> dict[str, Scenario]:
    """Return the shipped warehouse, drawn with as many cells as the depot map has."""
    scenario = load_scenario("warehouse")
    grid = _map_of(scenario)
    return {"warehouse": _with_map(scenario, _finer(grid, _DEPOT_CELLS / grid.cells.size))}


def clutter(effort: Effort, courses: dict[str, Scenario]) -> list[Table]:
    """Cold plans, with route and corridor, against the Clarabel path."""
    rows: list[tuple[Cell, ...]] = []
    cells = {}
    for name, scenario in courses.items():
        fast = cells[f"{name}, auto"] = _cold(scenario, Options(), effort)
        slow = cells[f"{name}, Clarabel"] = _cold(scenario, Options("clarabel"), effort)
        steps = fast.last.plan.horizon if fast.last and fast.last.plan else None
        solver = fast.last.solver if fast.last else None
        times = fast.median, fast.p99, slow.median, ratio(slow.median, fast.median)
        rows.append((name, steps, solver, *times))
    columns = (
        Column("world", "World"),
        Column("horizon", "N"),
        Column("solver", "Solved by"),
        Column("auto_ms", "auto, ms"),
        Column("auto_p99_ms", "p99, ms"),
        Column("clarabel_ms", "Clarabel path, ms"),
        Column("speed_up", "Clarabel / auto"),
    )
    return [Table("A cold plan through clutter", columns, rows, failure_notes(cells))]


def replanning(courses: dict[str, Scenario]) -> list[Table]:
    """Every re-solve of a few missions in closed loop, whether its plan was taken or not."""
    rows: list[tuple[Cell, ...]] = []
    for name, scenario in courses.items():
        timing = Timing([seconds for seed in range(_RUNS) for seconds in _fly(scenario, seed)])
        times = timing.median, timing.p99, timing.percentile(100)
        rows.append((name, len(timing.seconds), *times, ratio(timing.p99, 1e3 * scenario.dt)))
    columns = (
        Column("world", "World"),
        Column("re_solves", "Re-solves"),
        Column("median_ms", "Median, ms"),
        Column("p99_ms", "p99, ms"),
        Column("most_ms", "Most, ms"),
        Column("p99_over_period", "p99 / control period", ".1%"),
    )
    return [Table(f"Warm re-solves in closed loop, {_RUNS} missions a world", columns, rows)]


def bases(effort: Effort, courses: dict[str, Scenario]) -> list[Table]:
    """The shipped Jackal on each course, against the course's own robot."""
    rows: list[tuple[Cell, ...]] = []
    notes: list[str] = []
    options = Options(time_limit=effort.time_limit)
    for name, scenario in courses.items():
        jackal = with_base(load_scenario("jackal"), scenario)
        both = {f"{name}, disc": scenario, f"{name}, Jackal": jackal}
        calls: dict[str, Call] = {k: functools.partial(_plan, v, options) for k, v in both.items()}
        cells = measure_in_turns(calls, effort)
        notes += failure_notes(cells)
        disc, base = (timing.median for timing in cells.values())
        warm = Timing(_fly(jackal, 0))
        share = ratio(warm.p99, 1e3 * jackal.dt)
        rows.append((name, disc, base, ratio(base, disc), warm.median, warm.p99, share))
    columns = (
        Column("world", "World"),
        Column("disc_ms", "Cold, own robot, ms"),
        Column("jackal_ms", "Cold, Jackal, ms"),
        Column("cold_ratio", "Ratio"),
        Column("median_ms", "Re-solve, ms"),
        Column("p99_ms", "p99, ms"),
        Column("p99_over_period", "p99 / control period", ".1%"),
    )
    return [Table("The Jackal through clutter", columns, rows, tuple(notes))]


def _fly(scenario: Scenario, seed: int) -> list[float]:
    loop, seconds = Loop(scenario, MissionSettings(blocked_timeout=10.0), seed), []
    mission = loop.mission
    mission.set_goal(scenario.goal, loop.now)
    for _ in range(_MOST_STEPS):
        loop.sense()
        while (job := mission.next_job(loop.now)) is not None:
            answer = job.run()
            mission.finish(job, answer, loop.now)
            if isinstance(job, ResolveJob):
                seconds.append(answer.seconds)
        if mission.take_outcomes():
            break
        loop.act()
    return seconds


def maps(effort: Effort, missions: dict[str, Scenario]) -> list[Table]:
    """The same mission on ten times the cells: drawn finer, and with nine more copies around."""
    rows: list[tuple[Cell, ...]] = []
    cells = {}
    for name, scenario in missions.items():
        grid, base = _map_of(scenario), None
        larger = replace(grid, cells=np.tile(grid.cells, (5, 2)))
        for label, variant in ((name, grid), ("finer", _finer(grid, 10)), ("larger", larger)):
            label = label if variant is grid else f"{name}, {label}"
            task = _with_map(scenario, variant)
            timing = cells[label] = _cold(task, Options(), effort)
            call = functools.partial(_plan, task, Options(time_limit=effort.time_limit), 0)
            size = peak_megabytes(call) if timing.seconds else None
            base = base or (timing.median, size)
            ratios = ratio(timing.median, base[0]), ratio(size, base[1])
            rows.append((label, variant.cells.size, timing.median, ratios[0], size, ratios[1]))
    columns = (
        Column("map", "Map"),
        Column("cells", "Cells"),
        Column("median_ms", "Cold plan, ms"),
        Column("time_ratio", "Ratio"),
        Column("peak_mb", "Memory, MB"),
        Column("memory_ratio", "Ratio"),
    )
    return [Table("A map with ten times the cells", columns, rows, failure_notes(cells))]


def _plan(scenario: Scenario, options: Options, _: int) -> Result:
    return plan_scenario(unchecked(scenario, world=scenario.world.cold()), options).result


def _cold(scenario: Scenario, options: Options, effort: Effort) -> Timing:
    limited = replace(options, time_limit=effort.time_limit)
    return measure(functools.partial(_plan, scenario, limited), effort)


def _map_of(scenario: Scenario) -> OccupancyMap:
    if scenario.world.map is None:
        raise ValueError("the scenario has no map")
    return scenario.world.map


def _with_map(scenario: Scenario, grid: OccupancyMap) -> Scenario:
    return replace(scenario, world=replace(scenario.world, map=grid))


def _finer(grid: OccupancyMap, factor: float) -> OccupancyMap:
    zoom = math.sqrt(factor)
    cells = ndimage.zoom(grid.cells, zoom, order=0, mode="nearest", grid_mode=True)
    return OccupancyMap(cells, grid.resolution / zoom, grid.origin)
