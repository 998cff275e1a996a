"""Declare a dataclass of settings as ROS parameters, with descriptions and ranges.

ROS refuses `1` for a double and `20.0` for an integer, and launch hands `1e-2` over as a
string. Each is read here as the number that it plainly is.
"""

from __future__ import annotations

import dataclasses
import difflib
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from ofcs_ros.steering.checks import InputError

_Settings = TypeVar("_Settings")
_FLAGS = {"true": True, "false": False, "1": True, "0": False}


def setting(
    default: Any,
    description: str,
    *,
    between: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
) -> Any:
    """Return a dataclass field that becomes a parameter of the type of `default`."""
    metadata = {"description": description, "between": between, "choices": choices}
    return dataclasses.field(default=default, metadata=metadata)


def declare(node: Node, kind: type[Any], locked: Callable[[], str] | None = None) -> None:
    """Declare the fields of `kind` as parameters of `node`.

    `locked` returns the reason why they cannot be changed now, if there is one. Without it they
    are read-only.
    """
    fields = {field.name: field for field in dataclasses.fields(kind)}
    # The public way to list these, declaring them all automatically, fails on an empty list.
    given = {name: override.value for name, override in node._parameter_overrides.items()}
    for name in given:
        if name not in fields and not node.has_parameter(name):
            # Only a warning: under `/**`, a file sets the parameters of other nodes too.
            close = difflib.get_close_matches(name, fields, n=1)
            hint = f"; did you mean '{close[0]}'?" if close else ""
            node.get_logger().warning(f"Unknown parameter '{name}'{hint}")
    for name, field in fields.items():
        value = field.default if given.get(name) is None else _read(field, given[name])
        descriptor = _descriptor(field, read_only=locked is None)
        node.declare_parameter(name, value, descriptor, ignore_override=True)
    if locked is not None:
        _guard_changes(node, fields, locked)


def current(node: Node, kind: type[_Settings]) -> _Settings:
    """Return the values that the parameters have now."""
    fields = dataclasses.fields(kind)  # type: ignore[arg-type]
    return kind(**{field.name: node.get_parameter(field.name).value for field in fields})


def use_sim_time(node: Node) -> None:
    node.set_parameters([Parameter("use_sim_time", value=True)])


def _guard_changes(
    node: Node, fields: Mapping[str, dataclasses.Field], locked: Callable[[], str]
) -> None:
    refusals: list[str] = []

    def tidy(changes: list[Parameter]) -> list[Parameter]:
        refusals.clear()
        tidied = []
        for change in changes:
            if (name := change.name) in fields:
                try:
                    change = Parameter(name, value=_read(fields[name], change.value))
                    if reason := locked():
                        raise InputError(name, reason)
                except InputError as error:
                    # The old value passes rclpy's own checks, so that the reason given is ours.
                    refusals.append(str(error))
                    change = node.get_parameter(name)
            tidied.append(change)
        return tidied

    def check(_: list[Parameter]) -> SetParametersResult:
        reason = "; ".join(refusals)
        refusals.clear()
        return SetParametersResult(successful=not reason, reason=reason)

    node.add_pre_set_parameters_callback(tidy)
    node.add_on_set_parameters_callback(check)


def _read(field: dataclasses.Field, value: object) -> Any:
    """Return `value` in the field's type, if it is one that the field allows."""
    text = str(value).strip()
    if isinstance(field.default, bool):
        if text.lower() not in _FLAGS:
            raise InputError(field.name, f"expected true or false, got {value!r}")
        return _FLAGS[text.lower()]
    if isinstance(field.default, str):
        choices = field.metadata["choices"]
        if choices and text.lower() not in choices:
            raise InputError(field.name, f"expected one of {', '.join(choices)}, got {value!r}")
        if not choices and type(value) not in (str, int):
            raise InputError(field.name, f"expected text, got {value!r}")
        return text.lower() if choices else text
    try:
        number = value if type(value) is int else float(text)
    except ValueError:
        comma = isinstance(value, str) and "," in text
        hint = "; write a decimal point, not a comma" if comma else ""
        raise InputError(field.name, f"expected a number, got {value!r}{hint}") from None
    low, high = field.metadata["between"]
    if not low <= number <= high:
        raise InputError(field.name, f"must lie between {low:g} and {high:g}, got {value}")
    if isinstance(field.default, float):
        return float(number)
    if number != int(number):
        raise InputError(field.name, f"expected a whole number, got {value}")
    return int(number)


def _descriptor(field: dataclasses.Field, read_only: bool) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(description=field.metadata["description"], read_only=read_only)
    if choices := field.metadata["choices"]:
        descriptor.additional_constraints = f"One of: {', '.join(choices)}"
    if field.metadata["between"]:
        low, high = field.metadata["between"]
        if isinstance(field.default, float):
            span = FloatingPointRange(from_value=float(low), to_value=float(high))
            descriptor.floating_point_range = [span]
        else:
            descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    return descriptor
