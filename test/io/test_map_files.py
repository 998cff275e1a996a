"""map_server files give the cells that Nav2's map_server publishes."""

import io

import numpy as np
import pytest
from PIL import Image
from scenario_samples import CLEAN, load

from ofcs_ros.cli.main import main
from ofcs_ros.io.maps import load_map
from ofcs_ros.steering.checks import InputError

GREYS = np.array([[0, 205, 254], [255, 80, 128]], np.uint8)
CELLS = [[0, 100, -1], [100, -1, 0]]  # the bottom row comes first
SETTINGS = {
    "image": "floor plan.img",
    "resolution": 0.05,
    "origin": [1, -2, 0.5],
    "negate": 0,
    "occupied_thresh": 0.65,
    "free_thresh": 0.196,
}


def saved(image, format="PNG", **options):
    stream = io.BytesIO()
    image = image if isinstance(image, Image.Image) else Image.fromarray(image)
    image.save(stream, format, **options)
    return stream.getvalue()


def write_map(folder, content, **changes):
    (folder / SETTINGS["image"]).write_bytes(content)
    settings = {**SETTINGS, **changes}
    lines = [f"{key}: {value}\n" for key, value in settings.items() if value is not None]
    (folder / "map.yaml").write_text("".join(lines))
    return folder / "map.yaml"


def cells(folder, content, **changes):
    return load_map(write_map(folder, content, **changes)).cells.tolist()


WIDE = GREYS.astype(np.uint16) * 257
IMAGES = {
    "PGM": b"P5\n3 2\n255\n" + GREYS.tobytes(),
    "PGM with comments": b"P5\n# CREATOR: \xe9 0.05 m/pix\n3 # wide\n2\n#\n255\n" + GREYS.tobytes(),
    "PGM with a last line end": b"P5 3 2 255\n" + GREYS.tobytes() + b"\n",
    "ASCII PGM": b"P2\n# by hand\n3 2\n255\n0 205 254 # top\n255 80 128",
    "ASCII PGM from Windows": b"P2\r\n# by hand\r\n3 2\r\n255\r\n0 205 254\r\n255 80 128\r\n",
    "ASCII PGM with a byte-order mark": b"\xef\xbb\xbfP2 3 2 255 0 205 254 255 80 128\n",
    "ASCII PGM in UTF-16": "P2 3 2 255 0 205 254 255 80 128\n".encode("utf-16"),
    "PGM up to 100": b"P5 3 2 100\n" + bytes([0, 80, 99, 100, 31, 50]),
    "PGM up to 1000": b"P2 3 2 1000 0 800 990 1000 310 500\n",
    "16-bit PGM": b"P5 3 2 65535\n" + WIDE.astype(">u2").tobytes(),
    "PNG": saved(GREYS),
    "16-bit PNG": saved(WIDE),
    "colour PNG": saved(Image.fromarray(GREYS).convert("RGB")),
    "opaque RGBA PNG": saved(Image.fromarray(GREYS).convert("RGBA")),
    "palette PNG": saved(Image.fromarray(GREYS).quantize(8)),
    "BMP": saved(GREYS, "BMP"),
}


@pytest.mark.parametrize("form", IMAGES)
def test_every_form_of_image_gives_the_same_cells(tmp_path, form):
    assert cells(tmp_path, IMAGES[form]) == CELLS


def test_place_and_rotation(tmp_path):
    grid = load_map(write_map(tmp_path, IMAGES["PGM"]))
    assert (grid.resolution, grid.origin) == (0.05, (1, -2, 0.5))


@pytest.mark.parametrize("negate", ["1", "true", "True", "1.0"])
def test_negate(tmp_path, negate):
    assert cells(tmp_path, saved(255 - GREYS), negate=negate) == CELLS


def test_thresholds_are_inclusive(tmp_path):
    image = saved(np.array([[102, 103, 203, 204]], np.uint8))
    assert cells(tmp_path, image, occupied_thresh=0.6, free_thresh=0.2) == [[100, -1, -1, 0]]


def test_scale_and_raw(tmp_path):
    image = saved(np.array([[0, 100, 101, 153, 255]], np.uint8))
    limits = {"occupied_thresh": 0.8, "free_thresh": 0.2}
    assert cells(tmp_path, image, mode="scale", **limits) == [[100, 68, 67, 33, 0]]
    assert cells(tmp_path, image, mode="Raw", negate=1) == [[0, 100, -1, -1, -1]]


def test_colour_counts_by_its_brightness(tmp_path):
    red, green, yellow = (255, 0, 0), (0, 255, 0), (255, 255, 0)
    assert cells(tmp_path, saved(np.array([[red, green, yellow]], np.uint8))) == [[100, -1, 0]]


def test_one_bit_image(tmp_path):
    assert cells(tmp_path, saved(np.array([[True, False]]))) == [[0, 100]]


@pytest.mark.parametrize("mode", ["trinary", "scale"])
def test_transparent_is_unknown(tmp_path, mode):
    grey_and_alpha = np.array([[(255, 255), (255, 254), (0, 0), (0, 255)]], np.uint8)
    assert cells(tmp_path, saved(grey_and_alpha), mode=mode) == [[0, -1, -1, 100]]
    one_clear_grey = saved(np.array([[255, 254]], np.uint8), transparency=254)
    assert cells(tmp_path, one_clear_grey, mode=mode) == [[0, -1]]


