"""Each kind of mistake is refused with its file, line, key and cause."""

import pytest
from scenario_samples import CLEAN, changed, refusal

from ofcs_ros.cli.main import main

ASYMMETRIC = "[[1, 0.5, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]"
INDEFINITE = "[[1, 2, 0, 0], [2, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]"
TRIANGLE = "[[3, 0], [4, 0], [4, 1]]"
BOW_TIE = "[[0, 0], [1, 1], [1, 0], [0, 1]]"
GOAL = "[5.0, 2.0, 0.0, 0.0]"

# What is replaced, by what; then the line, the key, and words of the cause.
MISTAKES = [
    ("obstacles:", "obstacle:", 21, "obstacle", "did you mean 'obstacles'?"),
    ("center", "centre", 22, "obstacles[0].centre", "did you mean 'center'?"),
    ("G: 0.01", "g: 0.01", 5, "model.g", "did you mean 'G'?"),
    ("max_speed", "colour", 19, "robot.colour", "the keys here are radius, max_speed"),
    ("radius: 0.4", "radius:0.4", 22, "obstacles[0].radius:0.4", "space after the colon"),
    ("  G: 0.01\n", "  G: 0.01\n  G: 0.02\n", 6, "model.G", "repeated; it is also on line 5"),
    ("  G: 0.01\n", "", 3, "model.G", "is missing"),
    ("G: 0.01", "G: null", 5, "model.G", "has no value"),
    ("max_speed: 2", "max_speed: ", 19, "robot.max_speed", "expected a number, got nothing"),
    ("bounds:", "map:\nbounds:", 20, "map", "expected a file name, got nothing"),
    ("version", "```yaml\nversion", 1, "", "Markdown"),
    ("G: 0.01", "G: 0.01\n  A: 1", 3, "model.B", "both A and B"),
    ("  dt: 1.0\n", "  A: 1\n  B: 1\n", 3, "model.dt", "is missing"),
    (GOAL, "[5, 2]", 13, "goal.mean", "expected shape (4,), got (2,)"),
    (GOAL, "5 2 0 0", 13, "goal.mean", "a list of 4 numbers"),
    ("[0.05, 0.05]", "[1, 1, 1]", 7, "model.D", "(2,) for a diagonal or (2, 2) for rows, got (3,)"),
    ("[0.05, 0.05]", "[[1, 0, 0], [0, 1, 0]]", 7, "model.D", "shape (2, 2), got (2, 3)"),
    ("[0.0, 1.0, 0.0, 0.0]", "[0, 1]", 6, "model.C[1]", "(4,) like the other rows, got (2,)"),
    ("[0.05, 0.05]", str([[[1, 0], [0, 1]]] * 20), 7, "model.D", "21 for steps 0..20, got 20"),
    ("R: 1", f"R: {[[[1, 0], [0, 1]]] * 21}", 15, "cost.R", "20 for steps 0..19, got 21"),
    ("R: 1", f"reference: {[[0] * 4] * 21}", 15, "cost.reference", "20 for steps 0..19, got 21"),
    (GOAL, "[5, .nan, 0, 0]", 13, "goal.mean[1]", "is NaN"),
    ("offset: 3", "offset: NaN", 18, "state_constraints[0].offset", "is NaN"),
    ("G: 0.01", "G: .inf", 5, "model.G", "must be finite"),
    ("G: 0.01", "G: 1e999", 5, "model.G", "larger than"),
    ("G: 0.01", "G: true", 5, "model.G", "expected a number, got 'true'"),
    ("dt: 1.0", "dt: 1:30", 4, "model.dt", "expected a number"),
    ("dt: 1.0", "dt: 0", 4, "model.dt", "must be positive"),
    ("dt: 1.0", "dt: 1e20", 4, "model.dt", "1e+"),
    ("covariance: 0.02", f"covariance: {ASYMMETRIC}", 14, "goal.covariance", "not symmetric"),
    ("covariance: 0.02", f"covariance: {INDEFINITE}", 14, "goal.covariance", "semidefinite"),
    ("0.000005", "-1", 10, "start.estimate_covariance", "not positive semidefinite"),
    ("R: 1", "R: [1, 0]", 15, "cost.R", "not positive definite"),
    ("Q: 0", "Q: -1", 15, "cost.Q", "not positive semidefinite"),
    ("[0.05, 0.05]", "[[1, 2], [2, 4]]", 7, "model.D", "singular"),
    ("[0.05, 0.05]", "0", 7, "model.D", "singular"),
    ("state: 0.01", "state: 0", 16, "risk.state", "(0, 0.5]"),
    ("input: 0.01", "input: 0.51", 16, "risk.input", "(0, 0.5]"),
    ("input: 0.01", "allocation: optimum", 16, "risk.allocation", "did you mean 'optimal'?"),
    (TRIANGLE, BOW_TIE, 23, "obstacles[1].polygon", "crosses itself"),
    (TRIANGLE, "[]", 23, "obstacles[1].polygon", "empty"),
    ("radius: 0.4", "radius: -1", 22, "obstacles[0].radius", "negative"),
    (", radius: 0.4", "", 22, "obstacles[0].radius", "is missing"),
    ("radius: 0.4", f"polygon: {TRIANGLE}", 22, "obstacles[0]", "either"),
    ("0.4}", "0.4, appears_at: -1}", 22, "obstacles[0].appears_at", "negative"),
    ("0.4}", "0.4, covariance: -1}", 22, "obstacles[0].covariance", "semidefinite"),
    ("dt: 1.0", "dt: 0,1", 4, "model.dt", "decimal comma"),
    ("radius: 0.4", "radius: 0,4", 22, "obstacles[0].4", "decimal comma"),
    ("state: 0.01, input: 0.01", "state: 0,01, input: 0,01", 16, "risk.01", "decimal comma"),
    (GOAL, "[5,5, 2, 0, 0]", 13, "goal.mean", "decimal comma"),
    ("[0.05, 0.05]", "[0,05, 0,05]", 7, "model.D", "decimal comma"),
    ("[4, 1]]", "[4, 1,5]]", 23, "obstacles[1].polygon[2]", "decimal comma"),
    ("version: 1", "new_key: 1\nversion: 2", 2, "version", "reads up to 1"),
    ("horizon: 20", "horizon: 20.5", 2, "horizon", "whole number"),
    ("horizon: 20", "horizon: 0", 2, "horizon", "at least 1"),
    ("[1, 20]", "[1, 21]", 18, "state_constraints[0].steps", "0..20"),
    ("[1, 20]", "[5, 4]", 18, "state_constraints[0].steps", "first <= last"),
    ("[0, 1, 0, 0]", "[0, 0, 0, 0]", 18, "state_constraints[0].normal", "zero"),
    ("- {normal", "  {normal", 17, "state_constraints", "expected a list"),
    ("max_speed: 2", "max_speed: -2", 19, "robot.max_speed", "positive"),
    ("[[-1, -1], [6, 4]]", "[[6, 4], [-1, -1]]", 20, "bounds", "lower corner"),
    ("bounds:", "map: nowhere.yaml\nbounds:", 20, "map", "nowhere.yaml cannot be read"),
    ("G: 0.01", "G: *noise", 5, "model.G", "no anchor"),
    ("  G: 0.01", "\tG: 0.01", 5, "", "tab"),
    ("[0.05, 0.05]", "[0.05, 0.05", 8, "", "from line 7"),
    ("robot:", "---\nrobot:", 20, "", "second YAML document"),
]


