"""Says what to install if this machine cannot build the project from the ROS 2 wheels.

Runs before anything is installed, on whatever Python the user has, so it keeps to old syntax
and the standard library.
"""

import importlib.util
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig

OLDEST_PYTHON, NEWEST_PYTHON = (3, 10), (3, 13)
OLDEST_GLIBC = (2, 28)
OLDEST_CMAKE = (3, 20)


def version_in(text):
    found = re.search(r"(\d+)\.(\d+)", text)
    return (int(found.group(1)), int(found.group(2))) if found else (0, 0)


def platform_problems():
    library, version = platform.libc_ver()
    if (platform.system(), platform.machine(), library) != ("Linux", "x86_64", "glibc") or (
        version_in(version) < OLDEST_GLIBC
    ):
        yield (
            "The ROS 2 wheels need x86-64 Linux with glibc 2.28 or newer, and this is "
            f"{platform.platform()}. Build with colcon in a system ROS 2 workspace instead "
            "(docs/start/install.md), or use an x86-64 Linux container."
        )
    if not OLDEST_PYTHON <= sys.version_info[:2] <= NEWEST_PYTHON:
        yield (
            f"The ROS 2 wheels need Python 3.10 to 3.13, and {sys.executable} is "
            f"{platform.python_version()}. Name another one: make setup PYTHON=python3.12"
        )


def tool_problems():
    for variable, default, name in (("CC", "cc", "C compiler"), ("CXX", "c++", "C++ compiler")):
        command = shlex.split(os.environ.get(variable) or default)[0]
        if not shutil.which(command):
            yield (
                f"The messages need a {name}, and `{command}` was not found. "
                "On Debian or Ubuntu: sudo apt install build-essential"
            )
    if not shutil.which("cmake"):
        yield "The messages need CMake. On Debian or Ubuntu: sudo apt install cmake"
    else:
        banner = subprocess.run(["cmake", "--version"], stdout=subprocess.PIPE, check=False).stdout
        if version_in(banner.decode(errors="replace")) < OLDEST_CMAKE:
            yield (
                f"The messages need CMake 3.20 or newer, and {shutil.which('cmake')} is older. "
                "For a new one: pipx install cmake"
            )
    python = "python{}.{}".format(*sys.version_info)
    if not os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h")):
        yield (
            "The messages need Python's headers, and Python.h was not found. "
            f"On Debian or Ubuntu: sudo apt install {python}-dev"
        )
    if "--venv" in sys.argv and importlib.util.find_spec("ensurepip") is None:
        yield (
            "This Python cannot make a virtual environment. "
            f"On Debian or Ubuntu: sudo apt install {python}-venv"
        )


if __name__ == "__main__":
    problems = list(platform_problems()) or list(tool_problems())
    if problems:
        sys.exit("\n".join("error: " + problem for problem in problems))