def test_keys_of_other_programs_are_ignored(tmp_path):
    assert cells(tmp_path, IMAGES["PGM"], saved_by="slam", frame_id="map") == CELLS


def test_paths_are_relative_to_the_file_that_names_them(tmp_path):
    (tmp_path / "my maps").mkdir()
    write_map(tmp_path / "my maps", IMAGES["PGM"])
    for name in ("my maps/map.yaml", "my maps\\map.yaml", tmp_path / "my maps" / "map.yaml"):
        assert load(tmp_path, f"{CLEAN}map: {name}").world.map.cells.tolist() == CELLS


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"resolution": "0,05"}, "2: resolution: .* decimal comma"),
        ({"resolution": 0}, "2: resolution: must be a positive length"),
        ({"resolution": None}, "resolution: is missing"),
        ({"origin": [0, 0]}, r"3: origin: expected shape \(3,\), got \(2,\)"),
        ({"negate": None, "negat": 1}, "6: negat: unknown key; did you mean 'negate'"),
        ({"negate": 2}, "4: negate: expected true or false"),
        ({"mode": "binary"}, "7: mode: expected trinary, scale or raw"),
        ({"occupied_thresh": 65}, r"5: occupied_thresh: must lie in \[0, 1\]"),
        ({"free_thresh": 0.7}, "6: free_thresh: is above occupied_thresh"),
        ({"image": "absent.pgm"}, "1: image: .*absent.pgm cannot be read"),
        ({"image": "map.yaml"}, "1: image: .* is not a PGM"),
    ],
)
def test_bad_setting(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"map.yaml: ?{message}"):
        load_map(write_map(tmp_path, IMAGES["PGM"], **changes))


NOISE = np.random.default_rng(0).integers(0, 256, (40, 40), np.uint8)
TRUNCATED = {
    "PGM": IMAGES["PGM"][:-1],
    "ASCII PGM": IMAGES["ASCII PGM"][:-4],
    "16-bit PGM": IMAGES["16-bit PGM"][:-2],
    "PGM up to 100": IMAGES["PGM up to 100"][:-1],
    "header": b"P5\n3",
    "empty": b"",
    "PNG": saved(NOISE)[:-200],
    "BMP": saved(NOISE, "BMP")[:-200],
}


@pytest.mark.parametrize("form", TRUNCATED)
def test_truncated_image_exits_2(tmp_path, capsys, form):
    path = write_map(tmp_path, TRUNCATED[form])
    (tmp_path / "scenario.yaml").write_text(CLEAN + "map: map.yaml")
    assert main(["plan", str(tmp_path / "scenario.yaml")]) == 2
    message = capsys.readouterr().err
    assert message.startswith(f"ofcs: {path}:1: image: ")
    assert "truncated" in message.replace(str(tmp_path), "")


def test_nav2_maps(shared):
    for name, shape in (("depot", (307, 604)), ("tb3_sandbox", (384, 384))):
        grid = load_map(shared / "maps" / f"{name}.yaml")
        pixels = (shared / "maps" / f"{name}.pgm").read_bytes()[-shape[0] * shape[1] :]
        black = np.frombuffer(pixels, np.uint8).reshape(shape)[::-1] == 0
        np.testing.assert_array_equal(grid.cells == 100, black)


@pytest.mark.parametrize(
    "folder", ["/home/robot/maps/", "C:\\Users\\me\\", "D:/maps/", "\\\\nas\\maps\\", "~/x/", "x/"]
)
def test_a_path_from_another_machine_points_to_the_image_beside_the_file(tmp_path, folder):
    with pytest.raises(InputError) as caught:
        cells(tmp_path, saved(GREYS), image=folder + SETTINGS["image"])
    assert caught.value.cause.endswith("beside this file, so write `image: floor plan.img`")


@pytest.mark.parametrize(
    ("image", "cure"),
    [
        ("/home/robot/other.pgm", "copy the file beside this one"),
        ("C:\\maps\\other.pgm", "copy the file beside this one"),
        ('"C:\\maps\\floor plan.img"', "leave out the quotes"),
        ('"C:\\Users\\floor plan.img"', "leave out the quotes"),
        ('"C:\\robot\\floor plan.img"', "leave out the quotes"),
    ],
)
def test_other_foreign_paths_get_their_cure(tmp_path, image, cure):
    with pytest.raises(InputError, match=cure):
        cells(tmp_path, saved(GREYS), image=image)


@pytest.mark.parametrize(
    "nan", ["nan", "-nan", ".nan", ".NaN", "'NAN'", "-nan(ind)", "nan(0x8)", "-1.#IND00", "1.#QNAN"]
)
def test_a_nan_yaw_is_told_to_be_zero_and_a_nan_place_is_not(tmp_path, nan):
    with pytest.raises(InputError, match=r"origin\[2\]: is NaN.*write 0"):
        cells(tmp_path, saved(GREYS), origin=f"[0, 0, {nan}]")
    with pytest.raises(InputError, match=r"origin\[0\]: is NaN$"):
        cells(tmp_path, saved(GREYS), origin=f"[{nan}, 0, 0]")
