"""Star fields through the whole pipeline."""

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage
from star_fields import READ_NOISE, SKY, draw, star, stretched
from support import data

import deblur
from deblur.image.cutouts import cutouts, half_maximum_widths, offsets

SIGMA = (SKY + READ_NOISE**2) ** 0.5
RADII = np.hypot(*offsets(10))


@pytest.fixture(scope="module")
def field():
    return draw(7, 288, count=60, hot=40)


@pytest.fixture(scope="module")
def result(field):
    return deblur.restore(field.frame)


@pytest.fixture(scope="module")
def bare():
    return draw(8, 200, count=30, objects=False)


def stars_of(field, image, least=5e4):
    """The cutouts of the bright stars alone, and their rows of the truth."""
    bright = field.stars[field.stars[:, 2] > least]
    centres = np.rint(bright[:, :2]).astype(int)
    return cutouts(image - field.sky - field.extended, centres, 10), bright


def deepest_ring(squares):
    rings = [squares[:, RADII.astype(int) == radius].mean(axis=1) for radius in range(2, 10)]
    return np.min(rings) / SIGMA


def clear_of_stars(field):
    points = np.zeros(field.frame.shape, bool)
    points[tuple(np.rint(field.stars[:, :2]).astype(int).T)] = True
    return ~ndimage.binary_dilation(points, RADII <= 10)


def test_the_log_says_what_was_done(result):
    assert (result.scene, result.kernel_source, result.method) == ("sky", "stars", "two-channel")
    assert 30 < result.blur["stars"] <= 60
    assert result.blur["fwhm_before"] == pytest.approx(3.6, abs=0.1)
    assert result.blur["fwhm_after"] == pytest.approx(1.8, abs=0.05)
    assert result.noise_sigma == pytest.approx(SIGMA, rel=0.05)
    assert 35 <= result.outlier_pixels <= 40
    assert not result.warnings


def test_hot_pixels_stay_if_outliers_are_off(bare):
    frame = bare.frame.copy()
    frame[5, 5] += 5000
    assert deblur.restore(frame, outliers="off").image[5, 5] > 2000


def test_stars_are_small_and_true_and_have_no_rings(field, result):
    squares, true = stars_of(field, result.image)
    assert half_maximum_widths(squares) == pytest.approx(1.9, abs=0.25)
    assert np.median(squares[:, RADII < 8].sum(axis=1) / true[:, 2]) == pytest.approx(1, abs=0.01)
    core = squares * (RADII < 3.5)
    centroids = (core[:, None] * offsets(10)).sum(axis=(2, 3)) / core.sum(axis=(1, 2))[:, None]
    np.testing.assert_allclose(centroids, true[:, :2] - np.rint(true[:, :2]), atol=0.05)
    assert deepest_ring(squares) > -3


def test_the_galaxy_gains_and_the_sky_is_no_noisier(field, result):
    clean = draw(7, 288, count=60).frame
    before, after = (image - field.sky - field.extended for image in (clean, result.image))
    clear = clear_of_stars(field)
    body, blank = clear & (field.extended > 50), clear & (field.extended < 5)
    assert np.linalg.norm(after[body]) < 0.8 * np.linalg.norm(before[body])
    assert 0.9 < after[blank].std() / before[blank].std() <= 1
    assert abs(after[blank].mean()) < 0.05 * SIGMA
    assert after[blank].max() < 6 * SIGMA  # no hot pixel, and no false star


def test_the_saved_kernel_tiles_and_units_change_nothing(field, result):
    np.testing.assert_array_equal(deblur.restore(field.frame, result.psf).image, result.image)
    tiled = deblur.restore(field.frame, result.psf, tile=144)
    assert tiled.tiles == 4
    assert np.abs(tiled.image - result.image).max() < 0.3 * SIGMA
    scaled = deblur.restore(field.frame * 1e-12).image / 1e-12
    np.testing.assert_allclose(scaled, result.image, rtol=1e-3, atol=0.1 * SIGMA)


def test_stars_are_round_in_the_corners_of_a_varying_field():
    field = draw(9, 320, fwhm=2.8, stretch=0.8, count=110, apart=20, objects=False)
    result = deblur.restore(field.frame)
    assert result.blur["varies"]
    squares = stars_of(field, result.image)[0]
    long, short = half_maximum_widths(squares).T
    assert (long / short).max() < 1.25
    assert deepest_ring(squares) > -3


@pytest.mark.parametrize("resolution", [0, 2.8])
def test_the_resolution_is_as_asked(bare, resolution):
    squares, true = stars_of(bare, deblur.restore(bare.frame, resolution=resolution).image)
    if resolution:
        assert half_maximum_widths(squares) == pytest.approx(resolution, abs=0.1)
    else:
        brightest = np.sort(squares.reshape(len(true), -1))[:, -4:]
        np.testing.assert_allclose(brightest.sum(axis=1), true[:, 2], rtol=0.03)


