from pathlib import Path

import numpy as np
import psutil
import pytest
import specimens
from astropy import wcs
from astropy.io import fits
from PIL import Image
from specimens import BYTES, COLOUR, DEEP
from support import LOPSIDED, data

from deblur import DeblurError
from deblur.io import images

PLANE = COLOUR[..., 0].astype(np.float32)
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-3, "CDELT2": 1e-3, "CRVAL1": 10}


def write(*planes, **options):
    units = [fits.ImageHDU(values, fits.Header(*cards), name) for name, values, *cards in planes]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("in.fits", overwrite=True, **options)
    return images.read(Path("in.fits"))


@pytest.mark.parametrize(
    ("name", "value", "cards"),
    [
        ("ERR", 3, {}),
        ("VAR", 9, {}),
        ("IVAR", 1 / 9, {}),
        ("UNCERT", 9, {"UTYPE": "VarianceUncertainty"}),
    ],
)
def test_an_error_plane_gives_the_variance(folder, name, value, cards):
    plane = np.full(PLANE.shape, value, np.float32)
    plane[2, 3] = 0
    observation = write((name, plane, cards), ("IMAGE", PLANE))
    np.testing.assert_array_equal(observation.pixels, PLANE)
    np.testing.assert_allclose(observation.variance, 9, rtol=1e-6)
    assert np.argwhere(~observation.valid).tolist() == [[2, 3]]


def test_a_map_of_exposure_times_is_scaled_to_the_noise(folder):
    seconds = np.repeat([100.0, 400.0], 50)[:, None] * np.ones(200)
    noise = np.random.default_rng(0).normal(0, 30 / np.sqrt(seconds))
    np.testing.assert_allclose(
        write(("SCI", noise), ("WHT", seconds)).variance, 900 / seconds, 0.05
    )


@pytest.mark.parametrize(
    ("name", "cards", "bad"),
    [
        ("DQ", {}, [1, 2, 32]),
        ("DQ", {"SDQFLAGS": 34}, [2, 32]),
        ("DQ", {"TELESCOP": "JWST"}, [1]),
        ("MASK", {"MP_BAD": 0, "MP_SAT": 1, "HIERARCH MP_DETECTED": 5}, [1, 2]),
    ],
)
def test_only_flags_of_faults_rule_a_pixel_out(folder, name, cards, bad):
    flags = np.zeros(PLANE.shape, np.int16)
    flags[0, :3] = 1, 2, 32
    assert flags[~write(("SCI", PLANE), (name, flags, cards)).valid].tolist() == bad


