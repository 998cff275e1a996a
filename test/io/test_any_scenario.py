"""Any scenario ends in a certified plan, a named infeasibility or a named input error.

OFCS_EXAMPLES=2000 searches for longer than CI does.
"""

import copy
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import HealthCheck, event, given, note, settings
from hypothesis import strategies as st
from plan_audit import audit
from scenario_samples import CLEAN

from ofcs_ros.io.document import FileError
from ofcs_ros.io.maps import load_map
from ofcs_ros.io.resources import config_path
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.planning.planner import Cause, plan_scenario

STORED = Path(__file__).parent / "version_1"
EXAMPLES = int(os.environ.get("OFCS_EXAMPLES", "60"))


def seeded(factor=1):
    return settings(
        max_examples=factor * EXAMPLES,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return shutil.copytree(STORED, tmp_path_factory.mktemp("any"), dirs_exist_ok=True)


def outcome(folder, document):
    """Plan `document`, assert that it ends in one of the three ways, and return which."""
    text = yaml.safe_dump(document, default_flow_style=None)
    note(text)
    (folder / "scenario.yaml").write_text(text)
    try:
        scenario = load_scenario(folder / "scenario.yaml")
    except FileError as error:
        assert error.field
        assert error.cause
        return "input error"
    planned = plan_scenario(scenario)
    result = planned.result
    assert result.status in ("solved", "infeasible"), result.message
    if result.status == "solved":
        audit(scenario, planned)
    else:
        assert result.plan is None
        assert planned.cause is not Cause.NONE
        assert len(result.message.split()) > 2
        assert "nan" not in result.message.replace(",", " ").split()
    event(f"{result.status}, {planned.cause.value}")
    return result.status


def tenths(low, high):
    """Round numbers make the ties and the touching shapes that real files have."""
    return st.integers(round(10 * low), round(10 * high)).map(lambda count: count / 10)


def vectors(size, low=-2, high=2):
    return st.lists(tenths(low, high), min_size=size, max_size=size)


def matrices(rows, columns, reach=2):
    return st.lists(vectors(columns, -reach, reach), min_size=rows, max_size=rows)


def walls(size):
    wall = {"normal": vectors(size).filter(any), "offset": st.sampled_from([20, 5, 2, 0.5, 0])}
    return st.lists(st.fixed_dictionaries(wall), max_size=2)


RISKS = st.fixed_dictionaries(
    {
        "state": st.sampled_from([0.01, 0.2, 0.5, 1e-6]),
        "input": st.sampled_from([0.01, 0.5, 1e-6]),
        "allocation": st.sampled_from(["optimal", "uniform"]),
    }
)
SMALL = st.sampled_from([0.01, 1e-4, 0, 0.1])


@st.composite
def linear_systems(draw):
    n, m, p = draw(st.integers(1, 4)), draw(st.integers(1, 3)), draw(st.integers(1, 3))
    horizon = draw(st.sampled_from([8, 12, 4, 2, 1]))
    A = (np.eye(n) + draw(matrices(n, n, 0.3))).tolist()
    sensor = draw(st.sampled_from([0.1, 1e-3, 3]))
    fading = [(sensor * (k + 1) * np.eye(p)).tolist() for k in range(horizon + 1)]
    return {
        "horizon": horizon,
        "model": {
            "A": A,
            "B": (np.eye(n, m) + draw(matrices(n, m, 1))).tolist(),
            "G": draw(SMALL),
            "C": (np.eye(p, n) + draw(matrices(p, n, 1))).tolist(),
            "D": draw(st.sampled_from([sensor, fading])),
        },
        "start": {
            "mean": draw(vectors(n)),
            "estimate_covariance": draw(SMALL),
            "error_covariance": draw(SMALL),
        },
        "goal": {
            "mean": draw(vectors(n)),
            "covariance": draw(st.sampled_from([1, 100, 0.05, 1e-3, 0])),
            "covariance_mode": draw(st.sampled_from(["at_most", "at_most", "equal"])),
        },
        "cost": {"Q": draw(st.sampled_from([0, 1, 1e3])), "reference": draw(vectors(n))},
        "risk": draw(RISKS),
        "state_constraints": draw(walls(n)),
        "input_constraints": draw(walls(m)),
    }


@st.composite
def obstacles(draw, origin):
    center = np.add(origin, draw(vectors(2, 0.5, 4)))
    if draw(st.booleans()):
        shape = {"center": center.tolist(), "radius": draw(tenths(0, 1))}
    else:
        # Corners in the order of their angle never cross.
        radii = np.array(draw(st.lists(tenths(0.1, 1.5), min_size=3, max_size=7)))
        angles = draw(st.sampled_from([1, -1])) * np.linspace(0, 2 * np.pi, len(radii) + 1)[1:]
        corners = center + radii[:, None] * np.column_stack((np.cos(angles), np.sin(angles)))
        shape = {"polygon": corners.round(3).tolist()}
    if draw(st.integers(0, 3)) == 3:
        shape |= {"velocity": draw(vectors(2, -1, 1)), "covariance": draw(SMALL)}
    return shape


@st.composite
def robots(draw):
    origin = np.array(draw(st.sampled_from([[0, 0], [0, 0], [5e5, -4e6]])), float)
    limit = st.sampled_from([2, 1, 5, float("inf")])
    document = {
        "horizon": draw(st.sampled_from([None, None, 25, 3])),
        "model": {
            "dt": draw(st.sampled_from([0.2, 0.5])),
            "G": draw(st.sampled_from([0.005, 0, 0.02])),
            "C": draw(st.sampled_from([[[1, 0, 0, 0], [0, 1, 0, 0]], 1])),
            "D": draw(st.sampled_from([0.02, 1e-3, 0.2])),
        },
        "start": {
            "mean": [*origin.tolist(), *draw(vectors(2, -0.5, 0.5))],
            "error_covariance": draw(st.sampled_from([1e-3, 0, 0.02])),
        },
        "goal": {
            "mean": [*(origin + draw(vectors(2, 0, 4))).tolist(), 0, 0],
            "covariance": draw(st.sampled_from([0.02, 1, 1e-3])),
        },
        "risk": draw(RISKS),
        "robot": {
            "radius": draw(tenths(0, 0.4)),
            "max_speed": draw(limit),
            "max_acceleration": draw(limit),
        },
        "obstacles": draw(st.lists(obstacles(origin), max_size=4)),
    }
    if draw(st.booleans()):
        document["bounds"] = [
            (origin + draw(vectors(2, *span))).tolist() for span in ((-2, -0.4), (3.5, 5))
        ]
    if not origin.any() and draw(st.booleans()):
        document["map"] = "room.yaml"
    return document


def places(value):
    """Yield the container and the key of everything inside `value`."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


ODD_NUMBERS = [0, -1, 1, 2, 0.5, 1e-9, 1e-300, 300, 1e5, 1e9, -1e9, 1e29, 1e300, np.nan, np.inf]
ODD_VALUES = [None, "", "x", "0,5", True, [], {}, [[]], [1], [[1, 2], [3]], {"a": 1}]
ORIGINALS = [
    yaml.safe_load(text.replace("1e-4, 2e-4", "0, 0"))
    for text in (CLEAN, (STORED / "every_key.yaml").read_text())
]


@st.composite
def mutants(draw):
    document = copy.deepcopy(draw(st.sampled_from(ORIGINALS)))
    for _ in range(draw(st.integers(1, 2))):
        # Mostly a number for a number, as that gets past the loader and into the planner.
        kind = draw(st.sampled_from(["number"] * 6 + ["value", "drop", "wrap"]))
        spots = [
            (parent, key)
            for parent, key in places(document)
            if kind != "number" or isinstance(parent[key], int | float)
        ]
        parent, key = spots[draw(st.integers(0, len(spots) - 1))]
        if kind == "drop":
            del parent[key]
        elif kind == "wrap":
            parent[key] = [parent[key], parent[key]]
        else:
            choices = ODD_NUMBERS if kind == "number" else ODD_VALUES
            parent[key] = copy.deepcopy(draw(st.sampled_from(choices)))
    return document


@st.composite
def damaged(draw, original):
    data = bytearray(original)
    pieces = st.binary(max_size=3) | st.sampled_from(
        [bytes([code]) for code in b"[]{}:,-#&*!|>'\"%?\n\t 9"] + [b"<<: ", b"---\n", b"\\U"]
    )
    for _ in range(draw(st.integers(1, 4))):
        place = draw(st.integers(0, len(data)))
        data[place : place + draw(st.sampled_from([0, 1, 5, 10**6]))] = draw(pieces)
    return bytes(data)


@seeded()
@given(st.sampled_from(ORIGINALS))
def test_the_originals_have_plans(folder, document):
    """Otherwise their mutants would all stop at the same early check."""
    assert outcome(folder, document) == "solved"


@seeded()
@given(linear_systems())
def test_any_linear_system(folder, document):
    assert outcome(folder, document) != "input error"


@seeded()
@given(robots())
def test_any_robot_among_obstacles(folder, document):
    assert outcome(folder, document) != "input error"


@seeded(2)
@given(mutants())
def test_any_mutated_scenario(folder, document):
    outcome(folder, document)


@seeded(5)
@given(damaged((STORED / "every_key.yaml").read_bytes()))
def test_any_damaged_file_loads_or_is_refused_by_name(folder, data):
    (folder / "damaged.yaml").write_bytes(data)
    try:
        assert load_scenario(folder / "damaged.yaml").system.states == 4
    except FileError as error:
        assert str(error).startswith(str(folder))
        assert error.cause


@seeded(3)
@given(
    damaged((STORED / "room.pgm").read_bytes())
    | damaged(config_path("maps/warehouse.png").read_bytes())
)
def test_any_damaged_image_loads_or_is_refused_by_name(folder, data):
    (folder / "damaged.img").write_bytes(data)
    text = (STORED / "room.yaml").read_text().replace("room.pgm", "damaged.img")
    (folder / "damaged_map.yaml").write_text(text)
    try:
        assert set(np.unique(load_map(folder / "damaged_map.yaml").cells)) <= {-1, 0, 100}
    except FileError as error:
        assert error.field == "image"
