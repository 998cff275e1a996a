"""What every test shares: isolation from real robots, and the optional reference data."""

import os
from pathlib import Path

import pytest

from ofcs_ros.cli.domain import keep_local

# Before NumPy or rclpy is imported, and inherited by every process that a test starts.
keep_local(os.environ)
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases, obstacle courses and maps beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return folder