@pytest.mark.parametrize(
    ("old", "new", "line", "key", "cause"), MISTAKES, ids=lambda v: str(v)[:24]
)
def test_mistake_exits_2_and_is_named(tmp_path, capsys, old, new, line, key, cause):
    path = tmp_path / "scenario.yaml"
    path.write_text(changed(old, new))
    assert main(["plan", str(path), "--json"]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert err.startswith(f"ofcs: {path}:{line}: {key}{': ' if key else ''}")
    assert cause in err
    assert err.count("\n") == 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("# only a comment\n", "is empty"),
        ("- 1\n- 2\n", "expected keys"),
        ("hello", "expected keys"),
        ("version: 1\n", "model: is missing"),
        ("image: a.pgm\nresolution: 0.05\n", "is a map"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "is not YAML text"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (changed("R: 1", "R: [[[1, 0], [0, 1]]]", changed("horizon: 20\n", "")), "needs a horizon"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_file_that_is_no_scenario(tmp_path, content, cause):
    assert cause in str(refusal(tmp_path, content))


def test_missing_file_folder_and_misspelt_name(tmp_path, capsys):
    for argument, cause in (
        (tmp_path / "absent.yaml", "No such file"),
        (tmp_path, "is a folder"),
        ("warehose", "did you mean 'warehouse'?"),
    ):
        assert main(["plan", str(argument)]) == 2
        assert cause in capsys.readouterr().err


def test_yaml_never_runs_code(tmp_path):
    witness = tmp_path / "made"
    text = changed("G: 0.01", f"G: !!python/object/apply:os.mkdir ['{witness}']")
    assert "is not allowed" in refusal(tmp_path, text).cause
    assert not witness.exists()
