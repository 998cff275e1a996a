"""Start ROS from a command line whose parameter files may be untidy."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path

import rclpy
from rclpy.signals import SignalHandlerOptions

from ofcs_ros.io.document import Node, read_document
from ofcs_ros.steering.checks import InputError


def init_ros(arguments: Sequence[str]) -> None:
    """Initialise rclpy, or raise `InputError`.

    ROS refuses a whole parameter file for a Latin-1 comment or a list such as `[1, 2.5]`. Such a
    file is read as scenarios are, which either copes or names the line, and handed on clean.
    """
    try:
        _init(list(arguments))
    except InputError:
        files = [i + 1 for i, flag in enumerate(arguments[:-1]) if flag == "--params-file"]
        if not files:
            raise
        with tempfile.TemporaryDirectory() as folder:
            tidied = list(arguments)
            for i in files:
                copy = Path(folder, f"{i}.yaml")
                values = _plain(read_document(Path(arguments[i])))
                copy.write_text(json.dumps(values, ensure_ascii=False), encoding="utf-8")
                tidied[i] = str(copy)
            _init(tidied)


def _init(arguments: list[str]) -> None:
    try:
        # rclpy's own signal handlers shut ROS down at once, and then no stop could be sent.
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError("--ros-args", str(error)) from None


def _plain(node: Node) -> object:
    """Numbers stay text, which the parameters take. ROS's own `use_sim_time` needs a flag."""
    if isinstance(node.value, dict):
        return {key: _plain(entry) for key, entry in node.value.items() if entry.value is not None}
    if isinstance(node.value, list):
        return [entry.describe() for entry in node.value]  # no parameter of ours is a list
    return {"true": True, "false": False}.get(str(node.value).lower(), node.value)
