"""An output file is written whole or not at all."""

import os
import subprocess
import sys

import pytest

from ofcs_ros.io.output import atomic_write, check_writable
from ofcs_ros.steering.checks import InputError


def test_the_old_file_stays_until_the_new_one_is_whole(tmp_path):
    path = tmp_path / "runs.npz"
    path.write_bytes(b"old")
    path.chmod(0o640)
    with atomic_write(path) as stream:
        stream.write(b"new")
        stream.flush()
        assert path.read_bytes() == b"old"
    assert path.read_bytes() == b"new"
    assert path.stat().st_mode & 0o777 == 0o640
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_interrupted_write_leaves_nothing(tmp_path, error):
    with pytest.raises(error), atomic_write(tmp_path / "plot.png") as stream:
        stream.write(b"half")
        raise error
    assert not list(tmp_path.iterdir())


def test_running_out_of_space_keeps_the_old_file_and_names_it(tmp_path):
    path = tmp_path / "plot.png"
    path.write_bytes(b"old")
    script = """
import resource, sys
from ofcs_ros.io.output import atomic_write
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
with atomic_write(sys.argv[1]) as stream:
    stream.write(bytes(5000))
"""
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, check=False)
    assert done.stderr.decode().endswith(f"File too large: '{path}'\n")
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link.png").symlink_to("real.png")
    with atomic_write(tmp_path / "link.png") as stream:
        stream.write(b"new")
    assert (tmp_path / "link.png").is_symlink()
    assert (tmp_path / "real.png").read_bytes() == b"new"


def test_paths_that_cannot_be_written(tmp_path):
    (tmp_path / "folder.png").mkdir()
    os.mkfifo(tmp_path / "pipe.png")
    for name, cause in (
        ("absent/plot.png", "there is no folder"),
        ("folder.png", "is a folder"),
        ("pipe.png", "not a regular file"),
        ("plot.txt", "must end in .png"),
        ("x" * 300 + ".png", "too long"),
    ):
        with pytest.raises(InputError, match=cause):
            check_writable(tmp_path / name, (".png",))
    assert check_writable(tmp_path / "plot.PNG", (".png",)) == tmp_path / "plot.PNG"
    assert len(list(tmp_path.iterdir())) == 2
