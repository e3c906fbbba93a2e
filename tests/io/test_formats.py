import io
import struct
import subprocess
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageOps
from support import bytes_of, data, scene

from deblur import DeblurError
from deblur.io import disk, images
from deblur.io.output import Output

COLOUR = scene((21, 26), 3)
DEEP = np.rint(COLOUR * 65535).astype(np.uint16)
READERS = {
    ".png": lambda path: imagecodecs.spng_decode(Path(path).read_bytes()),
    ".webp": lambda path: imagecodecs.webp_decode(Path(path).read_bytes()),
    ".tif": tifffile.imread,
    ".fits": fits.getdata,
    ".npy": np.load,
    ".zarr": lambda path: zarr.open(path, mode="r")[...],
}


def load(path):
    return READERS[Path(path).suffix](path)


@pytest.mark.parametrize(
    ("suffix", "pixels"),
    [
        (".png", bytes_of(COLOUR)),
        (".png", np.dstack([DEEP, DEEP[..., :1]])),
        (".webp", bytes_of(COLOUR)),
        (".tif", DEEP),
        (".zarr", DEEP),
    ]
    + [
        (suffix, (COLOUR[..., 0] * 100).astype(kind))
        for suffix in (".tif", ".fits", ".npy")
        for kind in ("i1", "u2", "i4", "f4", "f8")
    ],
    ids=lambda value: str(getattr(value, "dtype", value)),
)
def test_pixels_survive_writing_and_reading(copy, suffix, pixels):
    np.save("in.npy", pixels)
    copy("in.npy", "-o", f"out{suffix}")
    copy(f"out{suffix}", "-o", "back.npy", "--dtype", "same")
    np.testing.assert_array_equal(load(f"out{suffix}"), pixels)
    np.testing.assert_array_equal(np.load("back.npy"), pixels, strict=True)


def as_pillow_shows(path, like):
    """Pillow drops 16-bit colour to 8 bits, so both sides come down to RGBA bytes."""
    with Image.open(path) as image:
        if image.mode.startswith(("I", "F")):
            return np.asarray(image), np.atleast_3d(like)[..., 0]
        shown = np.asarray(
            ImageOps.exif_transpose(image).convert("CMYK" if image.mode == "CMYK" else "RGBA")
        )
    like = np.atleast_3d(like >> 8 if like.dtype == np.uint16 else like)
    colours = 1 if like.shape[2] < 3 else 3
    return shown[..., :colours], like[..., :colours]


def test_the_png_suite_and_the_photographs(cli, copy):
    paths = [
        path
        for folder in ("pngsuite", "colour_tagged", "exif")
        for path in data("formats", folder).glob("*g")
    ]
    assert len(paths) == 187
    for path in paths:
        if path.name.startswith("x"):
            assert len(cli("run --kernel k.npy", path, status=1).stderr.splitlines()) == 1
        else:
            copy(path, "-o", "out.npy")
            np.testing.assert_array_equal(
                *as_pillow_shows(path, np.load("out.npy")), err_msg=path.name
            )


def test_the_tiff_collection(copy):
    paths = list(data("formats", "tiff").glob("*.tif*"))
    assert len(paths) > 40
    for path in paths:
        restored = tifffile.imread(copy(path, "--out-dir", "out", "--dtype", "same")["output"])
        with tifffile.TiffFile(path) as file:
            page = file.pages[0]
            if (
                page.photometric.name in ("PALETTE", "MINISWHITE", "YCBCR")
                or page.bitspersample < 8
            ):
                # Given a path, Pillow maps a turned picture with its sides swapped.
                shown, ours = as_pillow_shows(io.BytesIO(path.read_bytes()), restored)
                np.testing.assert_allclose(
                    ours * 1.0,
                    shown,
                    atol=3 if page.photometric.name == "YCBCR" else 1,
                    err_msg=path.name,
                )
            else:
                np.testing.assert_array_equal(
                    restored, file.asarray(), err_msg=path.name, strict=True
                )


def test_the_fits_collection(cli, copy):
    for path in data("formats", "fits").glob("*.fits"):
        if path.stem in ("tb", "blank"):
            assert (
                len(cli("run --kernel box:1 -o out.fits", path, status=1).stderr.splitlines()) == 1
            )
            continue
        copy(path, "-o", "out.fits")
        with fits.open(path) as before, fits.open("out.fits") as after:
            for old, new in zip(before, after, strict=True):
                np.testing.assert_array_equal(new.data, old.data, err_msg=path.name)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"tile": (16, 16), "compression": "zlib"},
        {"rowsperstrip": 5, "compression": "lzw"},
        {"byteorder": ">", "bigtiff": True},
    ],
)
@pytest.mark.parametrize("planar", [False, True])
def test_a_large_tiff_streams(copy, monkeypatch, options, planar):
    monkeypatch.setattr(disk, "LARGE", 800)
    monkeypatch.setattr(disk, "_BAND", 500)
    monkeypatch.setattr("deblur.io.formats.tiff._TILE", 16)
    stack = np.tile(DEEP, (2, 4, 4, 1))
    stack = np.moveaxis(stack, -1, 1) if planar else stack
    tifffile.imwrite("in.tif", stack, photometric="rgb", planarconfig=1 + planar, **options)
    assert isinstance(images.read(Path("in.tif")).pixels, disk.DiskArray)
    copy("in.tif", "-o", "out.tif", "--tile", "40")
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages[0].is_tiled
        np.testing.assert_array_equal(file.asarray(), stack)


