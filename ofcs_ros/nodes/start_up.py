"""Imports for a process that has just started."""

from __future__ import annotations

import gc
import importlib
from types import ModuleType


def import_for_good(name: str) -> ModuleType:
    """Import a module, and take all objects so far out of the garbage collector's sight.

    NumPy, SciPy and Numba make several hundred thousand, none of them garbage. Every full
    collection would visit them all: during the import, in the middle of a mission, and at exit.
    """
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        gc.freeze()
        gc.enable()
