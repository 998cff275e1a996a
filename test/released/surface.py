"""Describe the public interface of the installed package, as plain data.

To freeze a release, run this with that release's Python, and commit the file:

    PYTHONPATH=test/ros .venv/bin/python test/released/surface.py test/released/NAME.json
"""

import argparse
import ast
import contextlib
import dataclasses
import enum
import importlib
import inspect
import io
import json
import os
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import Parameter, parameter_value_to_python
from ros_client import Client
from ros_processes import NodeProcess

from ofcs_ros import action, api, msg
from ofcs_ros.cli.domain import keep_local, private_domain
from ofcs_ros.cli.main import main

ROOT = Path(api.__file__).resolve().parents[1]
QUICK = "--repeat 1 --cell-seconds 1e-9"
#: One quick command line for each form of report.
REPORTS = (
    "plan paper",
    "plan paper_as_printed",
    "plan paper_no_walls --solver block",
    "simulate paper --runs 2 --workers 1",
    "simulate paper paper_no_walls --runs 2 --workers 1",
    "simulate paper_as_printed --runs 2 --workers 1",
    "calibrate paper --budgets 0.05 --runs 2 --workers 1",
    f"bench agreement --problems 1 {QUICK}",
    f"paper figure {QUICK} --plot FOLDER/paper.png",
    "soak --steps 100",
    "demo --speed 1000 --plot FOLDER/demo.png",
)
#: Objects whose keys say what happened in one run.
TALLIES = ("outcomes",)
#: Parameters that change the planner's topics.
SENSORS = {
    "measurement": {},
    "odometry": {"sensor": "odometry"},
    "pose and twist": {"sensor": "pose", "cmd_vel_type": "twist"},
}


def python():
    """Methods, and fields that no caller can give, are public only if the manual names them."""
    rows = re.findall(
        r"^\| (.*?) \| (.*)", (ROOT / "docs/reference/python.md").read_text(), re.MULTILINE
    )
    found = {}
    for name in api.__all__:
        thing = getattr(api, name)
        documented = re.findall(r"`(\w+)", " ".join(row for of, row in rows if f"`{name}`" in of))
        if isinstance(thing, enum.EnumMeta):
            found[name] = {"members": {member.name: member.value for member in thing}}
            continue
        found[name] = {"arguments": _arguments(thing)}
        if dataclasses.is_dataclass(thing):
            fields = dataclasses.fields(thing)
            found[name]["order"] = [f.name for f in fields if f.init or f.name in documented]
        if inspect.isclass(thing):
            found[name]["bases"] = [base.__name__ for base in thing.__mro__ if _builtin(base)]
            found[name]["methods"] = {
                method: {"arguments": _arguments(member)}
                for method, member in inspect.getmembers(thing, inspect.isroutine)
                if method in documented
            }
    return found


def commands():
    found = {}
    for name in re.findall(r"^    (\w+)", _output("--help"), re.MULTILINE):
        parser = argparse.ArgumentParser(add_help=False)
        importlib.import_module(f"ofcs_ros.cli.{name}").add_arguments(parser)
        options, places = {}, 0
        for option in parser._actions:
            sections = re.match(r"any of (.*) \(", option.help or "")
            choices = sections[1].split(", ") if sections else option.choices
            entry = {"default": _plain(option.default), "values": option.nargs}
            entry["choices"] = choices and sorted(choices)
            places += not option.option_strings
            options |= dict.fromkeys(option.option_strings or [f"positional {places}"], entry)
        required = [o for o in parser._actions if o.required and o.nargs not in ("*", "?")]
        found[name] = {"options": options, "required": len(required)}
    return found


def reports():
    with tempfile.TemporaryDirectory() as folder:
        found = {}
        for line in REPORTS:
            words = [word.replace("FOLDER", folder) for word in line.split()]
            found[line] = {"keys": sorted(set(_keys(json.loads(_output(*words, "--json")))))}
        _output("simulate", "paper", "--runs=2", "--workers=1", f"--save={folder}/runs.npz")
        with np.load(f"{folder}/runs.npz") as saved:
            return found | {"simulate --save": {"keys": sorted(saved)}}


def messages():
    kinds = dict(inspect.getmembers(msg, inspect.isclass))
    for name, kind in inspect.getmembers(action, lambda each: hasattr(each, "Goal")):
        kinds |= {f"{name}.{part}": getattr(kind, part) for part in ("Goal", "Result", "Feedback")}
    return {
        name: {
            "fields": [" ".join(pair) for pair in kind.get_fields_and_field_types().items()],
            "constants": {
                constant: _plain(getattr(kind, constant))
                for constant in vars(type(kind))
                if constant.isupper() and not constant.startswith("_")
            },
        }
        for name, kind in kinds.items()
    }


