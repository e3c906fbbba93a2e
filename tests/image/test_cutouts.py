import numpy as np
import pytest
from star_fields import star

from deblur.image.cutouts import band_pass, cutouts, half_maximum_widths, peaks, shifted


def test_cutouts_are_slices_of_the_padded_plane():
    plane = np.random.default_rng(0).random((9, 12))
    centres = np.array([[0, 0], [4, 7], [8, 11]])
    padded = np.pad(plane, 3, constant_values=np.nan)
    expected = [padded[row : row + 7, column : column + 7] for row, column in centres]
    np.testing.assert_array_equal(cutouts(plane, centres, 3), expected)


def test_a_shifted_star_is_the_star_drawn_there():
    shifts = np.random.default_rng(0).uniform(-1.5, 1.5, (5, 2))
    moved = shifted(np.array([star("moffat", 5, 4, 0.4)] * 5), shifts)
    expected = np.array([star("moffat", 5, 4, 0.4, shift) for shift in shifts])
    assert np.abs(moved - expected).max() < 0.004 * expected.max()


@pytest.mark.parametrize("fwhm", [2, 3.5, 8])
def test_the_band_pass_keeps_the_noise_and_drops_a_slope(fwhm):
    noise = np.random.default_rng(0).normal(size=(500, 500))
    filtered = band_pass(noise + np.arange(500), fwhm)[30:-30, 30:-30]
    assert filtered.std() == pytest.approx(1, rel=0.06)


def test_peaks_come_highest_first_and_a_flat_top_once():
    plane = np.zeros((10, 10))
    plane[2, 2:4] = 5
    plane[7, 9] = 8
    plane[5, 5] = 1
    assert peaks(plane, 2).tolist() == [[7, 9], [2, 2]]


def test_widths_of_a_tilted_gaussian():
    widths = half_maximum_widths(star("gaussian", 9, 5, 0.7)[None])
    assert widths[0] == pytest.approx([9, 5], rel=0.02)
