"""Planets and the Moon through the whole pipeline. Their PSF is not of the fitted family."""

import numpy as np
import pytest
from astropy.io import fits
from planets import close_view, planet, terrain
from scipy import ndimage
from star_fields import scattered, seeing

import deblur


@pytest.mark.parametrize(
    ("options", "least_gain"),
    [
        ({}, 8.5),
        ({"phase": 70, "minnaert": 0.5}, 7.9),
        ({"size": 96, "radius": 22}, 8.4),
        ({"noise": 0.02}, 6.5),
    ],
    ids=["full", "half", "small", "noisy"],
)
def test_a_disc_is_recognised_and_gains_without_a_rim(options, least_gain):
    drawn = planet(21, **options)
    result = deblur.restore(drawn.frame)
    assert (result.scene, result.kernel_source, result.blur["from"]) == ("planet",) * 2 + ("limb",)
    assert drawn.gain(result.image) > least_gain
    assert drawn.rim(result.image) < 0.03
    assert result.image.min() > 0.015  # no dark ring in a sky of 0.02
    assert result.image.sum() == pytest.approx(drawn.frame.sum(), rel=0.02)
    np.testing.assert_allclose(result.psf, result.psf.T, atol=1e-6)


def test_a_limb_that_the_frame_cuts_serves_too():
    drawn = planet(22, radius=200, off=130, minnaert=0.5)
    result = deblur.restore(drawn.frame, scene="planet")
    assert result.blur["from"] == "limb"
    assert drawn.gain(result.image) > 5


def test_colours_that_the_air_has_parted_are_brought_together():
    drawn = planet(23, 128, 40)
    parted = [ndimage.shift(drawn.frame, (by, -by / 2), mode="nearest") for by in (-1.5, 0, 1.5)]
    image = deblur.restore(np.dstack(parted)).image
    centres = [ndimage.center_of_mass(image[..., at] - 0.02) for at in range(3)]
    assert np.ptp(centres, axis=0).max() < 0.3


def test_a_videos_gamma_and_black_point_are_undone():
    drawn = planet(24, blur=(4, 8, 0.1), minnaert=0.9, noise=0.0005)
    seen, true = (
        5e4 * ((each - 0.02).clip(0) ** 0.45 - 0.15).clip(0) + 500
        for each in (drawn.frame, drawn.truth)
    )
    result = deblur.restore(seen.astype(np.uint16))
    assert result.linear
    assert np.linalg.norm(result.image - true) < 0.6 * np.linalg.norm(seen - true)


def test_a_close_view_in_a_telescopes_file_gets_a_round_psf(cli):
    drawn = close_view(25)
    fits.writeto("moon.fits", drawn.frame)
    assert "a round PSF from the surface" in cli("run moon.fits -o out.fits").stderr
    assert drawn.gain(fits.getdata("out.fits")) > 0.5


@pytest.mark.parametrize("scale", [0, 1], ids=["blank", "sharp"])
def test_a_surface_with_no_blur_is_left_alone(scale):
    frame = 5 + scale * terrain(np.random.default_rng(0), 96)
    result = deblur.restore(frame, scene="planet")
    np.testing.assert_array_equal(result.image, frame)
    assert "no blur on its surface" in result.warnings[0]


def test_a_round_galaxy_is_no_planet(run):
    glow = np.exp(-(np.hypot(*np.indices((128, 128)) - 64) ** 2) / 400)
    glow += np.random.default_rng(0).normal(0, 0.002, glow.shape)
    fits.writeto("galaxy.fits", glow)
    log = run("galaxy.fits")
    assert (log["scene"], log["kernel_source"]) == ("sky", "none")


def test_nor_is_a_sharp_object_on_black():
    assert deblur.restore(np.round(planet(28, 128, 40).truth, 1)).scene == "photo"


def test_nor_is_a_nebula_among_stars(run):
    stars = scattered(0, seeing(3), 192, 25, (30, 300)).frame
    fits.writeto("nebula.fits", stars + 3000 * planet(27, radius=35).frame)
    assert run("nebula.fits")["kernel_source"] == "stars"


def test_the_saved_kernel_tiles_and_pytorch_change_nothing(monkeypatch):
    frame = planet(26, 128, 40).frame
    result = deblur.restore(frame)
    again = {"kernel": result.psf, "scene": "planet"}
    np.testing.assert_allclose(deblur.restore(frame, **again).image, result.image, atol=1e-5)
    tiled = deblur.restore(frame, tile=64, **again)
    assert tiled.tiles == 4
    np.testing.assert_allclose(tiled.image, result.image, atol=0.03)
    monkeypatch.setenv("DEBLUR_BACKEND", "torch")
    np.testing.assert_allclose(deblur.restore(frame, **again).image, result.image, atol=0.005)
