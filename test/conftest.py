"""What every test shares: isolation from real robots, the schedule, the third-party worlds."""

import gc
import os
from pathlib import Path

import pytest

from ofcs_ros.cli.domain import keep_local

# Before NumPy or rclpy is imported, and inherited by every process that a test starts.
keep_local(os.environ)
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

TESTS = Path(__file__).resolve().parent
#: The tests that start nodes spend much of their time waiting. They run in these two lanes from
#: the start, and all others, which only compute, use the processor time that is left.
LANES = {"ros": "nodes", "released": "commands", "system": "commands"}


def lane(item):
    return LANES.get(item.path.resolve().relative_to(TESTS).parts[0])


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if config.getoption("loadgroup", False):
        items.sort(key=lambda item: lane(item) is None)
        for item in items:
            item.add_marker(pytest.mark.xdist_group(lane(item) or item.path.name))


def pytest_collection_finish():
    gc.freeze()  # or every full collection visits all that was imported


def pytest_runtest_setup(item):
    """Give way to nodes that keep real time. No lane comes after this, in this process."""
    in_order = not item.config.getoption("loadscopereorder", True)
    if item.config.getoption("loadgroup", False) and in_order and lane(item) is None:
        # Not the lowest priority, since solves have time limits too.
        os.nice(max(5 - os.nice(0), 0))


@pytest.fixture(scope="session")
def shared():
    """The folder of obstacle courses and maps beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "maps").is_dir():
        pytest.skip("the BARN worlds and Nav2 maps in ../shared are absent")
    return folder
