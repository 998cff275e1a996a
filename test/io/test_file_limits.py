"""A file over a limit is refused before anything of that size is built."""

import struct
import tracemalloc
import zlib

import pytest
from scenario_samples import CLEAN, changed, load, refusal

from ofcs_ros.io import limits
from ofcs_ros.world import limits as world_limits

LAUGHS = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]\n" for i in range(1, 10)
)
MERGES = "a0: &a0 {k: 1}\n" + "".join(
    f"a{i}: &a{i} {{<<: [{', '.join([f'*a{i - 1}'] * 99)}]}}\n" for i in range(1, 6)
)
CHAIN = "a0: &a0 [1]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}]\n" for i in range(1, 2000))
WIDE = str([0] * 5000)
WALL = "- {normal: [0, 1, 0, 0], offset: 3, steps: [1, 20]}\n"

OVER = {
    "alias expansion": (LAUGHS, "values"),
    "values": ("a: [" + "1," * 300_000 + "]", "values"),
    "merge expansion": (MERGES, "values"),
    "nesting": ("a: " + "[" * 100_000, "nested"),
    "nesting by indentation": ("".join(" " * i + "a:\n" for i in range(500)), "nested"),
    "nesting by aliases": (CHAIN, "nested"),
    "horizon": (changed("horizon: 20", "horizon: 1e12"), "steps"),
    "states": (
        f"model: {{A: 1, B: 1, G: 1, C: 1, D: 1}}\nstart: {{mean: {WIDE}}}\ngoal: {{mean: {WIDE}}}",
        "5000 states",
    ),
    "measurements": (changed("C: [[", "C: [&r [1, 0, 0, 0]" + ", *r" * 5000 + ", ["), "shape"),
    "obstacles": (CLEAN + "- &o {center: [9, 9], radius: 1}\n" + "- *o\n" * 20_000, "20,003"),
    "moving": (CLEAN + "- {center: [9, 9], radius: 1, velocity: [1, 0]}\n" * 501, "moving"),
    "vertices": (CLEAN + "- polygon: [&v [0, 0]" + ", *v" * 10_000 + "]", "vertices"),
    "text": (changed("G: 0.01", "G: " + "1" * 5000), "characters"),
    "rows": (
        changed("horizon: 20", "horizon: 10000", changed(WALL, WALL.replace("20", "9999") * 101)),
        "rows",
    ),
}


def peak_bytes(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", OVER)
def test_small_file_that_asks_for_too_much(tmp_path, kind):
    text, words = OVER[kind]
    error, peak = peak_bytes(lambda: refusal(tmp_path, text))
    assert "over the limit" in error.cause
    assert words in error.cause
    assert peak < 2 * limits.MAX_FILE_BYTES


def test_file_size(tmp_path):
    assert "over the limit" in refusal(tmp_path, CLEAN + "#" * limits.MAX_FILE_BYTES).cause


def test_alias_inside_its_own_anchor(tmp_path):
    assert "no anchor" in refusal(tmp_path, changed("G: 0.01", "G: &g [*g]")).cause


def png_header(width, height):
    def chunk(kind, data):
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(bytes(1000)))


@pytest.mark.parametrize(
    "image",
    [b"P5 10001 10000 255 ", b"P2 999999 999999 255 0", png_header(12_000, 12_000)],
    ids=["PGM", "ASCII PGM", "PNG"],
)
def test_map_cells(tmp_path, image):
    (tmp_path / "image").write_bytes(image)
    (tmp_path / "map.yaml").write_text(
        "{image: image, resolution: 1, origin: [0, 0, 0], occupied_thresh: 0.6, free_thresh: 0.2}"
    )
    error, peak = peak_bytes(lambda: refusal(tmp_path, CLEAN + "map: map.yaml"))
    assert f"over the limit of {world_limits.MAX_MAP_CELLS:,} cells" in error.cause
    assert peak < 2 * limits.MAX_FILE_BYTES


def test_the_limits_themselves_are_allowed(tmp_path):
    ones = [1] * world_limits.MAX_STATES
    scenario = load(
        tmp_path,
        f"horizon: {world_limits.MAX_HORIZON}\nmodel: {{A: 1, B: 1, G: 1, C: 1, D: 1}}\n"
        f"start: {{mean: {ones}, error_covariance: 1}}\ngoal: {{mean: {ones}, covariance: 9}}",
    )
    assert scenario.horizon == world_limits.MAX_HORIZON
    assert scenario.system.states == world_limits.MAX_STATES
