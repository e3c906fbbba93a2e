"""A blur that varies over the frame, against pictures that SciPy rotates."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from support import observe, psnr

import deblur
from deblur.photo.blind import kernel_ops
from deblur.photo.survey import Survey
from deblur.psf import parametric, records

SHARP = data.astronaut()[200:488, 100:388].mean(axis=2) / 255
INNER = np.s_[20:-20, 20:-20]


def turned(degrees, drift):
    """The camera rotates about the middle, and drifts to the right."""
    views = (
        ndimage.affine_transform(
            SHARP, matrix, 144 - matrix @ [144, 144 + drift * t], mode="reflect"
        )
        for t in np.linspace(-0.5, 0.5, 15)
        for a in [np.radians(degrees) * t]
        for matrix in [np.array([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]])]
    )
    return sum(views) / 15 + np.random.default_rng(0).normal(0, 0.004, SHARP.shape)


def test_a_rotation_in_a_crop_gets_a_field_whose_paths_are_as_long_as_the_true_ones():
    blurred = turned(3.5, 8)
    image = np.pad(blurred, [(40, 0), (150, 0)], "symmetric")
    result = deblur.restore(image, crop="150,40,288,288")
    assert psnr(result.image[INNER], SHARP[INNER]) > psnr(blurred[INNER], SHARP[INNER]) + 1.8
    [field] = records.fields_of(result.psf)
    # The rotation adds to the drift on one side of the middle, and takes from it on the other.
    found = [field.at(40 + 144 + down, 150 + 144) for down in (-86, 86)]
    true = [parametric.motion(1 + 8 + way * np.radians(3.5) * 86, 0) for way in (-1, 1)]
    alike = [[kernel_ops.similarity(one, other) for other in found] for one in true]
    assert sorted(np.argmax(alike, axis=1)) == [0, 1]
    assert np.max(alike, axis=1).min() > 0.8


@pytest.mark.parametrize("shake", [(21, 4), (25, 3)])
def test_an_even_shake_keeps_one_kernel_though_the_map_varies(monkeypatch, shake):
    monkeypatch.setattr(Survey, "variation", 0.5)
    kernel = parametric.shake(*shake)
    found = deblur.restore(observe(SHARP, kernel, 0.004)[0]).psf
    assert not found.dtype.names  # as a field's records have
    assert kernel_ops.similarity(*map(kernel_ops.squared, (found, kernel))) > 0.9
