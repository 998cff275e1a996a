"""The checkout's environment, the advice for a machine that lacks something, the manifests."""

import ast
import platform
import re
import runpy
import shlex
import shutil
import sys
import sysconfig
from importlib import metadata
from xml.etree import ElementTree

import pytest
from packaging.requirements import Requirement
from system_tools import OFCS, ROOT, new_shell, run

from ofcs_ros.nodes import distribution

CHECK = ROOT / "cmake/check_machine.py"


@pytest.mark.parametrize("folder", [ROOT, ROOT / "test", "/"], ids=["root", "test", "elsewhere"])
def test_messages_and_sources_import_from_any_folder(folder):
    script = (
        "import ofcs_ros.action, ofcs_ros.cli.main, ofcs_ros.msg, rclpy.serialization;"
        "rclpy.serialization.serialize_message(ofcs_ros.msg.Policy());"
        "print(ofcs_ros.cli.main.__file__)"
    )
    found = run(sys.executable, "-c", script, cwd=folder).stdout.strip()
    assert found == str(ROOT / "ofcs_ros/cli/main.py")
    assert "demo" in run(OFCS, "--help", cwd=folder).stdout


@pytest.mark.parametrize(
    ("missing", "advice"),
    [("cc", "build-essential"), ("c++", "build-essential"), ("cmake", "apt install cmake")],
)
def test_make_names_a_missing_tool_before_it_installs_anything(missing, advice, tmp_path):
    for tool in {"cc", "c++", "cmake", "find"} - {missing}:
        (tmp_path / tool).symlink_to(shutil.which(tool))
    environment = new_shell(PATH=tmp_path, CC="", CXX="")
    make = (shutil.which("make"), "setup", f"VENV={tmp_path}/venv", f"PYTHON={sys.executable}")
    assert advice in run(*make, cwd=ROOT, env=environment, status=2).stderr
    assert not (tmp_path / "venv").exists()


@pytest.mark.parametrize(
    ("module", "name", "value", "advice"),
    [
        (platform, "machine", lambda: "aarch64", "colcon"),
        (platform, "system", lambda: "Darwin", "colcon"),
        (platform, "libc_ver", lambda: ("glibc", "2.27"), "glibc 2.28"),
        (platform, "libc_ver", lambda: ("", ""), "glibc 2.28"),
        (sys, "version_info", (3, 9, 18), "PYTHON=python3.12"),
        (sys, "version_info", (3, 14, 0), "PYTHON=python3.12"),
        (sysconfig, "get_path", lambda _: "/nowhere", "-dev"),
    ],
)
def test_unsupported_machine_is_told_what_to_do(module, name, value, advice):
    with pytest.raises(SystemExit) as stop, pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, name, value)
        runpy.run_path(str(CHECK), run_name="__main__")
    assert advice in stop.value.code


def test_numba_is_bounded_and_the_workspace_recipe_installs_what_pip_does():
    wanted = {re.match(r"\w+", each)[0]: each for each in metadata.requires("ofcs_ros")}
    manual = (ROOT / "docs/start/install.md").read_text()
    (recipe,) = (line for line in manual.splitlines() if line.startswith('pip install "numpy<2"'))
    given = {each.name: each.specifier for each in map(Requirement, shlex.split(recipe)[2:])}
    for name in ("numba", "coverage"):
        assert given[name] == Requirement(wanted[name]).specifier
    assert metadata.version("numba") in given["numba"] and "0.99" not in given["numba"]
    assert "7.4.4" not in given["coverage"]


@pytest.mark.parametrize(
    ("program", "file", "variable", "words"),
    [
        ("cli.main demo", "qos_event.py", "humble", "this is ROS 2 Humble, and"),
        ("nodes.planner", "qos_event.py", "", "Humble or older"),
        ("nodes.plant", "event_handler.py", "iron", "this is ROS 2 Iron"),
    ],
)
def test_a_ros_that_is_too_old_is_named_before_it_is_imported(
    program, file, variable, words, tmp_path
):
    """The check goes by file names, so these files are empty."""
    (tmp_path / "rclpy").mkdir()
    for name in ("__init__.py", file):
        (tmp_path / "rclpy" / name).touch()
    environment = new_shell(PYTHONPATH=tmp_path, ROS_DISTRO=variable)
    command = (sys.executable, "-m", *f"ofcs_ros.{program}".split())
    done = run(*command, env=environment, status=4 if "demo" in program else 2)
    assert words in " ".join(done.stderr.split()) and "Jazzy or Kilted" in done.stderr


def test_the_wheels_run_where_an_image_has_set_an_old_distribution(monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", "humble")
    assert distribution.problem() == ""


def test_both_manifests_have_the_same_version():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == metadata.version(
        "ofcs_ros"
    )


def imported_packages():
    names = set()
    for file in (ROOT / "ofcs_ros").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module)
    return {name.partition(".")[0] for name in names} - {*sys.stdlib_module_names, "ofcs_ros"}


def test_package_xml_names_all_that_is_imported():
    manifest = ElementTree.parse(ROOT / "package.xml").getroot()
    keys = {entry.text for entry in manifest if entry.tag in ("depend", "exec_depend")}
    declared = {key.removeprefix("python3-").removesuffix("-pip") for key in keys}
    beyond_rosdep = {"clarabel", "cvxpy", "osqp", "scs", "piqp", "pytorch_mppi", "torch"}
    comes_with_numba = {"llvmlite"}
    assert {name.lower() for name in imported_packages()} - comes_with_numba <= (
        declared | beyond_rosdep
    )


def test_each_dependency_is_pinned():
    files = (ROOT / f"requirements/{name}.txt" for name in ("python", "kilted", "peers"))
    pins = "".join(file.read_text() for file in files)
    assert all(re.fullmatch(r"[\w-]+==[\w.]+( ; .*)?", line) for line in pins.splitlines())
    pinned = set(re.findall(r"^[\w-]+", pins, re.MULTILINE))
    required = {re.match(r"[\w-]+", entry)[0].lower() for entry in metadata.requires("ofcs_ros")}
    assert required <= pinned