def test_each_chip_has_its_own_planes_and_can_be_chosen_by_name(copy):
    chips = [("SCI", PLANE), ("ERR", PLANE * 0 + 2), ("SCI", 2 * PLANE), ("ERR", PLANE * 0 + 3)]
    assert write(*chips).variance[:, 0, 0].tolist() == [4, 9]
    write(*((name, plane, {"EXTVER": 1 + at // 2}) for at, (name, plane) in enumerate(chips)))
    assert copy("in.fits", "--page", "sci")["axes"] == "CYX"
    copy("in.fits", "--page", "SCI,2", "-o", "out.npy")
    np.testing.assert_allclose(np.load("out.npy"), 2 * PLANE, rtol=1e-6)


def test_a_crop_keeps_every_plane_and_coordinate_in_line(copy):
    cards = SKY | {
        "DATASEC": "[3:46,1:40]",
        "BIASSEC": "[47:48,1:40]",
        "CTYPE1A": "X",
        "CRPIX1A": 4,
    }
    flags = (np.indices(PLANE.shape).sum(axis=0) == 20).astype(np.uint16) * 40000
    units = [fits.ImageHDU(PLANE, fits.Header(cards), "SCI"), fits.ImageHDU(flags, name="DQ")]
    units.append(fits.CompImageHDU(PLANE + 1, fits.Header(SKY), "ERR", quantize_level=4))
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("in.fits", checksum=True)
    with fits.open(copy("in.fits", "--crop", "9,5,20,16")["output"]) as file:
        for name in ("ERR", "DQ"):
            np.testing.assert_array_equal(
                file[name].data, fits.getdata("in.fits", name)[5:21, 9:29]
            )
        for name in ("SCI", "ERR"):
            corner = wcs.WCS(file[name].header).pixel_to_world_values(0, 0)
            np.testing.assert_allclose(corner, wcs.WCS(SKY).pixel_to_world_values(9, 5))
        header = file["SCI"].header
        assert (header["DATASEC"], header["CRPIX1A"], header["LTV2"]) == ("[1:20,1:16]", -5, -5)
        assert "BIASSEC" not in header
    with fits.open("in.deblurred.fits") as file:
        assert file["SCI"].verify_checksum() == file["DQ"].verify_checksum() == 1


def test_planes_that_an_extended_image_leaves_behind_are_named(run):
    write(("SCI", PLANE), ("ERR", PLANE))
    assert (
        "units [2] in line" in run("in.fits --kernel k.npy --algo tv-md --extend")["warnings"][-1]
    )


def test_the_header_says_what_was_done(run):
    write(("SCI", PLANE))
    output = run("in.fits --kernel k.npy --algo wiener")["output"]
    assert "Method: wiener" in str(fits.getheader(output, 1)["HISTORY"])
    assert images.read(Path(output)).deconvolved


def test_an_unnamed_unit_of_another_type_is_left_alone(run):
    write((None, PLANE), (None, BYTES[..., 0]))
    log = run("in.fits --kernel k.npy --algo wiener")
    assert "units 2 were not restored" in log["warnings"][0]
    np.testing.assert_array_equal(fits.getdata(log["output"], 2), BYTES[..., 0])


@pytest.mark.parametrize("kept", [5, 1000, 2880, 5000])
@pytest.mark.parametrize("last", ["SCI", "OTHER"])
def test_a_cut_in_a_later_unit_is_an_error(cli, last, kept):
    write(("SCI", PLANE), (last, PLANE))
    start = fits.open("in.fits").fileinfo(2)["hdrLoc"]
    Path("in.fits").write_bytes(Path("in.fits").read_bytes()[: start + kept])
    assert "truncated" in cli("run in.fits --kernel k.npy", status=1).stderr


@pytest.mark.parametrize("cards", [True, "datasum"])
def test_a_failed_checksum_is_named(folder, cards):
    assert not write(("SCI", PLANE), checksum=cards).notes
    content = bytearray(Path("in.fits").read_bytes())
    content[6003] ^= 1
    Path("in.fits").write_bytes(content)
    assert "checksum" in images.read(Path("in.fits")).notes[0]


@pytest.mark.parametrize(
    ("planes", "cards", "axes"),
    [
        (3, {}, "SYX"),
        (3, {"CTYPE3": "WAVE"}, "ZYX"),
        (3, {"CTYPE3": "STOKES"}, "CYX"),
        (4, {}, "ZYX"),
    ],
)
def test_three_planes_are_colour_unless_the_header_says_otherwise(folder, planes, cards, axes):
    assert write(("SCI", np.stack([PLANE] * planes), cards)).axes == axes


def test_colour_and_depth_each_come_back_as_themselves(copy):
    Image.fromarray(BYTES).save("in.png")
    copy(copy("in.png", "-o", "colour.fits")["output"], "-o", "back.png")
    np.testing.assert_array_equal(Image.open("back.png"), BYTES)
    np.save("stack.npy", specimens.STACK[0])
    assert copy(copy("stack.npy", "-o", "stack.fits")["output"])["axes"] == "ZYX"


def test_rows_from_the_bottom_up_meet_pictures_the_right_way_up(run):
    kernel = np.rint(LOPSIDED * 34).astype(np.uint8)
    Image.fromarray(kernel).save("k.png")
    Image.fromarray((PLANE < 0.7).astype(np.uint8)).save("mask.png")
    Image.fromarray(DEEP[..., 0]).save("in.png")
    write(("SCI", DEEP[::-1, :, 0], {"ROWORDER": "BOTTOM-UP"}))
    line = "--kernel k.png --mask mask.png --algo richardson-lucy --set max_iter=5"
    run(f"in.png {line} -o a.png")
    run(f"in.fits {line} -o b.png --save-kernel used.png")
    np.testing.assert_allclose(Image.open("b.png"), Image.open("a.png"), rtol=0.01)
    np.testing.assert_allclose(np.asarray(Image.open("used.png")) / 65535 * 9, kernel, atol=0.01)


FLAT = np.ones((41, 48, 3), np.uint16) * np.uint16([9000, 5000, 2000])


@pytest.mark.parametrize(
    ("stored", "cards", "rows"),
    [
        ("RGGB", {"BAYERPAT": "RGGB"}, 40),
        ("GRBG", {"BAYERPAT": "RGGB", "XBAYROFF": 1}, 40),
        ("GBRG", {"BAYERPAT": "RGGB", "ROWORDER": "BOTTOM-UP"}, 40),
        ("RGGB", {"BAYERPAT": "RGGB", "ROWORDER": "BOTTOM-UP"}, 41),
        ("GBRG", {"BAYERPAT": "RGGB"}, 40),
    ],
)
def test_a_mosaic_keeps_its_colours_through_a_blur_and_a_crop(run, stored, cards, rows):
    samples = specimens.bayer(FLAT[:rows], stored)
    write(("SCI", samples, cards))
    line = "--kernel gaussian:1.5 --algo wiener"
    run(f"in.fits {line} --crop 3,2,20,21 -o cut.fits")
    np.testing.assert_allclose(fits.getdata("cut.fits"), samples[2:23, 3:23], atol=1)
    run(f"cut.fits {line} -o out.tif")
    np.testing.assert_allclose(images.read(Path("out.tif")).pixels, FLAT[:21, :20], atol=1)


def test_an_undeclared_mosaic_is_noticed(copy):
    for path in data("real", "sky").glob("*.fits*"):
        is_mosaic = path.name in ("panoptes.fits.fz", "als_1069.fits")
        assert bool(images.read(path).mosaic) == is_mosaic
    assert (
        "Bayer"
        in copy(data("real", "sky", "panoptes.fits.fz"), "--crop", "0,0,9,9", "-o", "a.fits")[
            "warnings"
        ][0]
    )


def test_units_do_not_outlive_a_change_of_scale(copy):
    write(("SCI", PLANE, {"BUNIT": "Jy"}))
    assert fits.getheader(copy("in.fits", "--dtype", "float32")["output"], 1)["BUNIT"] == "Jy"
    log = copy("in.fits", "--dtype", "uint8")
    assert "BUNIT" not in fits.getheader(log["output"], 1)
    assert "BUNIT" in log["warnings"][-1]


@pytest.mark.filterwarnings("ignore")
def test_a_file_with_a_damaged_header_is_closed(folder):
    """Windows cannot delete or replace an open file."""
    fits.writeto("in.fits", PLANE)
    whole = Path("in.fits").read_bytes()
    Path("in.fits").write_bytes(whole.replace(b"NAXIS1", b"NAXIS?"))
    with pytest.raises(DeblurError) as held:
        images.read(Path("in.fits"))
    assert not [each for each in psutil.Process().open_files() if "in.fits" in each.path], held
