"""Crowd files as spreadsheets save them, and the `crowd` and `tracker` sections."""

import re

import numpy as np
import pytest

from ofcs_ros.api import InputError, Tracker, load_scenario
from ofcs_ros.io import spreadsheet
from ofcs_ros.io.crowds import load_recording
from ofcs_ros.world.crowd import Recording, Walkers

CLEAN = "time,id,x,y\n0.0,1,1.5,-2.25\n0.4,1,2.0,-2.0\n0.0,2,7.0,0.5\n0.4,2,6.5,0.5\n"
HEAD, *ROWS = CLEAN.splitlines()
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
ROBOTS = {
    "base": "base: {drive: holonomic}\nstart: {pose: [0, 0, 0]}\ngoal: {pose: [3, 0, 0]}\n",
    "model": "model: {dt: 0.1, G: 0.01, C: 1, D: 0.1}\n"
    "start: {mean: [0, 0, 0, 0], error_covariance: 0.01}\n"
    "goal: {mean: [3, 0, 0, 0], covariance: 0.1}\n",
}
FORMS = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": ("Fu\xdfg\xe4nger\n" + SEMICOLONS).encode("cp1252"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', SEMICOLONS).replace(";", ","),
    "spaces": CLEAN.replace(",", "   "),
    "headings": CLEAN.replace(HEAD, " Time (s), ID ,X [m],Y"),
    "columns": "\n".join(
        ["note,y,x,id,time", *('"a,\nb",' + ",".join(r.split(",")[::-1]) for r in ROWS)]
    ),
    "rows": "\n".join(["", HEAD, *ROWS[:1:-1], ",,,", "", "# later", HEAD, *ROWS[1::-1]]),
    "ids as numbers": CLEAN.replace("0.4,1,", "4e-1,1.0,"),
    "ids as names": CLEAN.replace(",1,", ",ann,").replace(",2,", ",bob,"),
}


def written(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def scenario(folder, sections, robot="base"):
    written(folder / "people.csv", CLEAN)
    return load_scenario(written(folder / "scenario.yaml", ROBOTS[robot] + sections))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same(tmp_path, form):
    recording = load_recording(written(tmp_path / "a.csv", FORMS[form]))
    assert recording.times.tolist() == [0, 0.4, 0, 0.4]
    assert recording.ids.tolist() == [0, 0, 1, 1]
    assert recording.positions.tolist() == [[1.5, -2.25], [2, -2], [7, 0.5], [6.5, 0.5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "\n0.40,1,3,3", ":7: id: 1 already has a row for this time, on line 3"),
        (CLEAN + "0.8,1,NaN,3", ":6: x: is NaN"),
        (CLEAN + "0.8,1,3,", ":6: y: is empty"),
        (CLEAN + "0.8,,3,3", ":6: id: is empty"),
        (CLEAN + "0.8,1,3", ":6: has 3 cells, but the header has 4"),
        (CLEAN + "0,8,1,3,5,3", ":6: has 6 cells.*decimal commas"),
        (CLEAN + '"1,200",1,3,3', ":6: time: '1,200' has a comma, but line 2 has a point"),
        (SEMICOLONS + "1.200,5;1;3;3", ":6: time: .*separators of thousands"),
        (CLEAN + "1e18,1,3,3", ":6: time: 1e18 is beyond the limit"),
        ('time,id,x,y,note\n0,1,0,0,"a\n1,1,0,0,b', ":2: has a quote that is never closed"),
        (CLEAN.replace("time", "frame"), ":1: has no column 'time'"),
        (CLEAN.replace("x,", "x (mm),"), ":1: x: is in mm"),
        (CLEAN.replace("y", "y,X"), ":1: x: is the name of two columns"),
        (HEAD, ":1: has no rows"),
        (HEAD + "\n0,1,0,0", ": has nobody with two rows"),
        (b"PK\x03\x04", ":1: is not CSV text"),
        ("", ": is empty"),
    ],
)
def test_a_fault_is_refused_with_its_line_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match="a.csv" + message):
        load_recording(written(tmp_path / "a.csv", content))


@pytest.mark.parametrize("limit", ["MAX_TABLE_ROWS", "MAX_TABLE_BYTES"])
def test_a_file_over_a_limit_is_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(spreadsheet, limit, 3)
    with pytest.raises(InputError, match="over the limit"):
        load_recording(written(tmp_path / "a.csv", CLEAN))


def test_only_people_who_are_there_at_once_count_against_the_limit():
    ids, places = np.repeat(np.arange(501), 2), np.zeros((1002, 2))
    assert len(Recording(np.arange(1002), ids, places).enters) == 501
    with pytest.raises(InputError, match="501 people at once"):
        Recording(np.arange(1002) % 2, ids, places)


@pytest.mark.parametrize("epoch", [0, 1.7e9])
def test_a_person_is_there_between_rows_but_not_across_a_gap(epoch):
    times = np.array([1, 1.5, 2, 3.5, 9, 9.5])
    recording = Recording(epoch + times, [7] * 6, np.column_stack((times**2, times)))
    there = [len(recording.present(epoch + t, epoch + t)) for t in (0.9, 1, 3, 3.6, 8.9, 9.5, 9.6)]
    assert there == [0, 1, 1, 0, 0, 1, 0]
    places = recording.at(np.arange(2), epoch + np.array([1.25, 9.25]))
    np.testing.assert_allclose(places, [[1.625, 1.25], [85.625, 9.25]])


@pytest.mark.parametrize("robot", ROBOTS)
def test_the_sections_go_with_either_kind_of_robot(tmp_path, robot):
    text = "tracker: {velocity_noise: 0.2}\ncrowd: {file: people.csv, radius: 0.3, start: 0.1}"
    recorded = scenario(tmp_path, text, robot)
    assert recorded.tracker == Tracker(velocity_noise=0.2)
    assert (recorded.crowd.radius, recorded.crowd.start) == (0.3, 0.1)
    assert recorded.crowd.people.span == (0, 0.4)
    generated = scenario(tmp_path, "crowd: {walkers: 3, area: [[0, 0], [4, 5]], seed: 2}", robot)
    assert generated.crowd.people == Walkers(3, ((0, 0), (4, 5)), 2)
    assert generated.tracker is generated.crowd.start is None


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("tracker: {position_noise: -1}", "tracker.position_noise: must lie"),
        ("crowd: {}", "crowd: expected either"),
        ("crowd: {file: gone.csv}", "crowd.file: .*cannot be read"),
        ("crowd: {file: people.csv, start: 5}", "crowd.start: is 5, but .* 0 to 0.4 s"),
        ("crowd: {file: people.csv, radius: 0}", "crowd.radius: must be over 0"),
        ("crowd: {file: people.csv, seed: 1}", "crowd.seed: is for generated"),
        ("crowd: {walkers: 3}", "crowd.area: is missing"),
        ("crowd: {walkers: 501, area: [[0, 0], [4, 4]]}", "crowd.walkers: .* 1 to 500"),
        ("crowd: {walkers: 3, area: [[4, 4], [0, 0]]}", "crowd.area: the lower corner"),
    ],
)
def test_a_bad_section_is_named(tmp_path, section, message):
    with pytest.raises(InputError, match="scenario.yaml:4: " + message):
        scenario(tmp_path, section)
