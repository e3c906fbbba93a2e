from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from specimens import STACK
from support import scene

from deblur.io import images

HOLE = np.s_[10:30, :20]


def write_with_nodata(suffix, pixels, nodata):
    if suffix == ".tif":
        tifffile.imwrite("in.tif", pixels, extratags=[(42113, "s", 0, str(nodata))])
    elif suffix == ".zarr":
        zarr.create_array("in.zarr", data=pixels, zarr_format=2, fill_value=nodata)
    else:
        with h5py.File("in.h5", "w") as file:
            file.create_dataset("a", data=pixels).attrs["_FillValue"] = nodata


@pytest.mark.parametrize("suffix", [".tif", ".zarr", ".h5"])
def test_no_data_is_as_unobserved_as_nan_and_comes_back(run, suffix):
    pixels = scene().astype(np.float32)
    pixels[HOLE] = np.nan
    np.save("nan.npy", pixels)
    write_with_nodata(suffix, np.nan_to_num(pixels, nan=-9999), -9999)
    line = "--kernel k.npy --algo tv-md --set max_iter=10"
    expected = np.load(run(f"nan.npy {line}")["output"])
    written = images.read(Path(run(f"in{suffix} {line}")["output"]))
    assert written.nodata == -9999
    np.testing.assert_allclose(written.pixels, np.nan_to_num(expected, nan=-9999), atol=1e-5)
    run(f"in{suffix} {line} --fill -o filled.npy")
    assert not (np.load("filled.npy") == -9999).any()


def test_a_restored_pixel_never_turns_into_no_data(run):
    pixels = np.where(scene() > 0.5, 200, 1).astype(np.uint8)
    pixels[HOLE] = 0
    write_with_nodata(".tif", pixels, 0)
    log = run("in.tif --kernel gaussian:1 --algo tv-md --set max_iter=10 --crop 5,4,60,60")
    assert log["clipped_pixels"]
    np.testing.assert_array_equal(tifffile.imread(log["output"]) == 0, pixels[4:64, 5:65] == 0)


@pytest.mark.parametrize("order", "<>")
def test_private_tags_are_carried_and_the_ground_follows_a_crop(copy, order):
    matrix = [10, 1, 0, 500, 2, -10, 0, 900, *[0] * 7, 1]
    tags = [
        (33550, "d", 3, (10, 20, 0)),
        (33922, "d", 6, (0, 0, 0, 500, 900, 0)),
        (34264, "d", 16, matrix),
        (65001, "s", 0, "a note"),
        (65002, "2I", 2, (1, 3, 2, 5)),
        (65003, "h", 2, (-2, 300)),
        (37724, "B", 6, b"layers"),
    ]
    tifffile.imwrite(
        "in.tif", STACK[0, 0], byteorder=order, extratags=tags, metadata={"well": "A7"}
    )
    log = copy("in.tif", "--crop", "3,2,8,8")
    with tifffile.TiffFile(log["output"]) as file:
        value = file.pages[0].tags.valueof
        assert value(33922) == (0, 0, 0, 530, 860, 0)
        assert np.ravel(value(34264))[[3, 7]].tolist() == [532, 886]
        assert (value(65001), value(65002), value(65003)) == ("a note", (1, 3, 2, 5), (-2, 300))
        assert file.shaped_metadata[0]["well"] == "A7"
    assert "ImageSourceData" in log["warnings"][0]
    assert "TIFF tags" in copy("in.tif", "-o", "out.png")["warnings"][-1]


def test_imagej_s_calibration_follows_a_crop_and_goes_with_its_type(copy):
    stated = {"axes": "ZYX", "cf": 0, "c0": -5.0, "c1": 2.0, "max": 4000, "xorigin": 1.0}
    tifffile.imwrite("in.tif", STACK[0], imagej=True, metadata=stated)
    kept = tifffile.TiffFile(copy("in.tif", "--crop", "3,2,8,8")["output"]).imagej_metadata
    assert (kept["c0"], kept["xorigin"], kept["yorigin"]) == (-5, -2, -2)
    log = copy("in.tif", "--dtype", "uint8", "-o", "bytes.tif")
    assert not {"c0", "max"} & set(tifffile.TiffFile("bytes.tif").imagej_metadata)
    assert "c0" in log["warnings"][-1]


def test_zarr_keeps_its_names_for_its_axes(copy):
    zarr.create_array("in.zarr", data=STACK[0], dimension_names=["channel", "lat", "lon"])
    log = copy("in.zarr")
    assert log["axes"] == "CYX"
    assert zarr.open(log["output"]).metadata.dimension_names == ("channel", "lat", "lon")
