"""What a benchmark ran on."""

from __future__ import annotations

import contextlib
import platform
from importlib import metadata
from pathlib import Path

from ofcs_ros.sim.monte_carlo import cores


def describe() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                processor = line.partition(":")[2].strip()
    names = ("numba", "clarabel", "cvxpy", "osqp", "scs")
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in names)
    return f"{processor}, {cores()} cores; Python {platform.python_version()}, {versions}"
