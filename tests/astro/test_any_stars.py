"""Stars that are wide, faint, few, or of another shape than seeing gives them."""

import numpy as np
import pytest
from scipy import ndimage
from star_fields import READ_NOISE, SKY, scattered, seeing

import deblur
from deblur.astro.mean_star import mean_star
from deblur.estimate.windows import Window

SIGMA = (SKY + READ_NOISE**2) ** 0.5


def moments(field, result):
    """The flux over the true one, and the axes' ratio, of each bright star that is alone."""
    places, fluxes = field.stars[:, :2], field.stars[:, 2]
    radius = 1.3 * result.blur["fwhm_after"] + 1.5
    is_alone = (np.linalg.norm(places[:, None] - places, axis=2) < 2 * radius).sum(axis=1) == 1
    pixels = np.indices(field.frame.shape).reshape(2, -1)
    rows = []
    for *place, flux in field.stars[is_alone & (fluxes > np.median(fluxes))]:
        inside = np.linalg.norm(pixels.T - place, axis=1) < radius
        light = result.image.ravel()[inside] - SKY
        short, long = np.linalg.eigvalsh(np.cov(pixels[:, inside], aweights=light.clip(0) ** 2))
        rows.append((light.sum() / flux, np.sqrt(long / short)))
    return np.transpose(rows)


@pytest.mark.parametrize(
    "psf", [(2.5, "ring", 6), (3, "twin", 8), (3, "trail", 22), (2.5, "coma", 9), (12,)], ids=str
)
def test_any_psf_gives_single_round_stars_with_their_flux(psf):
    field = scattered(31, seeing(*psf), 288, 30)
    result = deblur.restore(field.frame)
    assert (result.kernel_source, result.warnings) == ("stars", [])
    flux, elongation = moments(field, result)
    assert np.quantile(np.abs(flux - 1), 0.9) < 0.1
    assert np.quantile(elongation, 0.9) < 1.15
    assert ndimage.uniform_filter(result.image, 3).min() > SKY - 3 * SIGMA


@pytest.mark.parametrize(("fwhm", "size"), [(3, 256), (8, 384), (18, 600)])
def test_faint_stars_serve_together(fwhm, size):
    field = scattered(32, seeing(fwhm), size, significance=(6, 20))
    result = deblur.restore(field.frame, scene="sky")
    assert result.blur["stars"] >= 8
    assert result.blur["fwhm_before"] == pytest.approx(fwhm, rel=0.1)


def test_one_good_star_is_enough_but_a_galaxy_is_not():
    field = scattered(33, seeing(4), 96, 1, (200, 200))
    result = deblur.restore(field.frame, scene="sky")
    assert result.blur["fwhm_before"] == pytest.approx(4, rel=0.05)
    assert "if it is a galaxy's" in result.warnings[0]
    down, across = np.indices((96, 96)) - 48
    galaxy = SKY + 3000 * np.exp(-np.hypot(down / 3, across / 5))
    assert deblur.restore(np.random.default_rng(0).poisson(galaxy), scene="sky").psf is None


@pytest.mark.parametrize("photons", [0.3, 3, 300])
def test_noise_has_no_mean_star(photons):
    noise = np.random.default_rng(0).poisson(photons, (900, 900)).astype(np.float32)
    assert mean_star([Window((0, 0), noise, np.ones(noise.shape, bool))]) is None


def test_a_plate_gets_the_psf_of_its_unsaturated_stars():
    field = scattered(34, seeing(3), 320, 150, (20, 20_000))
    plate = 3000 + 9000 * np.tanh((field.frame - SKY) / 3000)
    result = deblur.restore(plate.astype(np.int16), scene="sky")
    assert result.blur["fwhm_before"] == pytest.approx(3, rel=0.1)
    at_stars = tuple(np.rint(field.stars[:, :2]).astype(int).T)
    unsaturated = plate[at_stars] < 6000
    assert (
        np.median(
            (result.image - 3000)[at_stars][unsaturated] / (plate - 3000)[at_stars][unsaturated]
        )
        > 2
    )


def test_twins_go_through_tiles_and_pytorch(monkeypatch):
    frame = scattered(35, seeing(3, "twin", 8), 224, 25).frame
    result = deblur.restore(frame)
    monkeypatch.setenv("DEBLUR_BACKEND", "torch")
    tiled = deblur.restore(frame, tile=112)
    assert (tiled.tiles, tiled.backend) == (4, "torch")
    np.testing.assert_allclose(tiled.image, result.image, rtol=0.01, atol=SIGMA)
