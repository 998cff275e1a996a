"""Occupancy maps in the format of Nav2's map_server: a YAML file and the image it names."""

from __future__ import annotations

import codecs
import io
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ofcs_ros.io import values
from ofcs_ros.io.document import FileError, Node, nearest, read_document
from ofcs_ros.io.limits import MAX_FILE_BYTES
from ofcs_ros.steering.checks import Array
from ofcs_ros.world.limits import MAX_MAP_CELLS
from ofcs_ros.world.obstacles import OccupancyMap

_UNKNOWN = -1
_REQUIRED = ("image", "resolution", "origin", "occupied_thresh", "free_thresh")
_OPTIONAL = ("negate", "mode")
# Not all that Pillow reads: some of its other decoders start programs.
_FORMATS = ("PPM", "PNG", "BMP", "JPEG")


def load_map(path: str | Path) -> OccupancyMap:
    """Read a map_server file. Raises `InputError` with the file, the key and the cause."""
    root = read_document(Path(path))
    _drop_foreign_keys(root)
    fields = root.fields(_REQUIRED, _OPTIONAL)
    resolution = values.number(fields["resolution"])
    if values.is_nan(angle := root.find("origin[2]")):
        raise angle.error("is NaN, as some map savers write the yaw; write 0 for no rotation")
    x, y, yaw = values.array(fields["origin"], (3,)).tolist()
    mode = "trinary"
    if "mode" in fields:
        mode = values.choice(fields["mode"], ("trinary", "scale", "raw"))
    negate = "negate" in fields and values.flag(fields["negate"])
    free, occupied = (_threshold(fields[name]) for name in ("free_thresh", "occupied_thresh"))
    if free > occupied:
        raise fields["free_thresh"].error(f"is above occupied_thresh: {free:g} > {occupied:g}")

    image = values.file_path(fields["image"])
    try:
        levels, white, opaque = _read_image(image)
    except FileError as error:
        raise fields["image"].error(f"{image} {error.cause}") from None
    # One table entry for each grey level keeps the work at a byte for each cell.
    cells = _occupancy(np.arange(white + 1) / white, mode, negate, free, occupied)[levels]
    if opaque is not None and mode != "raw":
        cells[~opaque] = _UNKNOWN
    keys = {"map.cells": "image", "map.resolution": "resolution", "map.origin": "origin"}
    with root.checking(keys):
        # An image's first row is its top, and a grid's is its bottom.
        return OccupancyMap(cells[::-1], resolution, (x, y, yaw))


def _drop_foreign_keys(root: Node) -> None:
    """Other programs keep keys of their own in map files, so only misspellings are refused."""
    if isinstance(root.value, dict):
        absent = [name for name in (*_REQUIRED, *_OPTIONAL) if name not in root.value]
        root.value = {
            name: node
            for name, node in root.value.items()
            if name in _REQUIRED + _OPTIONAL or nearest(name, absent, cutoff=0.75)
        }


def _threshold(node: Node) -> float:
    if not 0 <= (value := values.number(node)) <= 1:
        raise node.error(f"must lie in [0, 1], got {value:g}")
    return value


def _occupancy(
    shade: Array, mode: str, negate: bool, free: float, occupied: float
) -> NDArray[np.int8]:
    """Return the cell for each `shade`, from 0 (black) to 1 (white)."""
    if mode == "raw":
        percent = np.rint(255 * shade)
        return np.where(percent <= 100, percent, _UNKNOWN).astype(np.int8)
    darkness = shade if negate else 1 - shade
    between = np.full_like(shade, _UNKNOWN)
    if mode == "scale":
        between = np.rint(100 * (darkness - free) / max(occupied - free, 1e-9))
    # Both thresholds are inclusive, and 1 - 204 / 255 must count as 0.2.
    classes = [darkness >= occupied - 1e-9, darkness <= free + 1e-9]
    return np.select(classes, [100, 0], between).astype(np.int8)


def _image_source(path: Path) -> Path | io.BytesIO:
    """A text editor may have saved an ASCII PGM with a byte-order mark."""
    with path.open("rb") as stream:
        head = stream.read(4)
        if head.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-8-sig" if head.startswith(codecs.BOM_UTF8) else "utf-16"
            text = (head + stream.read(8 * MAX_FILE_BYTES)).decode(encoding, errors="replace")
            return io.BytesIO(text.encode())
    return path


def _read_image(path: Path) -> tuple[np.ndarray, int, NDArray[np.bool_] | None]:
    """Return the grey levels, the level of white, and which pixels are opaque."""
    from PIL import Image, UnidentifiedImageError  # only a scenario with a map pays for this

    too_large = f"is over the limit of {MAX_MAP_CELLS:,} cells"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Pillow's own size warning: the limit is ours
            with Image.open(_image_source(path), formats=_FORMATS) as image:
                if image.width * image.height > MAX_MAP_CELLS:
                    raise FileError(path, None, "", f"{too_large}: {image.width} x {image.height}")
                if image.mode == "F":
                    raise FileError(path, None, "", "has floating-point pixels; save it as a PGM")
                if image.mode.startswith("I"):  # 16 bits, which `convert` would clip
                    levels = np.asarray(image).astype(np.uint16)
                    clear = image.info.get("transparency")
                    return levels, 65535, None if clear is None else levels != clear
                if "A" not in image.mode and "transparency" not in image.info:
                    return np.asarray(image.convert("L")), 255, None
                pixels = np.asarray(image.convert("RGBA").convert("LA"))
                return pixels[..., 0], 255, pixels[..., 1] == 255
    except FileError:
        raise
    except Image.DecompressionBombError:
        cause = too_large
    except UnidentifiedImageError:
        cause = "is not a PGM, PNG, BMP or JPEG image, or its header is truncated"
    except PermissionError as error:
        cause = f"cannot be read: {error.strerror}"
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        cause = f"is truncated or damaged ({error})"
    raise FileError(path, None, "", cause)
