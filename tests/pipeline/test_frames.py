"""A blur that is found from the picture is found for each frame."""

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage
from skimage.data import camera
from support import psnr, star_field

import deblur

SHARP = camera()[60:200, 180:330] / 255
NOISE = np.random.default_rng(0).normal(0, 0.004, (3, *SHARP.shape))
CLIP = np.stack([ndimage.gaussian_filter(SHARP, by) for by in (2, 0, (0.3, 2.5))]) + NOISE


@pytest.fixture(scope="module")
def result():
    return deblur.restore(CLIP, axes="TYX")


def test_each_frame_is_restored_as_it_would_be_alone(result):
    np.testing.assert_array_equal(result.image[1], CLIP[1])
    np.testing.assert_array_equal(result.image[2], deblur.restore(CLIP[2]).image)
    assert psnr(result.image[0], SHARP) > psnr(CLIP[0], SHARP) + 2
    assert [(each["frame"], each["method"]) for each in result.channels] == [
        (0, "learned"),
        (1, "none"),
        (2, "learned"),
    ]
    assert result.blur["frames"][1]["summary"] == "the picture is sharp"


def test_the_kernels_given_back_restore_each_frame_with_its_own(result, run):
    np.save("clip.npy", CLIP)
    np.save("found.npy", result.psf)
    log = run("clip.npy --axes TYX --kernel found.npy --report")
    again = np.load(log["output"])
    np.testing.assert_array_equal(again[1], CLIP[1])
    assert all(psnr(again[at], result.image[at]) > psnr(CLIP[at], SHARP) + 8 for at in (0, 2))


def test_they_are_refused_for_another_number_of_frames(result):
    with pytest.raises(deblur.SettingsError, match="3 frames"):
        deblur.restore(CLIP[0], result.psf)


def test_a_telescope_s_cube_has_the_seeing_of_each_plane(run):
    widths = 2.8, 4.0, 5.2
    planes = [star_field(fwhm=fwhm, seed=1)[0] for fwhm in widths]
    fits.writeto("cube.fits", np.float32([*planes, np.full_like(planes[0], np.nan)]))
    log = run("cube.fits")
    found = [frame.get("fwhm_before") for frame in log["blur"]["frames"]]
    assert found == [*(pytest.approx(fwhm, rel=0.05) for fwhm in widths), None]
    for before, after in zip(planes, fits.getdata(log["output"]), strict=False):
        assert (after - 100).sum() == pytest.approx((before - 100).sum(), rel=0.01)


def test_colours_with_an_opaque_alpha_are_no_frames(run):
    stars = np.uint16(star_field()[0])
    fits.writeto("rgba.fits", np.stack([stars, stars // 2, stars // 3, np.full_like(stars, 65535)]))
    log = run("rgba.fits")
    assert (log["axes"], log["method"], log["channels"]) == ("AYX", "two-channel", [])
    assert (fits.getdata(log["output"])[3] == 65535).all()
