"""What is measured of a sky frame before its PSF: its kind, noise, stretch and bad pixels."""

import numpy as np
import pytest
from scipy import ndimage
from star_fields import READ_NOISE, SKY, draw, scattered, seeing, stretched
from support import scene

from deblur.astro.cosmic_rays import cosmic_rays
from deblur.astro.recognition import is_star_field
from deblur.astro.sky_noise import measure_sky_noise
from deblur.astro.sky_sample import saturation_level
from deblur.astro.stretch import measure_stretch
from deblur.estimate.windows import Window

SIGMA = (SKY + READ_NOISE**2) ** 0.5


@pytest.fixture(scope="module")
def frame():
    return draw(0).frame


def whole(plane):
    return [Window((0, 0), plane.astype(np.float32), np.ones(plane.shape, bool))]


def noisy(light, sigma):
    return (light + np.random.default_rng(0).normal(0, sigma, light.shape)).astype(np.float32)


def test_star_fields_are_recognised(frame):
    sparse = draw(1, 640, count=12, objects=False).frame
    for plane in (frame, stretched(frame, 0.99).round(), sparse, draw(2, fwhm=8, count=40).frame):
        assert is_star_field(whole(plane), telescope=False)


def test_so_are_faint_ringed_and_many_stars_but_not_equal_dots():
    faint = scattered(0, seeing(8), 320, significance=(8, 20))
    rings = scattered(0, seeing(3, "ring", 11), 384, 30)
    dots = scattered(0, seeing(4, "trail", 12), significance=(500, 520))
    rich = scattered(0, seeing(2.5), 800, 3000, (10, 100))
    fields = faint, rings, rich, dots
    assert [is_star_field(whole(each.frame), False) for each in fields] == [True, True, True, False]


def test_a_lone_galaxy_needs_a_telescopes_header():
    galaxy = draw(0, count=2).frame
    assert is_star_field(whole(galaxy), telescope=True)
    assert not is_star_field(whole(galaxy), telescope=False)


def test_photographs_by_day_and_by_night_are_not():
    day = scene((320, 320))
    lamps = np.zeros_like(day)
    lamps[tuple(np.random.default_rng(0).integers(0, 320, (2, 60)))] = np.geomspace(5, 60, 60)
    night = (0.03 * day**2.2 + ndimage.gaussian_filter(lamps, 1.3)).clip(0, 1) ** (1 / 2.2)
    for light in (day, night, 0 * day):
        assert not is_star_field(whole(noisy(light, 0.005)), telescope=False)


@pytest.mark.parametrize("radius", [15, 100, 400])
def test_a_planet_or_the_moon_is_not_even_with_a_header(radius):
    disc = np.hypot(*np.indices((320, 320)) - 160) < radius
    light = ndimage.gaussian_filter(disc * (0.5 + scene((320, 320))), 1.5)
    assert not is_star_field(whole(noisy(light, 0.005)), telescope=True)


def test_the_noise_is_the_skys_and_grows_with_the_light(frame):
    (noise,) = measure_sky_noise([whole(frame)], 3.5)
    assert noise.sigma == pytest.approx(SIGMA, rel=0.04)
    assert noise.gain == pytest.approx(1, rel=0.3)


def test_a_small_stamp_has_noise_too():
    (noise,) = measure_sky_noise([whole(noisy(np.zeros((11, 11)), 10))], 3.5)
    assert noise.sigma == pytest.approx(10, rel=0.3)


def test_smoothed_or_shared_noise_counts_at_its_strength_on_a_star():
    white = noisy(np.zeros((300, 300)), 10)
    (smooth,) = measure_sky_noise([whole(ndimage.gaussian_filter(white, 0.8))], 3.5)
    assert 7 < smooth.sigma < 10  # its pixels scatter by 3.5
    shared = measure_sky_noise([whole(white)] * 3, 3.5)
    assert shared[0].sigma == pytest.approx(10 * 3**0.5, rel=0.03)


STRETCHES = {
    "midtones": lambda light: light / (0.01 + 0.99 * light),
    "arcsinh": lambda light: np.arcsinh(500 * light) / np.arcsinh(500),
    "gamma": np.sqrt,
    "plate": lambda light: 0.1 + 0.4 * np.tanh(light / 0.15),
}


@pytest.mark.parametrize("name", STRETCHES)
def test_a_stretch_is_found_and_undone(frame, name):
    curve = measure_stretch([STRETCHES[name]((frame - frame.min()) / np.ptp(frame))]).curve
    assert curve.name == name
    sky, faint, bright = curve.to_linear(STRETCHES[name](np.array([0.004, 0.014, 0.104])))
    assert (bright - sky) / (faint - sky) == pytest.approx(10, rel=0.2)
    values = np.linspace(-0.2, 1.2, 30)
    np.testing.assert_allclose(curve.from_linear(curve.to_linear(values)), values, atol=1e-6)


@pytest.mark.parametrize("ceiling", [1, 0.1])
def test_linear_light_has_no_stretch_even_if_it_clips(frame, ceiling):
    assert measure_stretch([(frame / frame.max()).clip(0, ceiling)]) is None


def test_clipping_is_found_under_a_flat_field(frame):
    assert saturation_level(whole(frame)) == np.inf
    flat = noisy(np.ones(frame.shape), 0.01)
    assert 8000 < saturation_level(whole(frame.clip(0, 10_000) / flat)) < 9700


@pytest.mark.parametrize("fwhm", [1.8, 3.5])
def test_cosmic_rays_are_found_and_stars_are_spared(fwhm):
    clean = draw(3, 200, fwhm=fwhm, count=30, objects=False).frame[None]
    hits = np.zeros(clean.shape, bool)
    hits[0, 5, 10::20] = hits[0, 195, 40:60] = hits[0, 60:70, 4] = True
    clean[0, 100, 2] = 0  # a dead pixel's neighbours are not hot
    found = cosmic_rays(clean + 2000 * hits, clean + READ_NOISE**2, fwhm)
    np.testing.assert_array_equal(found, hits)
