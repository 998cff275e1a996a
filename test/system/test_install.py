"""Each way to install, in a new environment outside the checkout. Run with `make test-install`."""

import os
import shutil
import stat
import sys
from pathlib import Path

import pytest
from system_tools import ROOT, check_demo, new_shell, run

from ofcs_ros.cli.domain import private_domain

pytestmark = pytest.mark.install

PYTHON = os.path.realpath(sys.executable)
DEMO = ("demo", "--json", "--speed", "1000")


@pytest.fixture(scope="module", autouse=True)
def one_compilation(tmp_path_factory):
    """Let all the installations share the kernels that the first one compiles."""
    with pytest.MonkeyPatch.context() as patch:
        if "NUMBA_CACHE_DIR" not in os.environ:
            patch.setenv("NUMBA_CACHE_DIR", str(tmp_path_factory.mktemp("kernels")))
        yield


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the working tree as it is now, with nothing that was built."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    copy = tmp_path_factory.mktemp("source") / "ofcs_ros"
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.stdout.split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    run("git", "init", cwd=copy)
    run("git", "add", "--all", cwd=copy)
    run("git", *author, "commit", "--no-gpg-sign", "--no-verify", "--message=Copy", cwd=copy)
    return copy


@pytest.fixture(scope="module")
def sdist(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sdist")
    shutil.copytree(source, folder / "source")
    build = (sys.executable, "-m", "build", "--no-isolation", "--skip-dependency-check")
    run(*build, "--sdist", "--outdir", folder, folder / "source")
    (archive,) = folder.glob("*.tar.gz")
    return archive


@pytest.fixture(scope="module")
def wheel_environment(sdist, tmp_path_factory):
    """A read-only environment with the wheel, which pip built in isolation from the sdist."""
    folder = tmp_path_factory.mktemp("wheel")
    environment = new_environment(folder)
    run(environment / "bin/pip", "wheel", "--no-deps", "--wheel-dir", folder, sdist)
    (wheel,) = folder.glob("*.whl")
    run(environment / "bin/pip", "install", "--constraint", ROOT / "requirements/python.txt", wheel)
    run("chmod", "-R", "a-w", environment)
    yield environment
    run("chmod", "-R", "u+w", environment)
    shutil.rmtree(environment)


def new_environment(folder, *options):
    run(PYTHON, "-m", "venv", *options, folder / "venv")
    return folder / "venv"


def bound_by_permissions():
    """Return the start of a command for which even root cannot write to a read-only folder."""
    return ("setpriv", "--bounding-set=-all", "--inh-caps=-all") if os.geteuid() == 0 else ()


def test_wheel_runs_the_demo_from_a_read_only_install(wheel_environment, source, tmp_path):
    bound, picture = bound_by_permissions(), tmp_path / "run.png"
    run(*bound, "touch", wheel_environment / "lib/file", status=1)
    # From a checkout's root, whose source folder has no messages and must not be imported.
    check_demo(run(*bound, wheel_environment / "bin/ofcs", *DEMO, "--plot", picture, cwd=source))
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_wheel_runs_the_lidar_demo(wheel_environment):
    check_demo(run(wheel_environment / "bin/ofcs", *DEMO, "office"))


def test_wheel_is_a_ros_package(wheel_environment):
    assert (wheel_environment / "share/ament_index/resource_index/packages/ofcs_ros").is_file()
    assert (wheel_environment / "share/ofcs_ros/launch/sim.launch.py").is_file()
    activated = new_shell(PATH=f"{wheel_environment}/bin:{os.environ['PATH']}")
    check_executables(wheel_environment, activated)


def test_read_only_install_runs_with_nowhere_to_cache(wheel_environment):
    environment = new_shell(HOME=wheel_environment, XDG_CACHE_HOME=wheel_environment)
    del environment["NUMBA_CACHE_DIR"]
    ofcs = wheel_environment / "bin/ofcs"
    check_demo(run(*bound_by_permissions(), ofcs, *DEMO, env=environment))


@pytest.mark.parametrize("kind", ["sdist", "git"])
def test_pip_builds_from_source(kind, source, sdist, tmp_path):
    """With the newest dependencies that pip finds, as a user gets them."""
    environment = new_environment(tmp_path)
    run(environment / "bin/pip", "install", sdist if kind == "sdist" else f"git+{source.as_uri()}")
    check_demo(run(environment / "bin/ofcs", *DEMO, *(["office"] if kind == "git" else [])))
    shutil.rmtree(environment)


def underlay(distro, python):
    """Return the variables of a sourced ROS 2, made of the wheels that `make` installs.

    Like a system install it is reached through paths alone, so none of its .pth files runs: not
    the wheels' start-up hook, nor the one of the checkout's editable install.
    """
    run("make", "dependencies", f"DISTRO={distro}", f"PYTHON={PYTHON}", cwd=ROOT)
    prefix = ROOT / (".venv" if distro == "kilted" else f".venv-{distro}")
    (site,) = prefix.glob("lib/python3*/site-packages")
    return new_shell(
        AMENT_PREFIX_PATH=prefix,
        CMAKE_PREFIX_PATH=prefix,
        LD_LIBRARY_PATH=":".join(map(str, (prefix / "lib", *site.glob("ros_*.libs")))),
        PATH=f"{python.parent}:{os.environ['PATH']}",
        PYTHONPATH=site,
        PIP_NO_INDEX=1,  # so that any attempt to install from a registry fails the build
    )


@pytest.mark.parametrize("mode", ["copy", "symlink"])
@pytest.mark.parametrize("distro", ["jazzy", "kilted"])
def test_colcon_builds_and_runs_the_demo(distro, mode, source, tmp_path):
    python = new_environment(tmp_path, "--without-pip") / "bin/python"
    environment = underlay(distro, python)
    shutil.copytree(source, tmp_path / "src/ofcs_ros")

    def colcon(*arguments):
        return run(python, "-m", "colcon", *arguments, cwd=tmp_path, env=environment)

    colcon("build", *(["--symlink-install"] if mode == "symlink" else []))
    assert not run("git", "status", "--porcelain", cwd=tmp_path / "src/ofcs_ros").stdout
    assert not list(python.parents[1].glob("lib/python3*/site-packages/*"))

    script = 'source "$0" && env -0'
    variables = run("bash", "-c", script, tmp_path / "install/setup.bash", env=environment).stdout
    sourced = dict(entry.split("=", 1) for entry in variables.split("\0") if entry)
    prefix = tmp_path / "install/ofcs_ros"
    script = "import ofcs_ros.cli.main as a, ofcs_ros.msg as b; print(a.__file__, b.__file__)"
    ours, generated = map(Path, run(python, "-c", script, env=sourced).stdout.split())
    assert ours.is_relative_to(prefix) and generated.is_relative_to(prefix)
    assert ours.is_symlink() == (mode == "symlink")
    modules = (file.relative_to(source / "ofcs_ros") for file in source.glob("ofcs_ros/**/*.py"))
    assert [module for module in modules if not (ours.parents[1] / module).is_file()] == []
    public = run(python, "-c", "from ofcs_ros import api; print(api.__file__)", env=sourced)
    assert Path(public.stdout.strip()).is_relative_to(prefix)
    assert sourced["LD_LIBRARY_PATH"].startswith(str(prefix))
    check_executables(prefix, sourced)
    check_demo(run("ofcs", *DEMO, env=sourced))

    tested = colcon("test", "--return-code-on-test-failure", "--event-handlers", "console_direct+")
    assert "sim_launch" in tested.stdout


def check_executables(prefix, environment):
    """They are where `ros2 run` and launch look, and they start."""
    assert "Fixed Frame" in run(prefix / "lib/ofcs_ros/rviz_config", env=environment).stdout
    for name in ("planner", "plant"):
        executable = prefix / "lib/ofcs_ros" / name
        assert executable.stat().st_mode & stat.S_IXUSR
        with private_domain() as domain:
            arguments = ("--ros-args", "--disable-external-lib-logs", "-p", "scenario:=missing")
            variables = {**environment, "ROS_DOMAIN_ID": str(domain)}
            assert "missing" in run(executable, *arguments, env=variables, status=2).stderr