@pytest.mark.parametrize("fwhm", [3.0, 4.1])
def test_an_inexact_kernel_digs_no_ring_and_loses_no_light(bare, fwhm):
    squares, true = stars_of(bare, deblur.restore(bare.frame, star("moffat", fwhm, fwhm)).image)
    assert deepest_ring(squares) > -3
    np.testing.assert_allclose(squares.sum(axis=(1, 2)), true[:, 2], rtol=0.04)


def test_a_kernel_unlike_the_stars_is_questioned_or_refined(bare):
    assert not deblur.restore(bare.frame, bare.kernel).warnings
    assert "kernel may be wrong" in deblur.restore(bare.frame, "disk:5").warnings[0]
    refined = deblur.restore(bare.frame, "disk:5", refine_kernel=True)
    assert refined.kernel_source == "refined"
    assert refined.blur["fwhm_before"] == pytest.approx(3.6, abs=0.1)


def test_clipped_stars_are_not_hollow_after_a_flat_field(bare):
    flat = np.random.default_rng(0).normal(1, 0.01, bare.frame.shape)
    result = deblur.restore(bare.frame.clip(0, 6000) / flat)
    squares, true = stars_of(bare, result.image, 2e5)
    assert result.saturated_pixels
    assert half_maximum_widths(squares).max() < 2.2
    np.testing.assert_allclose(squares.sum(axis=(1, 2)), true[:, 2], rtol=0.1)
    assert deepest_ring(squares) > -3


def test_stars_that_would_overflow_an_integer_keep_their_flux(bare):
    result = deblur.restore(bare.frame.round().astype(np.uint16), dtype="same")
    squares, true = stars_of(bare, result.image)
    assert result.image.max() > 60_000
    np.testing.assert_allclose(squares.sum(axis=(1, 2)), true[:, 2], rtol=0.02)
    assert "left wider" in result.warnings[0]


def test_each_colour_has_its_own_psf_and_stars_keep_their_colours():
    colours = [draw(8, 200, fwhm, count=30, objects=False) for fwhm in (4.0, 3.3, 3.6)]
    gains, skies = np.array([1.5, 1, 0.5]), np.array([900, 0, -100])
    image = np.stack([each.frame for each in colours], axis=-1) * gains + skies
    restored = (deblur.restore(image).image - skies) / gains
    for at, colour in enumerate(colours):
        squares, true = stars_of(colour, restored[..., at])
        np.testing.assert_allclose(squares.sum(axis=(1, 2)), true[:, 2], rtol=0.03)
        assert np.median(half_maximum_widths(squares)) == pytest.approx(1.95, abs=0.1)


def test_a_stretched_picture_is_restored_in_linear_light(field):
    picture = stretched(field.frame, 0.99).round().astype(np.uint8)
    result = deblur.restore(picture)
    assert (result.scene, result.linear) == ("sky", True)
    assert np.count_nonzero(result.image > 150) < 0.6 * np.count_nonzero(picture > 150)
    assert result.image.min() >= picture.min()


def test_nan_is_left_out_and_kept(bare):
    holed = bare.frame.copy()
    holed[:, 100] = holed[:60] = np.nan
    holed[np.random.default_rng(0).random(holed.shape) < 0.03] = np.nan
    result = deblur.restore(holed)
    image = result.image
    assert result.kernel_source == "stars"
    np.testing.assert_array_equal(np.isnan(image), np.isnan(holed))
    assert np.nanmin(image - bare.sky) > -5 * SIGMA


def test_a_stated_variance_is_believed(cli, bare):
    """Where the error plane says that nothing is known, nothing is sharpened."""
    error = np.sqrt(bare.frame + READ_NOISE**2)
    error[:, 100:] *= 3000
    units = (
        fits.PrimaryHDU(),
        fits.ImageHDU(bare.frame, name="SCI"),
        fits.ImageHDU(error, name="ERR"),
    )
    fits.HDUList(list(units)).writeto("stars.fits")
    cli("run stars.fits -o out.fits")
    image = fits.getdata("out.fits", "SCI")
    assert image[:, :90].max() > 3 * bare.frame[:, :90].max()
    assert image[:, 110:].max() < 1.2 * bare.frame[:, 110:].max()


@pytest.mark.parametrize(
    ("options", "words"), [({"count": 0}, "too few stars"), ({"fwhm": 1.2}, "as sharp as pixels")]
)
def test_it_does_no_harm_where_it_cannot_help(options, words):
    frame = draw(0, 200, **{"count": 30, "objects": False} | options).frame
    result = deblur.restore(frame, scene="sky")
    np.testing.assert_array_equal(result.image, frame)
    assert result.kernel_source == "none"
    assert words in result.warnings[0]


def test_the_real_m51():
    frame = fits.getdata(data("real", "sky", "m51_b.fits")).astype(np.float32)
    result = deblur.restore(frame)
    assert result.blur["fwhm_before"] == pytest.approx(2.5, abs=0.15)
    brightest = np.argwhere(frame == frame.max())
    before, after = (cutouts(image, brightest, 10)[0] for image in (frame, result.image))
    assert after.sum() == pytest.approx(before.sum(), rel=0.01)
    assert after.max() > 1.7 * before.max()
    assert after.min() > before.min() - 4 * result.noise_sigma
