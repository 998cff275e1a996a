"""Commands run as a user would run them."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
OFCS = Path(sys.executable).with_name("ofcs")
#: Long enough to compile everything on a loaded machine. Only a hang should ever reach it.
PATIENCE = 900
_INHERITED_FROM_ROS = (
    "_ROS_WHEELS_BOOTSTRAP_COMPLETE",
    "AMENT_PREFIX_PATH",
    "CMAKE_PREFIX_PATH",
    "PYTHONPATH",
    "ROS_DOMAIN_ID",
)


def new_shell(**changes):
    """Return the environment of a terminal in which nothing was sourced."""
    environment = {k: v for k, v in os.environ.items() if k not in _INHERITED_FROM_ROS}
    libraries = environment.pop("LD_LIBRARY_PATH", "").split(":")
    ours = (sys.prefix, os.path.realpath(sys.prefix))
    if others := [folder for folder in libraries if folder and not folder.startswith(ours)]:
        environment["LD_LIBRARY_PATH"] = ":".join(others)
    return {**environment, **{name: str(value) for name, value in changes.items()}}


def run(*command, cwd="/", env=None, status=0):
    """Run a command, insist on its exit status, and return it with its output."""
    done = subprocess.run(
        [str(word) for word in command],
        cwd=cwd,
        env=new_shell() if env is None else env,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
        check=False,
    )
    assert done.returncode == status, f"{command}\n{done.stdout[-6000:]}\n{done.stderr[-6000:]}"
    return done


def check_demo(done):
    """Assert that an `ofcs demo --json` brought the robot safely home, and return its report."""
    report = json.loads(done.stdout)
    assert report["reached"], report
    assert report["clearance"] > 0
    assert report["arrival_error"] < 0.35  # five standard deviations of the shipped goals
    assert "Traceback" not in done.stderr
    return report


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def session_members(session):
    """Return the command line of each living process of a session, by process id."""
    members = {}
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            state, _, _, its_session = (folder / "stat").read_text().rpartition(")")[2].split()[:4]
            if int(its_session) == session and state != "Z":
                members[int(folder.name)] = (folder / "cmdline").read_text()
        except OSError:  # it has just ended
            continue
    return members
