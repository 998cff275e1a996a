"""What the launch files share.

`ros2 launch` runs on the system's Python, so nothing here may need Numba or the other packages of
the virtual environment.
"""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

from ofcs_ros.io.document import Node, read_document
from ofcs_ros.steering.checks import InputError


def existing_file(argument: str, value: str) -> str:
    """Return the absolute path. Launch only warns of a missing file, and goes on without it."""
    path = os.path.abspath(os.path.expanduser(value))
    if not os.path.isfile(path):
        raise InputError(argument, f"there is no file {path}" if value else "is empty")
    return path


def tf_remappings(namespaced: bool) -> list[tuple[str, str]]:
    return [("/tf", "tf"), ("/tf_static", "tf_static")] if namespaced else []


def planner_parameter(arguments: Mapping[str, str], name: str, default: str) -> str:
    """Return what the planner gets from these launch arguments: `name`, else `params_file`'s."""
    in_file = {}
    if file := arguments.get("params_file"):
        path = existing_file("params_file", file)
        in_file = planner_parameters(path, arguments.get("namespace", ""))
    return arguments.get(name) or in_file.get(name) or default


def planner_parameters(file: str, namespace: str) -> dict[str, str]:
    """Return, as text, the single values that a parameter file gives the planner of `namespace`."""
    name = "/".join(("", *filter(None, namespace.split("/")), "planner"))
    try:
        document = read_document(Path(file))
    except InputError as error:  # ROS takes some files that we do not
        print(f"warning: launch does not see the parameters in {file}: {error}", file=sys.stderr)
        return {}
    return {
        key: entry.value
        for pattern, section in _sections(document, "")
        if _matches(pattern, name)
        for key, entry in section.items()
        if isinstance(entry.value, str)
    }


def _sections(node: Node, name: str) -> Iterator[tuple[str, dict[str, Node]]]:
    """Yield each node's name, which nested keys may spell, with its parameters."""
    for key, entry in node.value.items() if isinstance(node.value, dict) else ():
        if key != "ros__parameters":
            yield from _sections(entry, f"{name}/{key.strip('/')}")
        elif isinstance(entry.value, dict):
            yield name, entry.value


def _matches(pattern: str, name: str) -> bool:
    wildcards = {"*": r"/\w+", "**": r"(/\w+)*"}
    parts = (wildcards.get(part, f"/{re.escape(part)}") for part in pattern.split("/") if part)
    return re.fullmatch("".join(parts), name) is not None
