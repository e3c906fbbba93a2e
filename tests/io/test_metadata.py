import gzip
import itertools
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy import wcs
from astropy.io import fits
from PIL import ExifTags, Image, ImageCms, ImageOps, PngImagePlugin
from support import bytes_of, scene

PHOTO = Image.fromarray(bytes_of(scene((24, 32), 3)))
STACK = np.random.default_rng(0).integers(0, 4000, (2, 5, 3, 12, 14), np.uint16)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.mark.parametrize(
    ("source", "target"), list(itertools.product(["png", "jpg", "tif", "webp"], repeat=2))
)
def test_a_photograph_keeps_its_profile_exif_and_resolution(copy, source, target):
    exif = Image.Exif()
    exif.update(
        {ExifTags.Base.Artist: "deblur", ExifTags.IFD.Exif: {ExifTags.Base.ISOSpeedRatings: 800}}
    )
    PHOTO.save(f"in.{source}", icc_profile=PROFILE, exif=exif.tobytes(), dpi=(300, 150))
    warnings = copy(f"in.{source}", "-o", f"out.{target}")["warnings"]
    with Image.open(f"out.{target}") as image:
        assert image.info["icc_profile"] == PROFILE
        assert image.getexif()[ExifTags.Base.Artist] == "deblur"
        assert image.getexif().get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.ISOSpeedRatings] == 800
        if target == "webp" != source:
            assert warnings == ["this WebP file cannot hold the resolution"]
        elif source != "webp":
            assert image.info["dpi"] == pytest.approx((300, 150), abs=0.1)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_output_displays_the_same_way_up(copy, orientation):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = orientation
    PHOTO.save("in.png", exif=exif)
    output = Image.open(copy("in.png")["output"])
    shown = ImageOps.exif_transpose(Image.open("in.png"))
    assert output.getexif().get(ExifTags.Base.Orientation, 1) == 1
    np.testing.assert_array_equal(output, shown)


def test_png_text_is_carried_or_missed_aloud(copy):
    text = PngImagePlugin.PngInfo()
    text.add_text("Title", "a title")
    PHOTO.save("in.png", pnginfo=text)
    assert Image.open(copy("in.png")["output"]).text == {"Title": "a title"}
    assert "cannot hold PNG's text" in copy("in.png", "-o", "out.npy")["warnings"][0]


def test_an_imagej_hyperstack(copy):
    stated = {"axes": "TZCYX", "spacing": 0.6, "unit": "um", "finterval": 2.5, "Info": "notes"}
    tifffile.imwrite("in.tif", STACK, imagej=True, resolution=(5, 5), metadata=stated)
    log = copy("in.tif")
    with tifffile.TiffFile(log["output"]) as file:
        assert file.series[0].axes == log["axes"] == stated.pop("axes")
        assert stated.items() <= file.imagej_metadata.items()
        assert file.pages[0].resolution == (5, 5)
        np.testing.assert_array_equal(file.asarray(), STACK)


def test_an_ome_hyperstack_cropped_and_as_floats(copy):
    stated = {"axes": "TZCYX", "PhysicalSizeZ": 0.6, "Channel": {"Name": ["a", "β", "c"]}}
    tifffile.imwrite("in.ome.tif", STACK, photometric="minisblack", metadata=stated)
    assert (
        copy("in.ome.tif", "--dtype", "float32", "--crop", "2,1,9,8")["output"]
        == "in.deblurred.ome.tif"
    )
    with tifffile.TiffFile("in.deblurred.ome.tif") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert (file.series[0].kind, file.series[0].axes, pixels["PhysicalSizeZ"]) == (
            "ome",
            "TZCYX",
            0.6,
        )
        assert [each["Name"] for each in pixels["Channel"]] == ["a", "β", "c"]
        np.testing.assert_array_equal(file.asarray(), STACK[..., 1:9, 2:11])


def test_a_fits_crop_keeps_its_place_on_the_sky_and_its_other_units(copy):
    sky = wcs.WCS(
        {
            "CTYPE1": "RA---TAN",
            "CTYPE2": "DEC--TAN",
            "CRPIX1": 5,
            "CRPIX2": 7,
            "CDELT1": 1e-3,
            "CDELT2": 1e-3,
        }
    )
    plane = STACK[0, 0, 0]
    units = [
        fits.PrimaryHDU(),
        fits.ImageHDU(plane, sky.to_header(), "SCI"),
        fits.ImageHDU(plane // 9, name="DQ"),
    ]
    units[0].header["OBJECT"] = "M13"
    fits.HDUList(units).writeto("in.fits.gz")
    log = copy("in.fits.gz", "--crop", "3,2,8,8")
    with fits.open(log["output"]) as file:
        assert file[0].header["OBJECT"] == "M13"
        corner = wcs.WCS(file["SCI"].header).pixel_to_world_values(0, 0)
        np.testing.assert_allclose(corner, sky.pixel_to_world_values(3, 2))
        np.testing.assert_array_equal(file["DQ"].data, plane[2:10, 3:11] // 9)


@pytest.mark.parametrize("dtype", [np.int16, np.uint16])
def test_fits_blank_is_unobserved(run, dtype):
    unit = fits.PrimaryHDU((1000 * scene()).astype(dtype))
    unit.data[3, 4], unit.header["BLANK"] = np.iinfo(dtype).min, -32768
    unit.writeto("in.fits")
    assert run("in.fits --kernel k.npy")["unobserved_pixels"] == 1
    assert np.argwhere(np.isnan(fits.getdata("in.deblurred.fits"))).tolist() == [[3, 4]]


def stored_units(path):
    with fits.open(path, disable_image_compression=True) as file:
        places = [file.fileinfo(at) for at in range(len(file))]
    content = Path(path).read_bytes()
    return [content[each["hdrLoc"] : each["datLoc"] + each["datSpan"]] for each in places]


@pytest.mark.parametrize("name", ["in.fits", "in.fits.gz"])
@pytest.mark.parametrize("place", [0, 1, 3])
def test_fits_units_that_are_not_restored_keep_their_bytes(copy, name, place):
    noise = np.random.default_rng(0).normal(5, 1, (20, 30)).astype(np.float32)
    scaled = fits.ImageHDU(noise.astype(float), name="MODEL")
    scaled.scale("int16", bscale=0.001, bzero=5)
    ragged = fits.Column("ragged", "PJ()", array=np.array([[1], [2, 3]], object))
    units = [
        fits.CompImageHDU(noise, name="FLAT", compression_type="GZIP_2", quantize_level=0),
        fits.CompImageHDU(noise, name="SKY", quantize_level=64),
        scaled,
        fits.BinTableHDU.from_columns([ragged]),
    ]
    units.insert(0, fits.PrimaryHDU(None if place else noise))
    if place:
        units.insert(place, fits.CompImageHDU(noise, name="SCI"))
    fits.HDUList(units).writeto("in.fits", checksum=True)
    Path("in.fits.gz").write_bytes(gzip.compress(Path("in.fits").read_bytes()))
    copy(name, "-o", "out.fits")
    before, after = stored_units("in.fits"), stored_units("out.fits")
    assert [a == b for a, b in zip(before, after, strict=True)] == [
        at != place for at in range(len(units))
    ]
    assert np.allclose(fits.getdata("out.fits", place), fits.getdata("in.fits", place), atol=1e-4)