@pytest.mark.parametrize("order", "CF")
def test_large_arrays_stream(copy, monkeypatch, order):
    monkeypatch.setattr(disk, "LARGE", 800)
    monkeypatch.setattr(disk, "_BAND", 100)
    np.save("in.npy", DEEP.astype(">u2", order))
    copy("in.npy", "-o", "between.zarr", "--tile", "16")
    copy("between.zarr", "-o", "out.npy")
    np.testing.assert_array_equal(np.load("out.npy"), DEEP)


@pytest.mark.parametrize("scale", [1, 1e-5, 3e6])
def test_floats_become_a_visible_png_and_say_how(copy, scale):
    np.save("in.npy", COLOUR[..., 0] * scale)
    assert "mapped to 0..65535" in copy("in.npy", "-o", "out.png")["warnings"][0]
    assert np.ptp(np.asarray(Image.open("out.png"))) > 25000


def test_names_do_not_matter(copy):
    Image.fromarray(bytes_of(COLOUR)).save("моя 写真 .JPG", "PNG")
    assert copy("моя 写真 .JPG")["output"] == "моя 写真 .deblurred.JPG"
    assert Image.open("моя 写真 .deblurred.JPG").format == "JPEG"


def test_other_series_are_named_and_can_be_chosen(copy):
    with tifffile.TiffWriter("in.tif") as writer:
        writer.write(DEEP)
        writer.write(DEEP[:7, :9, 0])
    assert "--page" in copy("in.tif")["warnings"][0]
    np.testing.assert_array_equal(
        tifffile.imread(copy("in.tif", "--page", "1")["output"]), DEEP[:7, :9, 0]
    )


def test_cmyk_and_premultiplied_alpha_look_the_same_in_a_png(copy):
    Image.fromarray(bytes_of(COLOUR)).convert("CMYK").save("cmyk.tif")
    assert "CMYK" in copy("cmyk.tif", "-o", "out.png")["warnings"][0]
    np.testing.assert_array_equal(Image.open("out.png"), bytes_of(COLOUR))
    tifffile.imwrite(
        "alpha.tif", np.full((4, 5, 4), [20, 40, 0, 51], np.uint8), extrasamples=["assocalpha"]
    )
    copy("alpha.tif", "-o", "out.png")
    assert Image.open("out.png").getpixel((0, 0)) == (100, 200, 0, 51)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".webp", ".tif", ".fits", ".npy"])
@pytest.mark.parametrize("fraction", [0, 0.03])
def test_a_file_cut_within_its_header_gets_one_line(cli, copy, suffix, fraction):
    path = Path(copy("img.png", "-o", f"cut{suffix}")["output"])
    path.write_bytes(path.read_bytes()[: int(fraction * path.stat().st_size)])
    (line,) = cli("run --kernel k.npy", path, status=1).stderr.splitlines()
    assert line.startswith(f"Error: {path}: ")


def test_a_stack_that_lost_pages_is_not_read_short(cli):
    with tifffile.TiffWriter("in.tif") as writer:
        for _ in range(4):
            writer.write(DEEP[..., 0], metadata=None)
    with tifffile.TiffFile("in.tif") as file:
        end = file.pages[2].offset
    Path("in.tif").write_bytes(Path("in.tif").read_bytes()[:end])
    assert "truncated" in cli("run in.tif --kernel k.npy", status=1).stderr


def test_a_folder_a_pickle_and_a_huge_claim_are_refused(cli):
    np.save("pickle.npy", np.array([{}]))
    header = b"IHDR" + struct.pack(">IIBBBBB", 90000, 90000, 8, 0, 0, 0, 0)
    Path("huge.png").write_bytes(
        b"\x89PNG\r\n\x1a\n\0\0\0\r" + header + zlib.crc32(header).to_bytes(4)
    )
    for name, words in {
        ".": "folder",
        "pickle.npy": "pickled",
        "huge.png": "DEBLUR_MAX_LOADED_PIXELS",
        "no.png": "No such file",
    }.items():
        assert words in cli("run --kernel k.npy", name, status=1).stderr


@settings(max_examples=150)
@given(
    st.sampled_from([".png", ".jpg", ".tif", ".npy", ".fits"]),
    st.integers(0, 400),
    st.binary(min_size=1, max_size=4),
)
def test_a_damaged_file_gives_a_picture_or_a_clear_error(tmp_path, suffix, at, junk):
    path, picture = tmp_path / f"in{suffix}", images.Observation(bytes_of(COLOUR), "YXS")
    path.unlink(missing_ok=True)
    Output.at(path, picture).write(picture)
    whole = path.read_bytes()
    path.write_bytes(whole[:at] + junk + whole[at + len(junk) :])
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DEBLUR_MAX_PIXELS", "1e7")
        patch.setenv("DEBLUR_MAX_LOADED_PIXELS", "1e7")
        try:
            assert images.read(path).pixels.dtype.kind in "buif"
        except DeblurError as error:
            assert str(error).startswith(f"{path}: ")


def test_past_a_limit_the_refusal_needs_little_memory_or_time(folder):
    tifffile.imwrite("huge.tif", np.zeros((16, 16), np.uint8), metadata=None)
    with tifffile.TiffFile("huge.tif", mode="r+") as file:
        for name in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[name].overwrite(900_000)
    Path("bomb.yaml").write_text(
        "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(99))
    )
    for line in (
        "huge.tif --kernel k.npy",
        "img.png --kernel gaussian:90000",
        "img.png --config bomb.yaml",
    ):
        capped = f"ulimit -v 2000000 -t 20; OPENBLAS_NUM_THREADS=1 deblur run {line}"
        assert (
            "DEBLUR_MAX_"
            in subprocess.run(["bash", "-c", capped], capture_output=True, text=True).stderr
        )
