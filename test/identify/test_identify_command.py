"""`ofcs identify` on bags of each kind: topics, clocks, output and bad input."""

import contextlib
import json
import re
import sqlite3
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from PIL import Image
from recorded_base import EPOCH, drive, ramps, wall, write_bag

from ofcs_ros.cli.main import main
from ofcs_ros.io.bag_clocks import common_times
from ofcs_ros.io.bags import read_odometry, read_recording
from ofcs_ros.steering.checks import InputError

KINDS = ("mcap", "sqlite", "ros1")
RUN = drive(*ramps(seconds=12), rate=20)
SHORT = drive(*ramps(seconds=5), rate=10)


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def storage(path):
    return path if path.is_file() else next(path.glob("run*"))


def refusal(capsys, path):
    assert main(["identify", str(path)]) == 2
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1 and str(path) in err
    return err


@pytest.mark.parametrize("kind", KINDS)
def test_the_section_is_yaml_that_has_the_base(tmp_path, capsys, kind):
    assert main(["identify", str(write_bag(tmp_path, RUN, kind, stamped=kind == "mcap"))]) == 0
    base = yaml.safe_load(capsys.readouterr().out)["base"]
    assert base.pop("drive") == "differential"
    assert base == pytest.approx({"delay": 0.1, "lag": 0.15, "slip": 0.03}, abs=0.015)
    with Image.open("identify.png") as picture:
        assert len(picture.getcolors(1 << 24)) > 100


def test_json_of_a_recording_that_cannot_tell(tmp_path, capsys):
    path = write_bag(tmp_path, drive(SHORT.times, 0 * SHORT.commands))
    assert main(["identify", str(path), "--json", "--plot", "fit.svg"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["base"] == {"drive": "differential"} and not report["drive_known"]
    assert "never told to move" in report["remarks"][0] and Path("fit.svg").exists()
    manual = (Path(__file__).parents[2] / "docs/reference/commands.md").read_text()
    assert set(report) <= set(re.findall(r"`(\w+)`", manual.partition("## ofcs identify")[2]))


@pytest.mark.parametrize("kind", KINDS)
def test_odometry_alone_from_the_single_file(tmp_path, kind):
    odometry = read_odometry(storage(write_bag(tmp_path, SHORT, kind, command_topics=())))
    assert odometry.stamps - EPOCH == pytest.approx(SHORT.stamps, abs=1e-6)
    assert odometry.pose == pytest.approx(SHORT.pose)
    assert odometry.twist == pytest.approx(SHORT.twist)
    assert (odometry.pose_variance == [1, 2, 6]).all()
    assert (odometry.twist_variance == [10, 20, 60]).all()


def test_a_bag_needs_no_message_definitions(tmp_path):
    file = storage(write_bag(tmp_path, SHORT, "sqlite"))
    with contextlib.closing(sqlite3.connect(file)) as database:
        database.executescript(
            "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3;"
        )
    assert read_recording(file).commands.twist == pytest.approx(SHORT.commands)


def test_topics_are_found_by_name_and_namespace(tmp_path):
    path = write_bag(
        tmp_path,
        SHORT,
        command_topics=("/a/cmd_vel", "/a/cmd_vel_nav", "/b/cmd_vel"),
        odometry_topics=("/a/wheels/odom", "/a/odometry/filtered", "/b/odom"),
    )
    with pytest.raises(InputError, match=r"/b/cmd_vel\. Choose one with --cmd-vel"):
        read_recording(path)
    with pytest.raises(InputError, match="no odometry on /c/odom, only on /a/"):
        read_recording(path, odometry_topic="/c/odom")
    assert read_recording(path, "a/cmd_vel").odometry.topic == "/a/wheels/odom"
    assert read_recording(path, None, "/a/odometry/filtered").commands.topic == "/a/cmd_vel"


def simulated(time):
    return 5 + time


def slow_wall(time):
    return EPOCH + 2.5 * time


SIMULATION = {"recorder": slow_wall, "odometry_clock": simulated, "command_clock": simulated}


@pytest.mark.parametrize(
    ("clocks", "remark"),
    [
        ({"latency": 0.08}, "taken as transport"),
        ({"odometry_clock": lambda time: wall(time) + 0.2}, "another clock"),
        ({"odometry_clock": lambda time: wall(time) - 37, "stamped": True}, "another clock"),
        ({"command_clock": lambda time: wall(time) + 3, "stamped": True}, ""),
        ({"command_clock": lambda time: 0, "stamped": True}, ""),
        ({"odometry_clock": lambda time: 0}, "stamps are missing"),
        ({"odometry_clock": lambda time: time % 3}, "jump back"),
        (SIMULATION, "another clock"),
        ({**SIMULATION, "stamped": True, "latency": 0.08}, ""),
        ({**SIMULATION, "clock_topic": True, "latency": 0.08}, "taken as transport"),
    ],
)
def test_commands_and_odometry_come_onto_one_clock(tmp_path, clocks, remark):
    times = common_times(read_recording(write_bag(tmp_path, SHORT, **clocks)))
    offsets = np.concatenate([times.commands - SHORT.times, times.odometry - SHORT.stamps])
    assert np.ptp(offsets) < 0.005
    assert [remark in text for text in times.remarks] == ([True] if remark else [])


def test_the_clock_can_be_chosen(tmp_path):
    recording = read_recording(write_bag(tmp_path, SHORT, latency=0.08))
    late = common_times(recording, "receive").odometry - common_times(recording, "header").odometry
    assert late == pytest.approx(0.08, abs=1e-5)


@pytest.mark.parametrize("name", ["notes.txt", "x.bag", "x.mcap", "x.db3"])
def test_what_is_no_bag_is_refused(tmp_path, capsys, name):
    assert "no such file" in refusal(capsys, tmp_path / name)
    (tmp_path / name).write_text("not a recording\n" * 20)
    assert "not a bag" in refusal(capsys, tmp_path / name)
    assert "no metadata.yaml" in refusal(capsys, tmp_path)


@pytest.mark.parametrize(
    ("topics", "cause"), [("command_topics", "no commands"), ("odometry_topics", "no odometry")]
)
def test_a_missing_topic_is_named(tmp_path, capsys, topics, cause):
    assert cause in refusal(capsys, write_bag(tmp_path, SHORT, **{topics: ()}))


@pytest.mark.parametrize("kind", KINDS)
def test_a_truncated_or_damaged_bag_is_refused(tmp_path, capsys, kind):
    path = write_bag(tmp_path, SHORT, kind)
    data = storage(path).read_bytes()
    third = len(data) // 3
    for broken in (b"", data[: 2 * third], data[:third] + b"\xff" * third + data[2 * third :]):
        storage(path).write_bytes(broken)
        assert "damaged" in refusal(capsys, path)


@pytest.mark.parametrize("part", ["commands", "twist", "pose"])
def test_nan_is_refused(tmp_path, capsys, part):
    values = getattr(SHORT, part).copy()
    values[7, 0] = np.nan
    error = refusal(capsys, write_bag(tmp_path, replace(SHORT, **{part: values})))
    assert "NaN" in error and "message 8" in error
