"""Where the shipped scenarios, maps and settings are, in each kind of installation."""

from __future__ import annotations

import os
import sys
from pathlib import Path

_SHARE = Path("share", "ofcs_ros", "config")
_LANDMARK = "default.yaml"


def config_path(name: str = "") -> Path:
    """Return the path of `name` in the shipped `config` folder."""
    package = Path(__file__).absolute().parents[1]
    prefixes = [
        # colcon and pip both put `share` beside the `lib` that holds this package.
        *package.parents[:5],
        Path(sys.prefix),
        *(Path(prefix) for prefix in os.environ.get("AMENT_PREFIX_PATH", "").split(":") if prefix),
    ]
    source_tree = Path(__file__).resolve().parents[2]
    folders = [prefix / _SHARE for prefix in prefixes]
    if (source_tree / "package.xml").is_file():
        folders.insert(0, source_tree / "config")
    for folder in folders:
        if (folder / _LANDMARK).is_file():
            return folder / name
    raise FileNotFoundError(f"{_SHARE} is missing from this installation; install ofcs_ros again")


def shipped_scenarios() -> list[str]:
    """Return the names that stand for a shipped scenario."""
    return sorted(
        path.stem
        for path in config_path().glob("*.yaml")
        if b"ros__parameters" not in path.read_bytes()
    )


def scenario_path(argument: str | Path) -> Path:
    """Return the file that `argument` means: a path, or else the name of a shipped scenario."""
    path = Path(os.path.expanduser(argument))
    is_name = os.sep not in str(argument) and (os.path.isdir(path) or not os.path.exists(path))
    if is_name and (name := path.name.removesuffix(".yaml")) in shipped_scenarios():
        return config_path(f"{name}.yaml")
    return path
