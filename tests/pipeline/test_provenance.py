"""What a file says of its origin decides its scene and its output's type."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import ExifTags, Image, ImageDraw
from PIL.TiffImagePlugin import IFDRational
from scipy import ndimage
from skimage.data import camera
from support import bytes_of, gaussian, observe, psnr, scene, star_field

import deblur

KERNEL = gaussian(1.5)
BLURRED, SHARP = observe(camera()[100:200, 170:290] / 255, KERNEL, 0.005)
COUNTS = np.uint16(1000 + 20000 * BLURRED)
WRITERS = {
    "bare.fits": ("sky", lambda path: fits.writeto(path, COUNTS)),
    "stacked.tif": (
        "sky",
        lambda path: tifffile.imwrite(path, COUNTS, description="TELESCOP= 'RC8'", metadata=None),
    ),
    "microns.fits": (
        "micro",
        lambda path: fits.writeto(path, COUNTS, fits.Header({"CUNIT1": "um", "CDELT1": 0.1})),
    ),
    "fiji.tif": (
        "micro",
        lambda path: tifffile.imwrite(
            path, COUNTS, imagej=True, resolution=(5, 5), metadata={"unit": "micron"}
        ),
    ),
    "centimetres.tif": (
        "micro",
        lambda path: tifffile.imwrite(path, COUNTS, resolution=(4e4, 4e4), resolutionunit=3),
    ),
    "plain.ome.tif": ("micro", lambda path: tifffile.imwrite(path, COUNTS, ome=True)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_an_instrument_s_picture_is_restored_in_floats_without_a_learned_prior(run, name):
    expected, write = WRITERS[name]
    write(name)
    np.save("k.npy", KERNEL)
    log = run(name, "--kernel", "k.npy", "-o", "out.npy")
    restored = np.load("out.npy")
    assert (log["scene"], restored.dtype) == (expected, np.float32)
    assert log["method"] in ("tv-md", "poisson-tv")
    assert psnr((restored - 1000) / 20000, SHARP) > psnr(BLURRED, SHARP) + 1


@pytest.mark.parametrize("name", WRITERS)
def test_with_no_kernel_it_gets_a_round_psf_or_is_asked_for_its_optics(cli, name):
    expected, write = WRITERS[name]
    write(name)
    done = cli(f"run {name} -o out.npy", status=2 if expected == "micro" else 0)
    if expected == "micro":
        assert "--optics na=" in done.stderr
    else:
        assert psnr((np.load("out.npy") - 1000) / 20000, SHARP) > psnr(BLURRED, SHARP) + 1


def test_a_scanned_page_is_no_micrograph(run):
    tifffile.imwrite(
        "page.tif", COUNTS, imagej=True, resolution=(300, 300), metadata={"unit": "inch"}
    )
    log = run("page.tif --kernel gaussian:1.5")
    assert (log["method"], tifffile.imread(log["output"]).dtype) == ("learned", np.uint16)


def test_a_named_family_is_searched_for_without_leaving_the_scene(run):
    WRITERS["fiji.tif"][1]("fiji.tif")
    log = run("fiji.tif --kernel gaussian:auto")
    assert (log["scene"], log["kernel_source"]) == ("micro", "blind")
    assert log["method"] != "learned"
    assert log["blur"]["sigma"] == pytest.approx(1.5, rel=0.3)


def test_a_named_family_overrules_a_picture_that_seems_sharp():
    sharp = camera()[100:228, 170:298]
    assert deblur.restore(sharp).psf is None
    assert deblur.restore(sharp, "gaussian:auto").kernel_source == "blind"


def test_a_short_exposure_is_no_star_field(run):
    Image.fromarray(bytes_of(star_field(count=45, brightest=2e4)[0] / 2200)).save("night.png")
    exif = Image.Exif()
    exif[ExifTags.Base.ExposureTime] = IFDRational(1, 100)
    Image.open("night.png").save("day.png", exif=exif)
    scenes = [run(name, "--kernel", "gaussian:1.3")["scene"] for name in ("night.png", "day.png")]
    assert scenes == ["sky", "photo"]


@pytest.mark.parametrize(
    ("dtype", "wanted", "expected"),
    [("u2", "auto", "f4"), ("u2", "same", "u2"), ("f8", "auto", "f8"), ("i4", "auto", "f8")],
)
def test_the_type_loses_nothing_unless_the_user_asks(dtype, wanted, expected):
    frame = star_field(brightest=4e5)[0] * (1000 if dtype == "i4" else 1)
    result = deblur.restore(frame.astype(dtype), dtype=wanted)
    assert result.image.dtype == expected
    assert result.image.sum(dtype=float) == pytest.approx(frame.sum(), rel=0.01)


def test_a_png_stays_a_png(run):
    Image.fromarray(np.uint16(star_field()[0])).save("stars.png")
    assert run("stars.png")["output"] == "stars.deblurred.png"


@pytest.mark.parametrize("phase", [0, 25], ids=["full", "gibbous"])
def test_a_planet_is_not_taken_for_a_shaken_photograph(phase):
    rows, columns = np.indices((140, 160)) - 70
    lit = (np.hypot(rows, columns) < 45) & (np.hypot(rows, columns - phase) < 45)
    planet = ndimage.gaussian_filter(lit * (0.7 + 0.1 * np.sin(rows / 3)), 2.5)
    planet += np.random.default_rng(0).normal(0.02, 0.003, planet.shape)
    result = deblur.restore(planet)
    assert (result.scene, result.blur["from"]) == ("planet", "limb")


def _screenshot(bar):
    page = Image.new("L", (360, 260), 20)
    draw = ImageDraw.Draw(page)
    draw.rectangle([0, 0, 360, bar], fill=90)
    for line in range(14):
        draw.text((8, 28 + 16 * line), "for star in sky: yield star.flux * 42 / j"[line:], fill=225)
    return np.asarray(page)


def _code(module):
    cells = np.random.default_rng(1).integers(0, 2, (25, 25))
    return np.uint8(255 * np.pad(np.kron(cells, np.ones((module,) * 2)), 30, constant_values=1))


@pytest.mark.parametrize("drawn", [_screenshot(0), _screenshot(20), _code(5), _code(7), _code(12)])
def test_a_drawn_picture_is_called_sharp(drawn):
    result = deblur.restore(drawn)
    assert (result.scene, result.reason) == ("photo", "the picture is sharp")


@pytest.mark.parametrize(("offset", "scale"), [(29_000, 500), (-40, 3), (1e-3, 1e-5)])
def test_the_blur_is_found_at_any_offset_and_scale(offset, scale):
    blurred = observe(scene((110, 120)), gaussian(2, 13), 0.004)[0]
    plain, moved = deblur.restore(blurred), deblur.restore(offset + scale * blurred)
    assert plain.psf is not None
    assert psnr((moved.image - offset) / scale, plain.image) > 40
