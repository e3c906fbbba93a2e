import numpy as np
import pytest
from support import LOPSIDED, gaussian, observe, scene

import deblur
from deblur.psf.repair import padded, prepare

CORE = np.pad(gaussian(), 12)


def test_a_kernel_is_scaled_and_its_padding_trimmed():
    kernel = prepare(np.pad(7 * LOPSIDED, 300))
    np.testing.assert_allclose(kernel.values, LOPSIDED)
    assert (kernel.total, kernel.warnings) == (pytest.approx(7), ())


@pytest.mark.parametrize(
    ("faulty", "words", "repair"),
    [
        (np.roll(CORE, (7, -5), (0, 1)), "off centre by (+7.0, -5.0)", "recenter"),
        (np.fft.ifftshift(CORE), "corner", "recenter"),
        (CORE.max() - CORE, "dark on white", "clean"),
        (CORE + 0.002, "background", "clean"),
        (CORE + np.random.default_rng(0).normal(0, 5e-4, CORE.shape), "noisy wings", "clean"),
    ],
    ids=["shifted", "corner", "inverted", "pedestal", "noisy"],
)
def test_a_fault_is_named_and_only_repaired_on_request(faulty, words, repair):
    (warning,) = prepare(faulty).warnings
    assert words in warning
    assert f"--{repair}" in warning
    repaired = prepare(faulty, **{repair: True})
    assert not repaired.warnings
    assert np.abs(padded(repaired.values, CORE.shape) - CORE).sum() < 0.08


def test_the_wings_of_a_faint_star_are_faded_out():
    noisy = CORE + np.random.default_rng(0).normal(0.1, 0.04, CORE.shape) * CORE.max()
    assert np.abs(padded(prepare(noisy, clean=True).values, CORE.shape) - CORE).sum() < 0.3


@pytest.mark.parametrize(
    ("kernel", "words"),
    [
        ([[1, -1]], "sums to zero"),
        ([[1, np.nan]], "NaN"),
        ([[]], "empty"),
        (np.ones((90, 99)), r"90x99|91x99.*swapped"),
    ],
)
def test_a_useless_kernel_is_refused(kernel, words):
    with pytest.raises(deblur.DeblurError, match=words):
        deblur.restore(scene(), kernel)


def test_flipping_turns_correlation_into_convolution():
    blurred, _ = observe(scene())
    flipped = deblur.restore(blurred, LOPSIDED[::-1, ::-1], algo="wiener", flip_kernel=True)
    np.testing.assert_allclose(
        flipped.image, deblur.restore(blurred, LOPSIDED, algo="wiener").image, atol=1e-6
    )