def launch_files():
    """Read from the source, since only a system ROS 2 has `launch`."""
    found = {}
    for file in sorted((ROOT / "launch").glob("*.launch.py")):
        tree, constants, declared = ast.parse(file.read_text()), {}, {}
        assignments = [node for node in tree.body if isinstance(node, ast.Assign)]
        exec(ast.unparse(ast.Module(assignments, [])), constants)
        loops = {n.elt: n.generators for n in ast.walk(tree) if hasattr(n, "elt")}
        for call in ast.walk(tree):
            if isinstance(call, ast.Call) and ast.unparse(call.func) == "DeclareLaunchArgument":
                declared |= _declared(call, loops.get(call, []), constants)
        required = sorted(name for name, entry in declared.items() if entry["default"] is None)
        found[file.name] = {"declared": declared, "required": required}
    return found


def nodes(wait):
    """Ask real nodes. `wait(client, name, look)` returns `look()` once discovery is done."""
    with (
        private_domain() as domain,
        NodeProcess("planner", domain) as planner,
        NodeProcess("plant", domain, use_sim_time=True) as plant,
        Client(domain=domain, watch=[planner, plant]) as client,
    ):
        client.wait_until(lambda: client.seen["ground_truth"], "the plant")
        client.wait_until(lambda: client.lifecycle_state() == "active", "an active planner")
        found = {f"{node} parameters": _parameters(client, node) for node in ("planner", "plant")}
        found["plant parameters"].pop("use_sim_time")  # set above, for its /clock
        found["plant"] = wait(client, "plant", lambda: _graph(client, "plant"))
        for sensor, parameters in SENSORS.items():
            client.reconfigure(**parameters)
            name = f"planner with {sensor}"
            found[name] = wait(client, name, lambda: _graph(client, "planner"))
    return found


PARTS = {part.__name__: part for part in (python, commands, reports, messages, launch_files)}


def _builtin(kind):
    return kind.__module__ == "builtins"


def _arguments(function):
    fields = dataclasses.fields(function) if dataclasses.is_dataclass(function) else ()
    factories = {f.name: f.default_factory for f in fields if callable(f.default_factory)}
    found = []
    for name, parameter in inspect.signature(function).parameters.items():
        entry = {"name": name, "kind": parameter.kind.name}
        if parameter.default is not parameter.empty:
            entry["default"] = _plain(factories[name]() if name in factories else parameter.default)
        found.append(entry)
    return found


def _plain(value):
    if dataclasses.is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name)) for f in dataclasses.fields(value) if f.init}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(entry) for entry in value]
    if isinstance(value, float):
        return float(value) if np.isfinite(value) else str(value)
    return value if value is None or isinstance(value, int | str) else str(value)


def _output(*words):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main(words)
    return output.getvalue()


def _keys(value, path=""):
    if isinstance(value, list):
        for entry in value:
            yield from _keys(entry, f"{path}[]")
    elif isinstance(value, dict):
        for key, entry in value.items():
            yield (inner := f"{path}.{key}".lstrip("."))
            yield from () if key in TALLIES else _keys(entry, inner)


def _declared(call, loops, constants):
    def values(expression):
        source = ast.ListComp(expression, loops) if loops else ast.List([expression])
        return eval(ast.unparse(source), constants)

    given, names = {word.arg: word.value for word in call.keywords}, values(call.args[0])
    try:
        defaults = values(given.get("default_value", ast.Constant(None)))
    except NameError:
        defaults = ["found at launch"] * len(names)
    choices = values(given.get("choices", ast.Constant(None)))
    entries = zip(names, defaults, choices, strict=True)
    return {name: {"default": default, "choices": each} for name, default, each in entries}


def _parameters(client, node):
    names = client.call(ListParameters, f"{node}/list_parameters").result.names
    values = client.call(GetParameters, f"{node}/get_parameters", names=names).values
    return {
        name: {"type": Parameter.Type(value.type).name, "default": parameter_value_to_python(value)}
        for name, value in zip(names, values, strict=True)
    }


def _graph(client, node):
    return {
        role: dict(getattr(client.node, f"get_{role}_names_and_types_by_node")(node, "/"))
        for role in ("publisher", "subscriber", "service")
    }


def _after_a_while(client, _, look):
    client.spin_until(lambda: False, 3.0)
    return look()


if __name__ == "__main__":
    keep_local(os.environ)
    surface = {name: part() for name, part in PARTS.items()} | {"nodes": nodes(_after_a_while)}
    Path(sys.argv[1]).write_text(json.dumps(surface, indent=1, sort_keys=True) + "\n")
