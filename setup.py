"""Adds the ROS 2 messages to pip's build, by running the CMake project that colcon runs."""

import os
import runpy
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

ROOT = Path(__file__).resolve().parent
PACKAGE = "ofcs_ros"


def ros_prefix() -> Path:
    """Return the prefix that holds the ROS 2 wheels. In an isolated build it is not sys.prefix."""
    for distribution in metadata.distributions():
        if distribution.name.replace("_", "-").endswith("-ament-cmake-core"):
            for file in distribution.files or ():
                if file.match("share/ament_cmake_core/package.xml"):
                    return Path(file.locate()).resolve().parents[2]
    raise SystemExit("The ROS 2 build wheels are missing. Leave pip's build isolation on.")


def install_with_cmake(build: Path, prefix: Path) -> None:
    """Build the CMake project in `build` against the ROS 2 wheels, and install it to `prefix`."""
    ros = str(ros_prefix())
    environment = {
        "CMAKE_BUILD_PARALLEL_LEVEL": str(len(os.sched_getaffinity(0))),
        **os.environ,
        "AMENT_PREFIX_PATH": ros,
        "CMAKE_PREFIX_PATH": ros,
    }
    options = {
        "BUILD_TESTING": "OFF",
        "CMAKE_BUILD_TYPE": "Release",
        "CMAKE_INSTALL_PREFIX": prefix,
        "PYTHON_INSTALL_DIR": "python",
        "Python3_EXECUTABLE": sys.executable,
    }
    # Each isolated build has another prefix, which the last build's CMake cache would hide.
    shutil.rmtree(build, ignore_errors=True)
    shutil.rmtree(prefix, ignore_errors=True)
    definitions = [f"-D{name}={value}" for name, value in options.items()]
    for arguments in (
        ["-S", ROOT, "-B", build, "-Wno-dev", *definitions],
        ["--build", build],
        ["--install", build, "--strip"],
    ):
        subprocess.run(["cmake", *arguments], env=environment, check=True)


def copy_messages(prefix: Path, site: Path) -> None:
    """Copy the generated part of the Python package. The rest is setuptools' own business."""
    generated, target = prefix / "python" / PACKAGE, site / PACKAGE
    for folder in ("msg", "action"):
        shutil.rmtree(target / folder, ignore_errors=True)
        ignore = shutil.ignore_patterns("__pycache__", "*.c")
        shutil.copytree(generated / folder, target / folder, ignore=ignore)
    for library in generated.glob("*.so"):
        shutil.copy(library, target)


def link_checkout(site: Path) -> None:
    """Make `import ofcs_ros` join the checkout's modules to the generated ones in `site`."""
    finder = (ROOT / "cmake" / "editable_finder.py.in").read_text(encoding="utf-8")
    finder = finder.replace("@SOURCE@", ascii(str(ROOT / PACKAGE)))
    (site / f"_{PACKAGE}_editable.py").write_text(finder, encoding="utf-8")
    (site / f"_{PACKAGE}_editable.pth").write_text(f"import _{PACKAGE}_editable\n")


class BuildMessages(build_ext):
    """Sorts what CMake installs into the wheel: Python code, and data under the prefix."""

    def run(self) -> None:
        runpy.run_path(str(ROOT / "cmake" / "check_machine.py"), run_name="__main__")
        temporary = Path(self.build_temp).resolve()
        prefix = temporary / "prefix"
        install_with_cmake(temporary / "cmake", prefix)

        if self.editable_mode:
            install = self.get_finalized_command("install")
            copy_messages(prefix, Path(install.install_lib))
            link_checkout(Path(install.install_lib))
            # An editable wheel leaves out data_files, and the checkout has all but the libraries.
            shutil.copytree(prefix / "lib", Path(install.install_data) / "lib")
        else:
            copy_messages(prefix, Path(self.build_lib))
            self.distribution.data_files[:] = [
                (str(file.parent.relative_to(prefix)), [os.path.relpath(file)])
                for folder in ("include", "lib", "share")
                for file in sorted((prefix / folder).rglob("*"))
                if file.is_file()
            ]

    def get_outputs(self) -> list[str]:
        return []

    def get_output_mapping(self) -> dict[str, str]:
        return {}


setup(
    # The extension has no sources: it marks the wheel as binary and makes build_ext run.
    ext_modules=[Extension(f"{PACKAGE}.messages", sources=[])],
    cmdclass={"build_ext": BuildMessages},
    # BuildMessages puts the full list in its place.
    data_files=[(f"share/{PACKAGE}", ["package.xml"])],
)
