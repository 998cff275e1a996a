"""The documented Python interface, and the one-way imports of the architecture."""

import re
from pathlib import Path

import pytest

from ofcs_ros import api

ROOT = Path(__file__).resolve().parents[2]
MANUAL = (ROOT / "docs/reference/python.md").read_text()
LAYERS = [
    ["steering"],
    ["robots"],
    ["world"],
    ["estimation"],
    ["planning"],
    ["mission"],
    ["sim"],
    ["io", "viz", "bench"],
    ["cli", "nodes"],
]


@pytest.mark.parametrize("example", re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL), ids=len)
def test_the_manuals_examples_end_in_a_plan_within_its_budget(example):
    names = {}
    exec(example, names)
    result = names["planned"].result if "planned" in names else names["again"]
    assert 0 < result.plan.state_risk <= 0.01


def test_the_manual_lists_every_public_name():
    assert [name for name in api.__all__ if not re.search(rf"`{name}[`(]", MANUAL)] == []


@pytest.mark.parametrize("level", range(len(LAYERS) - 1))
def test_a_part_imports_neither_ros_nor_a_part_above_it(level):
    above = "|".join(rf"ofcs_ros\.{part}" for layer in LAYERS[level + 1 :] for part in layer)
    banned = re.compile(rf"^\s*(from|import) ({above}|rclpy|\w+_msgs|ofcs_ros\.msg)\b", re.M)
    files = [file for part in LAYERS[level] for file in (ROOT / "ofcs_ros" / part).rglob("*.py")]
    assert len(files) > 3
    assert [file.name for file in files if banned.search(file.read_text())] == []
