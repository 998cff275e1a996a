"""The kernels' cache: no stale code, and no need for a writable install."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ofcs_ros.steering import jit

INNER = "from ofcs_ros.steering.jit import kernel\n@kernel\ndef inner():\n    return {}\n"
OUTER = (
    "from ofcs_ros.steering.jit import entry\nfrom ofcs_ros.steering.inner import inner\n"
    "@entry\ndef outer():\n    return inner()\n"
)
PROBE = """
import gc, os
gc.disable()  # collecting Numba's objects, here and at exit, only takes time
from ofcs_ros.steering.outer import outer
print(outer(), 'loaded' if outer.stats.cache_hits else 'compiled', flush=True)
os._exit(0)
"""


@pytest.fixture
def package(tmp_path):
    """A copy of the decorators, with an entry that calls a kernel from another file."""
    folder = tmp_path / "ofcs_ros/steering"
    folder.mkdir(parents=True)
    for name in ("jit.py", "pipelines.py", "progress.py"):
        shutil.copy(Path(jit.__file__).with_name(name), folder)
    (folder / "inner.py").write_text(INNER.format(1))
    (folder / "outer.py").write_text(OUTER)
    return folder


def probe(package):
    root = package.parents[1]
    # -S keeps an installed ofcs_ros from being found first.
    paths = [str(root), *(path for path in sys.path if path.endswith("-packages"))]
    environment = {"PYTHONPATH": os.pathsep.join(paths), "XDG_CACHE_HOME": str(root / "home")}
    environment["OPENBLAS_NUM_THREADS"] = "1"
    for folder in (package, package.parent):
        (folder / "__init__.py").touch()
    command = [sys.executable, "-S", "-B", "-c", PROBE]
    return subprocess.check_output(command, env=environment, cwd=root, text=True).strip()


def test_an_edit_to_a_kernel_in_another_file_is_noticed(package):
    assert [probe(package), probe(package)] == ["1 compiled", "1 loaded"]
    (package / "inner.py").write_text(INNER.format(2))
    assert probe(package) == "2 compiled"


def test_a_damaged_cache_is_rebuilt(package):
    probe(package)
    for file in (package / "__pycache__").iterdir():
        file.write_bytes(file.read_bytes()[:40])
    assert [probe(package), probe(package)] == ["1 compiled", "1 loaded"]


def test_an_install_that_cannot_be_written_uses_the_user_cache_or_none(package):
    # A file in the folder's place stops root too, which permissions would not.
    (package / "__pycache__").touch()
    assert [probe(package), probe(package)] == ["1 compiled", "1 loaded"]
    home = package.parents[1] / "home"
    shutil.rmtree(home)
    home.touch()
    assert probe(package) == "1 compiled"
