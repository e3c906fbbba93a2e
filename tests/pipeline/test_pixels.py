import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import ndimage
from support import LOPSIDED, bytes_of, gaussian, observe, psnr, scene

import deblur
from deblur.operators.canvas import BOUNDARIES
from deblur.psf import descriptions

KERNEL = gaussian()
BLURRED, SHARP = observe(scene((100, 110)), KERNEL)
USUAL = ["auto", "learned", "tv-md", "richardson-lucy", "wiener"]


@pytest.mark.parametrize("algo", USUAL)
@pytest.mark.parametrize("value", [0, 0.3, np.uint8(255), np.int16(-7)])
def test_a_constant_comes_back(algo, value):
    image = np.full((20, 20), value)
    np.testing.assert_array_equal(
        deblur.restore(image, KERNEL, algo=algo).image, image, strict=True
    )


@pytest.mark.parametrize("algo", ["learned", "tv-md", "wiener"])
@pytest.mark.parametrize("scale", [40000, 1e-6, 1e-30])
def test_units_do_not_matter(algo, scale):
    scaled = deblur.restore(BLURRED * scale, KERNEL, algo=algo).image
    expected = deblur.restore(BLURRED, KERNEL, algo=algo).image
    np.testing.assert_allclose(scaled / scale, expected, atol=2e-4)


@pytest.mark.parametrize(("algo", "pedestal"), [("learned", 1000), ("tv-md", 0), ("wiener", 0)])
@pytest.mark.parametrize("offset", [-0.5, 1e7])
def test_an_offset_does_not_matter_unless_zero_can_be_black(algo, pedestal, offset):
    moved, expected = (
        deblur.restore(BLURRED + level, KERNEL, algo=algo).image - level
        for level in (offset, pedestal)
    )
    np.testing.assert_allclose(moved, expected, atol=2e-4)


def test_knowing_black_keeps_the_learned_prior_from_digging_below_it():
    kernel = descriptions.make("shake:15,2")
    blurred, _ = observe((scene((140, 140)) - 0.5).clip(0.01) * 2, kernel, 0.01)
    known, unknown = (
        deblur.restore(blurred + level, kernel, algo="learned").image - level for level in (0, 1000)
    )
    assert np.square(known.clip(max=0)).sum() < np.square(unknown.clip(max=0)).sum() / 2


@pytest.mark.parametrize("sigma", [0, 0.001, 0.01, 0.05, 0.15])
def test_any_noise_level_is_improved_with_no_settings(sigma):
    blurred, sharp = observe(scene((100, 110)), KERNEL, sigma)
    assert psnr(deblur.restore(blurred, KERNEL).image, sharp) > psnr(blurred, sharp) + 2


@pytest.mark.parametrize("algo", USUAL)
def test_nan_and_inf_are_unobserved(algo):
    image = BLURRED.copy()
    image[30:36, 40:48], image[5, 5] = np.nan, np.inf
    result, filled = (deblur.restore(image, KERNEL, algo=algo, fill=fill) for fill in (False, True))
    assert result.unobserved_pixels == 49
    assert np.array_equal(np.isfinite(result.image), np.isfinite(image))
    assert psnr(filled.image, SHARP) > psnr(BLURRED, SHARP)


def test_an_empty_border_does_not_ring():
    result = deblur.restore(np.pad(BLURRED, 20), KERNEL)
    assert not result.image[:20].any()
    assert (
        psnr(result.image[20:-20, 20:-20], SHARP)
        > psnr(deblur.restore(BLURRED, KERNEL).image, SHARP) - 0.7
    )


def test_an_empty_channel_is_left_and_an_empty_image_refused():
    result = deblur.restore(np.stack([BLURRED, BLURRED * np.nan]), KERNEL, axes="CYX")
    assert np.isnan(result.image[1]).all()
    assert psnr(result.image[0], SHARP) > psnr(BLURRED, SHARP) + 2
    with pytest.raises(deblur.DeblurError, match="no pixel is observed"):
        deblur.restore(BLURRED * np.nan, KERNEL)


def test_a_bright_edge_opposite_a_dark_one_does_not_ring():
    blurred, sharp = observe(np.tile(np.linspace(0.05, 0.95, 90), (90, 1)), KERNEL, 0.002)
    assert np.abs(deblur.restore(blurred, KERNEL).image - sharp).max() < 0.02


@pytest.mark.parametrize("algo", ["learned", "tv-md"])
def test_a_clipped_lamp_does_not_ring(algo):
    kernel, sharp = np.eye(11) / 11, 0.5 * scene((110, 110))
    sharp[50:55, 50:55] = 12
    blurred, sharp = observe(sharp, kernel, 0.004)
    near = ndimage.binary_dilation(sharp > 1, iterations=30) & ~ndimage.binary_dilation(
        blurred > 1, iterations=3
    )
    on, off = (
        deblur.restore(bytes_of(blurred), kernel, algo=algo, saturation=level).image / 255
        for level in ("auto", "off")
    )
    assert psnr(on[near], sharp[near]) > psnr(off[near], sharp[near]) + 3


