"""A YAML file as a tree of text, in which every value knows its key and its line.

The tree is built from the parser's events, and no YAML constructor ever runs. So a file cannot
create objects, limits apply while it is read, and YAML 1.1's guesses at types (`1e-2` is a
string, `010` is eight, `no` is false) play no part: the reader of each key knows its type.
"""

from __future__ import annotations

import codecs
import difflib
import gc
import os
import re
import stat
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from ofcs_ros.io.limits import MAX_FILE_BYTES, MAX_NESTING, MAX_TEXT, MAX_VALUES
from ofcs_ros.steering.checks import InputError

DECIMAL_COMMA = "write a decimal point, not a decimal comma"
BACKSLASHES = "has a backslash in double quotes; leave out the quotes, or write / in a path"

_TOO_DEEP = f"is nested over the limit of {MAX_NESTING} levels"
_TOO_MANY = f"is over the limit of {MAX_VALUES:,} values, aliases included"
_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_CORE_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")
}
_NULLS = {"~", "null", "Null", "NULL"}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What text pasted from a web page or a paper brings along. YAML would take the last three of
# these spaces for line ends, even inside a comment.
_SPACES = re.compile("[\u00a0\u2007\u2009\u202f\x85\u2028\u2029]")
_INVISIBLE = re.compile("[\ufeff\u200b]")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufffe\uffff]")


class FileError(InputError):
    """Bad input in a file. `field` is the key, and `line` counts from 1; either may be empty."""

    def __init__(self, file: Path, line: int | None, field: str, cause: str) -> None:
        super().__init__(field, cause)
        self.args = (file, line, field, cause)
        self.file = file
        self.line = line

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.line else str(self.file)
        return ": ".join(part for part in (place, self.field, self.cause) if part)


@dataclass(slots=True, eq=False)
class Node:
    """A value, a list or a mapping.

    `value` is None for `null`, which asks for the default. A key with nothing after it has an
    empty mapping: that will do for a section or a list, but a forgotten number is an error.
    """

    file: Path
    line: int
    parent: Node | None
    name: str | int
    value: str | list[Node] | dict[str, Node] | None
    #: A list with two numbers that only a comma parts, as in `[0,5, 1]`.
    tight_comma: bool = False

    @property
    def key(self) -> str:
        """The way to this value, such as `obstacles[2].radius`."""
        if self.parent is None:
            return ""
        if isinstance(self.name, int):
            return f"{self.parent.key}[{self.name}]"
        return f"{self.parent.key}.{shorten(self.name)}".removeprefix(".")

    def error(self, cause: str) -> FileError:
        return FileError(self.file, self.line, self.key, cause)

    def describe(self) -> str:
        """Say what the file has here, for a message that says what was expected."""
        if isinstance(self.value, str):
            return repr(shorten(self.value))
        if self.value is None or self.value == {}:
            return "nothing"
        return "a list" if isinstance(self.value, list) else "keys and values"

    def items(self) -> list[Node]:
        """Return the entries of a list."""
        if not self.value and not isinstance(self.value, str):
            return []
        if not isinstance(self.value, list):
            raise self.error(f"expected a list, got {self.describe()}")
        return self.value

    def fields(self, required: Sequence[str] = (), optional: Sequence[str] = ()) -> dict[str, Node]:
        """Return the entries of a mapping that are not null, refusing unknown keys."""
        known = [*required, *optional]
        entries = self.value or {}
        if not isinstance(entries, dict):
            raise self.error(f"expected keys such as '{known[0]}: ...', got {self.describe()}")
        for name, node in entries.items():
            if name not in known:
                raise node.error(_unknown_key(name, known))
        given = {name: node for name, node in entries.items() if node.value is not None}
        for name in required:
            if name not in given:
                raise self.find(name).error("has no value" if name in entries else "is missing")
        return given

    def find(self, key: str) -> Node:
        """Return the node at `key`. One that the file leaves out takes its parent's line."""
        node = self
        for word, index in re.findall(r"([^.\[\]]+)|\[(\d+)\]", key):
            child = None
            if word and isinstance(node.value, dict):
                child = node.value.get(word)
            elif index and isinstance(node.value, list) and int(index) < len(node.value):
                child = node.value[int(index)]
            line = node.line if node.parent else 0
            node = child or Node(self.file, line, node, word or int(index), None)
        return node

    @contextmanager
    def checking(self, keys: Mapping[str, str] | None = None) -> Iterator[None]:
        """Place a constructor's InputError in the file. `keys` maps its fields to keys here."""
        try:
            yield
        except FileError:
            raise
        except InputError as error:
            raise self.find((keys or {}).get(error.field, error.field)).error(error.cause) from None


