"""The Numba decorators that all compiled code uses, and their cache."""

from __future__ import annotations

import functools
import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, compiler
from numba.extending import register_jitable

from ofcs_ros.steering import pipelines
from ofcs_ros.steering.progress import PROGRESS

_Function = TypeVar("_Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).resolve().parents[1]
_IMPORT = re.compile(r"^from ofcs_ros\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},  # and no more: the solver relies on NaN and infinity behaving
    "pipeline_class": pipelines.KERNEL,
}


def allocator(function: _Function) -> _Function:
    """Make `function` callable from an entry, and let it allocate."""
    return cast(_Function, register_jitable(**_OPTIONS)(_counted(function)))


def kernel(function: _Function) -> _Function:
    """Make `function` callable from compiled code.

    It is built without Numba's runtime, so it counts no references and an allocation in it is
    a compile error.
    """
    return cast(_Function, register_jitable(_nrt=False, **_OPTIONS)(_counted(function)))


def matrix_kernel(function: _Function) -> _Function:
    """A `kernel` in which **no index may be negative**: they do not count from the end."""
    options = {**_OPTIONS, "pipeline_class": pipelines.MATRIX_KERNEL}
    return cast(_Function, register_jitable(_nrt=False, **options)(_counted(function)))


def inlined(function: _Function) -> _Function:
    """A `matrix_kernel` that is copied into its callers, where a call would cost as much as it."""
    options = {**_OPTIONS, "pipeline_class": pipelines.MATRIX_KERNEL, "forceinline": True}
    return cast(_Function, register_jitable(_nrt=False, **options)(_counted(function)))


def entry(function: _Function) -> _Function:
    """Compile `function` for calls from Python: cached on disk, with the GIL released."""
    options = {**_OPTIONS, "pipeline_class": pipelines.ENTRY}
    dispatcher: Any = numba.njit(nogil=True, no_cfunc_wrapper=True, **options)(_counted(function))
    dispatcher._cache = _Cache(function)
    return cast(_Function, dispatcher)


def _counted(function: _Function) -> _Function:
    PROGRESS.expect(f"{function.__module__}.{function.__qualname__}")
    return function


@functools.cache
def _imports(path: Path) -> frozenset[Path]:
    """Return the files of this package that `path` imports."""
    found = set()
    for module, names in _IMPORT.findall(path.read_text(encoding="utf-8")):
        base = _PACKAGE.joinpath(*module.split("."))
        candidates = [base, *(base / name for name in re.findall(r"\w+", names))]
        found |= {file for each in candidates if (file := each.with_suffix(".py")).is_file()}
    return frozenset(found)


@functools.cache
def _fingerprint(path: Path) -> str:
    """Hash `path` and all that it imports from this package, wherever that is installed."""
    files, pending = set(), [path]
    while pending:
        if (file := pending.pop()) not in files:
            files.add(file)
            pending += _imports(file)
    return hashlib.sha256(b"".join(sorted(file.read_bytes() for file in files))).hexdigest()


def _cache_folders(source: Path) -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "ofcs_ros"
    yield source.parent / "__pycache__"
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "ofcs_ros"


class _Cache(caching._Cache):
    """Numba's cache, with two changes.

    Numba notices edits to the cached function's own file only, and so would run stale copies
    of kernels from other files. And it neither reads from a folder that it cannot write to, nor
    starts without one that it can.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._source = Path(function.__code__.co_filename).resolve()
        self._fingerprint = _fingerprint(self._source)
        version = f"py{sys.version_info.minor}.{self._fingerprint[:12]}"
        self._name = f"{function.__module__}.{function.__name__}.{version}"

    def _files(self) -> Iterator[tuple[Path, Any]]:
        for folder in _cache_folders(self._source):
            yield folder, caching.IndexDataCacheFile(str(folder), self._name, self._fingerprint)

    @property
    def cache_path(self) -> str:
        return str(next(_cache_folders(self._source)))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        key = (sig, target_context.codegen().magic_tuple())
        for _, file in self._files():
            try:
                if (data := file.load(key)) is not None:
                    return compiler.CompileResult._rebuild(target_context, *data)
            except Exception:  # An unreadable or damaged cache only costs a compilation.
                continue
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        key = (sig, data.codegen.magic_tuple())
        for folder, file in self._files():
            try:
                folder.mkdir(parents=True, exist_ok=True)
                try:
                    file.save(key, data._reduce())
                except (EOFError, pickle.UnpicklingError):
                    file.flush()
                    file.save(key, data._reduce())
                return
            except OSError:
                continue

    def enable(self) -> None:
        """Always enabled."""

    def disable(self) -> None:
        """Always enabled."""

    def flush(self) -> None:
        """Stale entries are recognised by their fingerprint."""
