"""The benchmark commands measure what they say. No test here judges a time."""

import json

import numpy as np
import pytest
from PIL import Image

from ofcs_ros.bench import agreement, problems, scs_peer, solvers, worlds
from ofcs_ros.bench.table import Column, Table
from ofcs_ros.bench.timing import Effort, cold, failure_notes, measure
from ofcs_ros.cli.main import main
from ofcs_ros.planning.scenario import robot_scenario
from ofcs_ros.steering.plan import Options, Result
from ofcs_ros.steering.solve import solve
from ofcs_ros.steering.solvers.conic.assembly import smat
from ofcs_ros.world.obstacles import Circle, OccupancyMap, World

ONCE = ["--repeat", "1", "--cell-seconds", "1e-9", "--time-limit", "1e4"]


@pytest.fixture
def short(monkeypatch):
    monkeypatch.setattr(problems, "HORIZONS", (10,))


def run(capfd, *arguments):
    assert main(list(arguments)) == 0
    return capfd.readouterr().out


def test_bench_prints_json(capfd, short):
    report = json.loads(run(capfd, "bench", "conic", "riccati", "--json", *ONCE))
    (row,) = report["sections"]["conic"][0]["rows"]
    assert 0 < row["share_inside_clarabel"] < 1
    assert row["cvxpy_over_clarabel"] == pytest.approx(row["cvxpy_ms"] / row["clarabel_ms"])
    for table in report["sections"]["riccati"]:
        assert not table["notes"]
        assert all(None not in each.values() for each in table["rows"])


def test_an_unknown_section_is_bad_input(capfd):
    assert main(["bench", "ricatti"]) == 2
    assert "did you mean riccati?" in capfd.readouterr().err


def test_paper_draws_its_figure_and_prints_markdown(capfd, short, tmp_path):
    figure = tmp_path / "figure.png"
    text = run(capfd, "paper", "--markdown", "--plot", str(figure), *ONCE)
    rows = {
        cells[0]: cells[1:]
        for line in text.splitlines()
        if line.startswith("|") and (cells := [cell.strip() for cell in line.split("|")[1:-1]])
    }
    assert rows["block, published"] == ["25.17", "1.84"]
    assert float(rows["sequential, one SDP"][0].replace(",", "")) > 0
    assert float(rows["wide walls"][0]) > float(rows["wide walls"][1]) == 355.925
    assert np.asarray(Image.open(figure).convert("L")).std() > 10


def test_solves_without_a_plan_are_not_timed_and_are_noted():
    timing = measure(lambda _: Result("infeasible", "no way"), Effort(3, np.inf))
    assert timing.median is None
    assert failure_notes({"cell": timing}) == ("cell: 3 of 3 solves left out (no way).",)
    late = cold(problems.horizon_case(10), Options("clarabel"), Effort(1, 1.0, 1e-9))
    assert late.failures == ["over 1e-09 s"]


def test_scs_is_given_the_same_programs(monkeypatch):
    monkeypatch.setattr(scs_peer, "TOLERANCE", 1e-9)
    program, values = scs_peer.record(problems.paper_example(horizon=5), np.inf)[-1]
    (found,), _ = scs_peer.replay([program], 1e4)
    # The minimiser is not unique, so SCS must find a feasible point of the same cost.
    cost, least = (x @ (program.P @ x / 2 + program.q) for x in (found, values))
    assert cost == pytest.approx(least, rel=1e-4)
    slack, first = program.b - program.A @ found, 0
    for cone, length in program.cones:
        part, first = slack[first : first + length], first + length
        if cone == "semidefinite":
            part = np.linalg.eigvalsh(smat(part))
        assert (np.abs(part) if cone == "zero" else -part).max() < 1e-6, cone


def test_one_step_later_the_rest_of_the_plan_is_what_remains():
    problem = problems.paper_example("none")
    plan = solve(problem).plan
    rest = solve(solvers.one_step_later(problem, plan, None)).plan
    assert np.allclose(rest.state_covariance, plan.state_covariance[1:], atol=1e-5)


def test_agreement_counts_each_kind_of_lapse():
    costs = [(1.0, 1.0, 1.0), (None, 1.0, 1.0), (1.1, 1.0, 1.1), (None, 1.0, None)]
    found = [agreement.Comparison(seed, *each, 0.0, 0.0) for seed, each in enumerate(costs)]
    data = agreement.summarise(found, "uniform").as_data()
    (row,) = data["rows"]
    assert (row["riccati_solved"], row["riccati_agrees"], row["auto_missed"]) == (2, 0.25, 1)
    assert data["notes"][0] == "Riccati found no plan: seeds 1, 3."
    assert abs(agreement.compare(26, False, np.inf).excess) < agreement.TOLERANCE


def test_the_worlds_tables():
    effort, ends = Effort(1, 1e-9, 1e4), ((0.5, 1.0), (1.5, 1.0))
    course = {"post": robot_scenario(*ends, World((Circle(np.array([1.0, 1.5]), 0.1),)))}
    room = robot_scenario(*ends, World(map=OccupancyMap(np.zeros((20, 20), np.int8), 0.1)))
    (clutter,), (loop,) = worlds.clutter(effort, course), worlds.replanning(course)
    (maps,) = worlds.maps(effort, {"room": room})
    assert all(None not in row for table in (clutter, loop, maps) for row in table.rows)
    assert [row[1] for row in maps.rows] == [400, 63 * 63, 4000]


def test_text_is_aligned_and_rounded():
    table = Table("T", (Column("a", "Name"), Column("b", "Time")), [("x", 0.012345), ("y", None)])
    assert table.as_text() == "T\n\nName    Time\n----  ------\nx     0.0123\ny          -"