def shorten(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."


def nearest(word: str, known: Sequence[str], cutoff: float = 0.6) -> str | None:
    """Return the entry of `known` that `word` most likely stands for."""
    by_lower = {name.lower(): name for name in known}
    word = word[:60].lower()
    close = difflib.get_close_matches(word, by_lower, n=1, cutoff=cutoff)
    close = close or [name for name in by_lower if len(word) > 2 and word in name]
    return by_lower[close[0]] if close else None


def _unknown_key(name: str, known: Sequence[str]) -> str:
    if re.fullmatch(r"\d+([eE][-+]?\d+)?", name):  # the second half of {radius: 0,4}
        return f"unknown key; {DECIMAL_COMMA}"
    if ":" in name:
        return "unknown key; put a space after the colon"
    if guess := nearest(name, known):
        return f"unknown key; did you mean '{guess}'?"
    return f"unknown key; the keys here are {', '.join(known)}"


def file_size(path: Path) -> int:
    """Return the size of what is at `path`, or say why it cannot be read."""
    try:
        status = os.stat(path)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise FileError(path, None, "", f"cannot be read: {cause}") from None
    if stat.S_ISDIR(status.st_mode):
        raise FileError(path, None, "", "is a folder, not a file")
    return status.st_size


def read_text(path: Path, limit: int, kind: str) -> str:
    """Return the text of a file of at most `limit` bytes, with plain spaces and line ends."""
    file_size(path)
    try:
        # A pipe has no size, so the read itself is bounded.
        with path.open("rb") as stream:
            data = stream.read(limit + 1)
    except OSError as error:
        raise FileError(path, None, "", f"cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise FileError(path, None, "", f"is over the limit of {limit >> 20} MiB")
    return _decode(path, data, kind)


def read_document(path: Path) -> Node:
    """Return the one YAML document in the file at `path`."""
    text = read_text(path, MAX_FILE_BYTES, "YAML")
    if _least_values(text) > MAX_VALUES:
        raise FileError(path, None, "", _TOO_MANY)
    # The collector would walk the growing tree again and again.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return _Builder(path, _PARSER(text)).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(path, text, error) from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise FileError(path, None, "", f"is not valid YAML: {error}") from None
    finally:
        if collecting:
            gc.enable()


def _decode(path: Path, data: bytes, kind: str) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:4].count(0) == 2:  # YAML lets UTF-16 go without a mark
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise FileError(path, None, "", f"is cut short, or is not {encoding}") from None
        # Keys and numbers are ASCII, so a wrong guess can only garble a comment or a file name.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.rstrip("\x1a\x00").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = _SPACES.sub(" ", _INVISIBLE.sub("", text))
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise FileError(path, line, "", f"is not {kind} text: it has the character {control[0]!r}")
    return text


def _least_values(text: str) -> int:
    """Count by punctuation, which refuses most oversized files much sooner than parsing would."""
    bare = re.sub("#.*", "", text)
    return max(bare.count(",") + bare.count("- "), 2 * bare.count(": "))


def _syntax_error(path: Path, text: str, error: yaml.MarkedYAMLError) -> FileError:
    mark = error.problem_mark or error.context_mark
    line = mark.line + 1 if mark else None
    cause = f"is not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        cause += f" ({error.context} from line {error.context_mark.line + 1})"
    if "nesting depth" in str(error.problem):  # the scanner reads ahead, to a limit of its own
        cause = _TOO_DEEP
    lines = text.split("\n", line or 0)
    culprit = lines[line - 1] if line and line <= len(lines) else ""
    if re.match(r" *\t", culprit):
        cause = "is indented with a tab; YAML takes only spaces"
    if re.search("escape|hexde", str(error.problem)) and "\\" in culprit:
        cause = BACKSLASHES
    if culprit.startswith("```"):
        cause = "is a Markdown fence, not YAML; delete the lines with ```"
    return FileError(path, line, "", cause)


class _Builder:
    """Turns events into nodes, counting what the tree would hold with its aliases written out."""

    def __init__(self, path: Path, parser: Any) -> None:
        self.path = path
        self.next_event = parser.get_event
        self.anchors: dict[str, tuple[Node, int, int]] = {}  # with its values and its height
        self.values = 0
        self.deepest = 0

    def document(self) -> Node:
        root = None
        while not isinstance(event := self.next_event(), yaml.StreamEndEvent):
            if isinstance(event, yaml.NodeEvent):
                node = self.node(event, None, "", 0)
                if node.value and root is not None:
                    raise node.error("a second YAML document starts here; a file holds one")
                root = node if node.value else root
        if root is None:
            raise FileError(self.path, None, "", "is empty")
        return root

    def node(self, event: Any, parent: Node | None, name: str | int, depth: int) -> Node:
        node = Node(self.path, event.start_mark.line + 1, parent, name, None)
        if type(event) is yaml.AliasEvent:
            if event.anchor not in self.anchors:
                raise node.error(f"the alias *{shorten(str(event.anchor))} has no anchor before it")
            original, values, height = self.anchors[event.anchor]
            self.count(node, values, depth + height)
            node.value = original.value
            return node
        if event.tag not in _CORE_TAGS:
            raise node.error(f"the tag {shorten(event.tag)} is not allowed: a file holds only data")
        values, deepest = self.values, self.deepest
        self.deepest = 0
        self.count(node, 1, depth)
        if type(event) is yaml.ScalarEvent:
            if len(event.value) > MAX_TEXT:
                raise node.error(f"is over the limit of {MAX_TEXT:,} characters")
            if event.style or event.value not in _NULLS:
                node.value = event.value if event.style or event.value else {}
        elif type(event) is yaml.SequenceStartEvent:
            self.fill_list(node, depth + 1)
        else:
            self.fill_mapping(node, depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = (node, self.values - values, self.deepest - depth)
        self.deepest = max(self.deepest, deepest)
        return node

    def count(self, node: Node, values: int, depth: int) -> None:
        self.values += values
        self.deepest = max(self.deepest, depth)
        if self.values > MAX_VALUES:
            raise node.error(_TOO_MANY)
        if depth > MAX_NESTING:
            raise node.error(_TOO_DEEP)

    def fill_list(self, node: Node, depth: int) -> None:
        entries: list[Node] = []
        node.value = entries
        end = -2
        while type(event := self.next_event()) is not yaml.SequenceEndEvent:
            if hasattr(event, "value"):
                node.tight_comma |= event.start_mark.index == end + 1
                end = event.end_mark.index
            entries.append(self.node(event, node, len(entries), depth))

    def fill_mapping(self, node: Node, depth: int) -> None:
        entries: dict[str, Node] = {}
        while type(event := self.next_event()) is not yaml.MappingEndEvent:
            key = self.node(event, node, "?", depth)
            if not isinstance(key.value, str):
                cause = f"expected a key, got {key.describe()}"
                raise FileError(self.path, key.line, node.key, cause)
            entry = self.node(self.next_event(), node, key.value, depth)
            entry.line = key.line
            if key.value in entries and not key.value.isdigit():
                raise entry.error(f"is repeated; it is also on line {entries[key.value].line}")
            entries[key.value] = entry
        if merged := entries.pop("<<", None):
            for source in merged.value if isinstance(merged.value, list) else [merged]:
                if not isinstance(source.value, dict):
                    raise merged.error(f"expected keys to merge, got {source.describe()}")
                for name, entry in source.value.items():
                    entries.setdefault(name, entry)
        node.value = entries
