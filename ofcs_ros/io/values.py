"""Numbers, words, vectors and matrices, read from the text of a document's nodes."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

import numpy as np

from ofcs_ros.io.document import BACKSLASHES, DECIMAL_COMMA, FileError, Node, file_size, nearest
from ofcs_ros.steering.checks import LARGEST_NUMBER, Array, InputError, check_shape
from ofcs_ros.world.limits import MAX_STATES

Shape = tuple[int | None, ...]

_NUMBER = re.compile(r"[-+]?([0-9]+(_[0-9]+)*(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_INFINITY = re.compile(r"[-+]?\.?inf(inity)?", re.IGNORECASE)
# As YAML, Python and the C libraries of Linux and Windows print it.
_NAN = re.compile(r"[-+]?(\.?[qs]?nan[qs]?(\(\w*\))?|1\.#(ind|[qs]nan)0*)", re.IGNORECASE)
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def number(node: Node, *, infinite: bool = False) -> float:
    """Return a finite number, or also `.inf` if `infinite`."""
    text = node.value.strip().replace("\u2212", "-") if isinstance(node.value, str) else ""
    if _NUMBER.fullmatch(text):
        if abs(value := float(text)) > LARGEST_NUMBER and not infinite:
            raise node.error(f"is larger than {LARGEST_NUMBER:g}")
        return value
    if _INFINITY.fullmatch(text):
        if infinite:
            return -math.inf if text[0] == "-" else math.inf
        raise node.error("must be finite, got infinity")
    if is_nan(node):
        raise node.error("is NaN")
    cause = f"expected a number, got {node.describe()}"
    if _NUMBER.fullmatch(text.replace(",", ".")):
        cause += f"; {DECIMAL_COMMA}"
    raise node.error(cause)


def is_nan(node: Node) -> bool:
    text = node.value.strip().replace("\u2212", "-") if isinstance(node.value, str) else ""
    return _NAN.fullmatch(text) is not None


def whole(node: Node) -> int:
    """Return a whole number, which may be written as `20.0`."""
    if not (value := number(node)).is_integer():
        raise node.error(f"expected a whole number, got {node.describe()}")
    return int(value)


def flag(node: Node) -> bool:
    """Return a truth value, written as a word or as 0 or 1."""
    text = node.value.strip().lower() if isinstance(node.value, str) else ""
    if text in _FLAGS:
        return _FLAGS[text]
    if _NUMBER.fullmatch(text) and float(text) in (0, 1):
        return float(text) == 1
    raise node.error(f"expected true or false, got {node.describe()}")


def choice(node: Node, words: Sequence[str]) -> str:
    """Return one of `words`, in whatever case the file has it."""
    text = node.value.strip().lower() if isinstance(node.value, str) else ""
    if text in words:
        return text
    cause = f"expected {', '.join(words[:-1])} or {words[-1]}, got {node.describe()}"
    guess = nearest(text, words)
    raise node.error(f"{cause}; did you mean '{guess}'?" if guess else cause)


def file_path(node: Node) -> Path:
    """Return the path of an existing file, taken from the folder of the file that names it."""
    if not isinstance(node.value, str) or not node.value.strip():
        raise node.error(f"expected a file name, got {node.describe()}")
    name = node.value.strip()
    if name.startswith("~/"):
        name = f"{Path.home()}{name[1:]}"
    # Beside a link, as in a symlinked install, and then beside what it points to.
    folders = (node.file.parent, node.file.resolve().parent)
    if not name.isprintable() and "\\" not in name and PureWindowsPath(name).drive:
        raise node.error(BACKSLASHES)
    failures = []
    for path in (folder / text for text in (name, name.replace("\\", "/")) for folder in folders):
        try:
            file_size(path)
        except FileError as error:
            failures.append(error)
        else:
            if not path.is_file():  # a pipe or a terminal would block
                raise node.error(f"{path} is not a regular file")
            return path
    # Windows' rules read the paths of both systems.
    written = PureWindowsPath(name)
    if written.name != name and any(os.path.isfile(folder / written.name) for folder in folders):
        cure = f"{written.name} lies beside this file, so write `{node.key}: {written.name}`"
    elif written.anchor:
        cure = "if that path is of another machine, copy the file beside this one and name it alone"
    else:
        raise node.error(f"{str(failures[0].file)[:300]} {failures[0].cause}")
    raise node.error(f"{name[:300]} {failures[0].cause}; {cure}")


def array(node: Node, shape: Shape) -> Array:
    """Return nested lists of numbers as an array of `shape`; `None` takes any size."""
    return _shaped(node, np.array(_numbers(node), dtype=np.float64), shape)


def vector(node: Node, size: int) -> Array:
    """Return a list of `size` numbers. A list of one may go without its brackets."""
    if size == 1 and not isinstance(node.value, list):
        return np.array([number(node)])
    if not isinstance(node.value, list):
        raise node.error(f"expected a list of {size} numbers in brackets, got {node.describe()}")
    return array(node, (size,))


def matrix(node: Node, rows: int | None, columns: int | None) -> Array:
    """Return a matrix written as a number (times the identity), its diagonal, or its rows."""
    size = rows or columns
    assert size is not None
    if not isinstance(node.value, list):
        return number(node) * np.eye(size)
    written = np.array(_numbers(node), dtype=np.float64)
    if written.ndim == 1:
        if len(written) != size:
            wanted = f"({size},) for a diagonal or ({rows or 'any'}, {columns or 'any'}) for rows"
            raise node.error(f"expected shape {wanted}, got {written.shape}{_comma_hint(node)}")
        return np.diag(written)
    if written.ndim == 2 and max(written.shape) > MAX_STATES:
        raise node.error(f"has shape {written.shape}, over the limit of {MAX_STATES} a side")
    return _shaped(node, written, (rows, columns))


def matrices(node: Node, rows: int | None, columns: int | None, steps: int | None) -> Array:
    """Return a stack of one matrix, or of one for each of `steps` steps.

    `[1, 2]` could be one diagonal or a number for each of two steps, and likewise one level
    deeper. What fits as one matrix is one matrix.
    """
    entries = node.value if isinstance(node.value, list) else []
    if not any(depth(entry) >= 2 for entry in entries):
        try:
            return matrix(node, rows, columns)[None]
        except InputError:
            if len(entries) != steps:
                raise
    check_steps(node, steps, "matrix")
    first = matrix(entries[0], rows, columns)
    return np.stack([_shaped(item, matrix(item, rows, columns), first.shape) for item in entries])


def check_steps(node: Node, steps: int | None, what: str) -> None:
    """Raise unless the list at `node` has one entry for each of `steps` steps."""
    if steps is None:
        raise node.error(f"has a {what} for each step, so the scenario needs a horizon")
    if len(node.items()) != steps:
        cause = f"expected one {what}, or {steps} for steps 0..{steps - 1}, got {len(node.items())}"
        raise node.error(cause)


def depth(node: Node) -> int:
    """Return how many lists enclose the first number."""
    if not isinstance(node.value, list):
        return 0
    return 1 + (depth(node.value[0]) if node.value else 0)


def _numbers(node: Node) -> object:
    """Return the numbers of a rectangular nest of lists."""
    if not isinstance(node.value, list):
        return number(node)
    entries = [_numbers(entry) for entry in node.value]
    if any(isinstance(entry, list) for entry in entries):
        shapes = [_shape(entry) for entry in entries]
        usual = max(dict.fromkeys(shapes[:100]), key=shapes[:100].count)
        for item, shape in zip(node.value, shapes, strict=True):
            if shape != usual:
                cause = f"expected shape {usual} like the other rows, got {shape}"
                raise item.error(cause + _comma_hint(item))
    return entries


def _shape(numbers: object) -> tuple[int, ...]:
    if not isinstance(numbers, list):
        return ()
    return (len(numbers), *_shape(numbers[0])) if numbers else (0,)


def _shaped(node: Node, written: Array, shape: Shape) -> Array:
    try:
        check_shape("", written, shape)
    except InputError as error:
        raise node.error(error.cause + _comma_hint(node)) from None
    return written


def _comma_hint(node: Node) -> str:
    """A decimal comma splits a number in two, so it only ever shows as a wrong shape."""
    entries = node.value if isinstance(node.value, list) else []
    if node.tight_comma or any(entry.tight_comma for entry in entries):
        return "; a decimal comma, as in 0,5, reads as two numbers"
    return ""
