"""`ofcs plan` as a script sees it: standard output, standard error and the exit status."""

import importlib.metadata
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from ofcs_ros.cli import plan as command
from ofcs_ros.cli.main import main
from ofcs_ros.io.resources import config_path
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.planning import planner

OFCS = [sys.executable, "-m", "ofcs_ros.cli.main"]
PAPER_COST = 355.92493


def plan(capfd, *arguments):
    status = main(["plan", *map(str, arguments), "--json"])
    out, err = capfd.readouterr()
    return status, json.loads(out, parse_constant=pytest.fail), err


def test_json_holds_a_policy_that_does_what_it_says(capfd):
    status, report, _ = plan(capfd, "paper")
    assert (status, report["status"], report["solver"]) == (0, "solved", "riccati")
    assert report["cost"] == pytest.approx(PAPER_COST, rel=1e-5)
    assert 0 < report["risk"]["state"] <= 0.02
    assert report["risk"]["input"] == 0
    assert report["solve_seconds"] > 0

    scenario = load_scenario("paper")
    A, B = scenario.system.A[0], scenario.system.B[0]
    mean, feedforward, gain, covariance, error = (
        np.array(report[key])
        for key in ("mean", "feedforward", "gain", "state_covariance", "error_covariance")
    )
    assert (gain.shape, covariance.shape) == ((20, 2, 4), (21, 4, 4))
    np.testing.assert_allclose(mean[1:], mean[:-1] @ A.T + feedforward @ B.T, atol=1e-9)
    closed, estimate = A + B @ gain, (covariance - error)[:-1]
    propagated = closed @ estimate @ closed.swapaxes(1, 2) + A @ error[:-1] @ A.T + 1e-4 * np.eye(4)
    np.testing.assert_allclose(covariance[1:], propagated, atol=1e-9)
    np.testing.assert_allclose(covariance[-1], scenario.goal.covariance, atol=1e-6)


def test_options_reach_the_solver(capfd):
    assert plan(capfd, "paper", "--solver", "clarabel")[1]["solver"] == "clarabel"
    assert plan(capfd, "paper", "--allocation", "optimal")[1]["cost"] < PAPER_COST - 3
    assert plan(capfd, "paper", "--linearisation", "one_shot")[1]["cost"] > PAPER_COST + 0.01


def test_a_policy_with_memory_says_so(capfd, tmp_path):
    short = tmp_path / "short.yaml"
    short.write_text(config_path("paper_no_walls.yaml").read_text().replace(": 20", ": 6"))
    assert plan(capfd, short)[1]["policy"] == "markov"
    report = plan(capfd, short, "--solver", "block")[1]
    assert report["policy"] == "history"
    assert np.shape(report["history_gain"]) == (6, 6, 2, 4)


def test_no_plan_exits_3_with_json_and_a_figure(capfd, tmp_path):
    status, report, err = plan(capfd, "paper_as_printed", "--plot", tmp_path / "why.png")
    assert (status, report["status"], report["cause"]) == (3, "infeasible", "infeasible")
    assert "step 20" in report["message"]
    assert report["message"] in err
    assert "mean" not in report
    assert Image.open(tmp_path / "why.png").width > 500


def test_running_out_of_time_exits_4(capfd):
    status, report, _ = plan(capfd, "paper", "--solver", "clarabel", "--time-limit", "1e-9")
    assert (status, report["status"]) == (4, "failed")


def test_a_noisy_crash_leaves_only_json_on_standard_output(capfd, monkeypatch):
    def crash(*_):
        print("from Python")
        os.write(1, b"from C\n")
        raise ZeroDivisionError("oops")

    monkeypatch.setattr(planner, "plan_scenario", crash)
    status, report, err = plan(capfd, "paper")
    assert (status, report["status"]) == (4, "failed")
    assert "oops" in report["message"]
    assert "from C" in err
    assert "Traceback" not in err


