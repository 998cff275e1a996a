"""What every test shares: isolation from real robots, and the optional third-party worlds."""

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
    """The folder of obstacle courses and maps beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "maps").is_dir():
        pytest.skip("the BARN worlds and Nav2 maps in ../shared are absent")
    return folder