def test_a_lamp_in_a_bright_sky_does_not_ring():
    kernel = descriptions.make("disk:4")
    sharp = np.full((130, 130), 0.88)
    sharp[90:] = scene((40, 130))
    distance = np.hypot(*(np.indices(sharp.shape) - 45))
    blurred, sharp = observe(sharp + 12 * (distance < 4), kernel, 0.01)
    result = deblur.restore(bytes_of(blurred), kernel, scene="photo").image / 255
    assert abs(result[15:65, 15:65].min() - 0.88) < 0.04


def test_white_paper_is_not_a_lamp():
    blurred, sharp = observe(np.where(scene((100, 110)) > 0.35, 1.0, 0.1), KERNEL, 0.005)
    assert (
        psnr(deblur.restore(bytes_of(blurred), KERNEL).image / 255, sharp)
        > psnr(blurred, sharp) + 4
    )


def test_overflow_is_clipped_and_counted():
    blurred = bytes_of(observe(np.where(scene() > 0.5, 1.0, 0.0), KERNEL)[0])
    whole, real = (
        deblur.restore(blurred, KERNEL, algo="wiener", dtype=kind) for kind in ("same", "float32")
    )
    assert np.abs(whole.image - real.image.clip(0, 255)).max() <= 0.5
    assert whole.clipped_pixels == np.count_nonzero((real.image > 255.5) | (real.image < -0.5)) > 0
    assert "--dtype float32" in whole.warnings[-1]


@pytest.mark.parametrize("algo", USUAL)
def test_channels_keep_their_flux(algo):
    blurred = observe(scene(channels=3), KERNEL, 0.002)[0] * [1, 0.5, 0.2]
    restored = deblur.restore(blurred, KERNEL, algo=algo).image
    np.testing.assert_allclose(restored.sum(axis=(0, 1)), blurred.sum(axis=(0, 1)), rtol=0.01)


def test_colour_under_transparency_does_not_bleed():
    image = bytes_of(np.dstack([observe(scene(channels=3))[0], np.ones((70, 76))]))
    image[:, :20, 3] = 0
    other = image.copy()
    other[:, :20, :3] = [255, 0, 255]
    first, second = (deblur.restore(each, LOPSIDED).image for each in (image, other))
    assert np.array_equal(first[:, 20:], second[:, 20:])
    assert np.array_equal(first[..., 3], image[..., 3])


def test_linear_light():
    def encoded(light):
        return 1.055 * light ** (1 / 2.4) - 0.055

    blurred, sharp = observe(np.where(scene() > 0.5, 0.8, 0.03), LOPSIDED, 0.001)
    right, wrong = (
        deblur.restore(encoded(blurred), LOPSIDED, algo="tv-md", noise=0.001, linear=flag).image
        for flag in (True, False)
    )
    assert psnr(right, encoded(sharp)) > psnr(wrong, encoded(sharp)) + 6


def test_the_scene_beyond_the_frame():
    whole = scene()
    result = deblur.restore(observe(whole, sigma=0.001)[0], LOPSIDED, algo="tv-md", extend=True)
    assert result.origin == [-1, -2]
    assert psnr(result.image, whole) > 33


@settings(max_examples=60)
@given(
    st.tuples(st.integers(1, 47), st.integers(5, 47)),
    st.sampled_from([(), (3,), (4,)]),
    st.sampled_from(["u1", "u2", "i2", ">i4", "f2", "f4", "f8"]),
    st.tuples(st.integers(1, 5), st.integers(1, 5)),
    st.sampled_from(BOUNDARIES),
    st.sampled_from([*USUAL, "lpama", "ape-sba", "fa-md"]),
)
def test_any_shape_type_kernel_and_boundary(shape, colour, dtype, kernel_shape, boundary, algo):
    rng = np.random.default_rng(shape)
    kernel = rng.random((min(kernel_shape[0], shape[0]), kernel_shape[1])) + 0.01
    image = (rng.random(shape + colour) * 200).astype(dtype)
    assume((algo, boundary) != ("learned", "reflexive"))
    before = image.copy()
    restored = deblur.restore(image, kernel, algo=algo, boundary=boundary).image
    assert (restored.shape, restored.dtype.str[1:]) == (image.shape, image.dtype.str[1:])
    assert np.isfinite(restored).all()
    assert np.array_equal(image, before)
    if dtype == "f8":
        scaled = deblur.restore(image * 1024, kernel, algo=algo, boundary=boundary).image
        np.testing.assert_allclose(scaled / 1024, restored, atol=0.01)


def test_a_mask_adds_to_that_of_a_masked_array():
    image = np.ma.masked_array(BLURRED, np.indices(BLURRED.shape)[0] == 7)
    valid = np.indices(BLURRED.shape)[0] != 20
    result = deblur.restore(image, KERNEL, algo="wiener", mask=valid)
    assert result.unobserved_pixels == 2 * BLURRED.shape[1]


def test_a_parameter_is_checked_for_the_method_that_auto_chose():
    with pytest.raises(deblur.SettingsError, match=r"at most 0\.1"):
        deblur.restore(BLURRED, KERNEL, background=0, params={"weight": 5})


def test_flux_that_rounding_loses_is_named():
    counts = np.random.default_rng(0).poisson(np.full(BLURRED.shape, 0.3)).astype(np.uint16)
    whole, real = (
        deblur.restore(counts, KERNEL, algo="wiener", dtype=kind) for kind in ("same", "float32")
    )
    lost = 1 - whole.image.sum() / real.image.sum()
    assert f"lost {lost:.0%} of the flux" in whole.warnings[-1]