def test_repeat_is_the_median_of_cold_solves_after_a_warm_up(capfd, monkeypatch):
    real, now, durations, reused = planner.plan_scenario, [0.0], [100, 3, 9, 4], []

    def timed(scenario, options):
        if scenario.world.map is not None:
            reused.append(bool(scenario.world.derived or scenario.world.map.derived))
            now[0] += durations.pop(0)
        return real(scenario, options)

    monkeypatch.setattr(planner, "plan_scenario", timed)
    monkeypatch.setattr(command, "perf_counter", lambda: now[0])
    assert plan(capfd, "warehouse", "--repeat", 3)[1]["solve_seconds"] == 4
    assert reused == [False] * 4


def test_summary_for_people(capfd):
    assert main(["plan", "paper"]) == 0
    out = capfd.readouterr().out
    assert "4 s in 20 steps" in out
    assert "355.92" in out
    assert "of a budget of 0.02" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "COMMAND"),
        (["plot"], "invalid choice"),
        (["--version", "plan"], "comes first"),
        (["plan"], "SCENARIO"),
        (["plan", "paper", "--repeat", "0"], "whole number from 1"),
        (["plan", "paper", "--solver", "mosek"], "invalid choice"),
        (["plan", "paper", "--time-limit", "nan"], "positive number"),
        (["plan", "paper", "--plot", "absent/plan.png"], "there is no folder"),
        (["plan", "paper", "--plot", "plan.doc"], "must end in .png"),
    ],
)
def test_bad_arguments_exit_2_before_any_work(capfd, monkeypatch, arguments, message):
    monkeypatch.setattr(command, "run", lambda _: pytest.fail("the command ran"))
    assert main(arguments) == 2
    out, err = capfd.readouterr()
    assert out == ""
    assert message in err


def test_version(capfd):
    assert main(["--version"]) == 0
    assert capfd.readouterr().out == f"ofcs {importlib.metadata.version('ofcs_ros')}\n"


def test_planning_imports_no_ros_and_no_plotting():
    script = (
        "import sys; from ofcs_ros.cli.main import main; assert main(['plan', 'paper']) == 0; "
        "assert not {'rclpy', 'matplotlib', 'cvxpy'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert (done.returncode, done.stderr) == (0, b"")


def test_start_up_leaves_out_the_slow_parts_of_scipy_and_leaves_the_collector_on():
    script = (
        "import gc, sys; from ofcs_ros.nodes.start_up import import_for_good; "
        "import_for_good('ofcs_ros.nodes.planner.node'); "
        "assert gc.isenabled() and gc.get_freeze_count(); "
        "assert not {'scipy.signal', 'scipy.stats', 'matplotlib', 'cvxpy'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_closed_pipe_is_silent():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*OFCS, "plan", "paper", "--json"], stdout=writer, stderr=subprocess.PIPE, check=False
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (128 + signal.SIGPIPE, b"")


def test_ctrl_c_while_solving_leaves_no_traceback_and_no_file(tmp_path):
    script = """
import signal, sys
from ofcs_ros.cli.main import main
from ofcs_ros.planning import planner
signal.signal(signal.SIGINT, signal.default_int_handler)  # even as a background job
real = planner.warm_up
planner.warm_up = lambda: (real(), print("solving", flush=True))
sys.exit(main(sys.argv[1:]))
"""
    arguments = ["plan", "paper", "--repeat", "9999999", "--plot", tmp_path / "plan.png"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, *arguments], **pipes) as process:
        try:
            assert process.stderr.readline() == b"solving\n"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == (b"", b"")
        finally:
            process.kill()
    assert process.returncode == -signal.SIGINT
    assert not list(tmp_path.iterdir())


def test_ctrl_c_elsewhere_exits_130(capfd, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(command, "load_scenario", interrupt)
    assert main(["plan", "paper"]) == 130
    assert capfd.readouterr().err == "ofcs: interrupted\n"
