"""Each way of writing a scenario gives the same data as the clean file."""

import codecs
import pickle

import numpy as np
import pytest
from scenario_samples import CLEAN, changed, load, plain, refusal

from ofcs_ros.io.resources import config_path, shipped_scenarios
from ofcs_ros.io.scenario import load_scenario

SAME = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "DOS end of file": CLEAN + "\x1a",
    "no last line end": CLEAN.rstrip(),
    "Latin-1 comment": ("# Größe in µm, 20°\n" + CLEAN).encode("latin-1"),
    "Windows-1252 comment": ("# \u201cso\u2026 horizon: 3\u201d\n" + CLEAN).encode("cp1252"),
    "line separator in a comment": "# a\u2028horizon: 3\n" + CLEAN,
    "no-break spaces": CLEAN.replace(" ", "\u00a0"),
    "minus sign": CLEAN.replace("-1", "\u22121"),
    "document markers": f"%YAML 1.1\n---\n{CLEAN}...\n",
    "empty second document": CLEAN + "---\n",
    "1e-2": changed("G: 0.01", "G: 1e-2"),
    "5e-06": changed("0.000005", "5e-06"),
    "no leading zero": changed("G: 0.01", "G: .01"),
    "leading zero is not octal": changed("horizon: 20", "horizon: 020"),
    "dt: 1": changed("dt: 1.0", "dt: 1"),
    "horizon: 20.0": changed("horizon: 20", "horizon: 20.0"),
    "horizon: 2e1": changed("horizon: 20", "horizon: 2e1"),
    "version: 1.0": changed("version: 1", "version: 1.0"),
    "no version": changed("version: 1\n", ""),
    "steps as floats": changed("[1, 20]", "[1.0, 20.0]"),
    "mixed integers and floats": changed("[0.0, 0.5, 0.0, 0.0]", "[0, 0.5, +0, 0.]"),
    "no space after commas": changed("[5.0, 2.0, 0.0, 0.0]", "[5,2,0,0]"),
    "quoted number": changed("G: 0.01", "G: '0.01'"),
    "core tag": changed("G: 0.01", "G: !!float 0.01"),
    "empty list": CLEAN + "input_constraints: []\n",
    "key without a value": CLEAN + "input_constraints:\nmap: null\n",
    "infinite limit": changed("max_speed: 2", "max_speed: 2, max_acceleration: .inf"),
    "default cost": changed("cost: {Q: 0, R: 1}\n", ""),
    "word in capitals": changed("input: 0.01", "input: 0.01, allocation: Optimal"),
    "matrix as a number": changed("D: [0.05, 0.05]", "D: 0.05"),
    "matrix as rows": changed("D: [0.05, 0.05]", "D: [[0.05, 0], [0, 0.05]]"),
    "alias": changed("input: 0.01", "input: *r", changed("state: 0.01", "state: &r 0.01")),
    "merge": changed("{center: [2, 1], radius", "{<<: {center: [2, 1], radius: 9}, radius"),
    "closed ring": changed("[4, 1]]", "[4, 1], [3, 0]]"),
    "appears at once": changed("radius: 0.4", "radius: 0.4, appears_at: 0"),
}


@pytest.mark.parametrize("form", SAME)
def test_form_reads_like_the_clean_file(tmp_path, form):
    assert plain(load(tmp_path, SAME[form])) == plain(load(tmp_path, CLEAN))


def test_path_with_spaces(tmp_path):
    folder = tmp_path / "my scénarios"
    folder.mkdir()
    assert plain(load(folder, CLEAN, "first try.yaml")) == plain(load(tmp_path, CLEAN))


@pytest.mark.parametrize(
    "steps",
    [
        "[1, 2, 3]",
        "[[1, 1], [2, 2], [3, 3]]",
        "[[[1, 0], [0, 1]], [[2, 0], [0, 2]], [[3, 0], [0, 3]]]",
        "[1, [2, 2], [[3, 0], [0, 3]]]",
    ],
)
def test_each_step_takes_any_form_of_matrix(tmp_path, steps):
    text = changed("[1, 20]", "[1, 3]", changed("horizon: 20", "horizon: 3"))
    R = load(tmp_path, changed("R: 1", f"R: {steps}", text)).cost.R
    np.testing.assert_array_equal(R, [np.eye(2), 2 * np.eye(2), 3 * np.eye(2)])


def test_what_fits_as_one_matrix_is_one_matrix(tmp_path):
    text = changed("[1, 20]", "[1, 2]", changed("horizon: 20", "horizon: 2"))
    R = load(tmp_path, changed("R: 1", "R: [1, 2]", text)).cost.R
    np.testing.assert_array_equal(R, [np.diag([1, 2])])


def test_one_state_needs_no_brackets(tmp_path):
    scenario = load(
        tmp_path,
        "horizon: 5\nmodel: {A: 1.1, B: 2, G: 0.1, C: 1, D: 0.2}\n"
        "start: {mean: 3, error_covariance: 1}\ngoal: {mean: [0], covariance: 1}\n",
    )
    assert scenario.system.A.tolist() == [[[1.1]]]
    assert scenario.start.mean.tolist() == [3]
    assert scenario.dt == 1


def test_shipped_scenarios_load_by_name():
    assert {"default", "paper", "warehouse", "crossing"} <= set(shipped_scenarios())
    for name in shipped_scenarios():
        by_path = load_scenario(config_path(f"{name}.yaml"))
        assert plain(load_scenario(name)) == plain(by_path)


def test_a_file_comes_before_a_shipped_name_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "paper.yaml").write_text(CLEAN)
    (tmp_path / "paper").mkdir()
    assert load_scenario("paper.yaml").dt == 1
    assert load_scenario("paper").dt == 0.2


def test_an_error_survives_the_way_back_from_a_worker_process(tmp_path):
    error = refusal(tmp_path, changed("dt: 1.0", "dt: x"))
    assert str(pickle.loads(pickle.dumps(error))) == str(error)


@pytest.mark.parametrize("corners", [[[3, 0]], [[3, 0], [4, 0]], [[3, 0], [4, 0], [3.5, 0]]])
def test_a_polygon_may_be_a_point_or_a_segment(tmp_path, corners):
    file = tmp_path / "flat.yaml"
    file.write_text(CLEAN.replace("[[3, 0], [4, 0], [4, 1]]", str(corners)))
    assert sorted(load_scenario(file).world.obstacles[1].vertices.tolist()) == corners[:2]
