"""A clean scenario file, and ways to vary and compare it."""

import dataclasses

import numpy as np
import pytest

from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.steering.checks import InputError

CLEAN = """\
version: 1
horizon: 20
model:
  dt: 1.0
  G: 0.01
  C: [[1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0]]
  D: [0.05, 0.05]
start:
  mean: [0.0, 0.5, 0.0, 0.0]
  estimate_covariance: 0.000005
  error_covariance: 0.01
goal:
  mean: [5.0, 2.0, 0.0, 0.0]
  covariance: 0.02
cost: {Q: 0, R: 1}
risk: {state: 0.01, input: 0.01}
state_constraints:
- {normal: [0, 1, 0, 0], offset: 3, steps: [1, 20]}
robot: {radius: 0.2, max_speed: 2}
bounds: [[-1, -1], [6, 4]]
obstacles:
- {center: [2, 1], radius: 0.4}
- {polygon: [[3, 0], [4, 0], [4, 1]]}
"""


def changed(old, new, text=CLEAN):
    assert old in text
    return text.replace(old, new, 1)


def load(folder, content, name="scenario.yaml"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_scenario(path)


def refusal(folder, content):
    with pytest.raises(InputError) as caught:
        load(folder, content)
    return caught.value


def plain(value):
    """Return nested lists and dicts, which `==` can compare. Derived fields are left out."""
    if dataclasses.is_dataclass(value):
        given = (field.name for field in dataclasses.fields(value) if field.init)
        return {name: plain(getattr(value, name)) for name in given}
    if isinstance(value, tuple):
        return [plain(entry) for entry in value]
    return value.tolist() if isinstance(value, np.ndarray) else value
