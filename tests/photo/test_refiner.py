"""The refiner's passes and its blur map, against blurs that SciPy makes."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from support import observe, psnr

import deblur
from deblur.image.measures import rms_radius
from deblur.photo import fusion, multiscale
from deblur.photo.blind.kernel_ops import covariance, squared
from deblur.photo.blur_map import BlurMap
from deblur.psf import parametric

SHARP = data.astronaut()[20:220, 130:330] / 255


def planes(image):
    return np.float32(np.moveaxis(image, -1, 0))


def blurred(kernel, sharp=SHARP):
    return map(planes, observe(sharp, kernel / kernel.sum(), 0.004))


@pytest.mark.parametrize(
    "kernel", [parametric.disk(4), parametric.motion(12, 35), parametric.motion(9, 100)]
)
def test_the_map_has_the_moments_of_the_kernel_and_the_picture_gains(kernel):
    observed, sharp = blurred(kernel)
    result = multiscale.coarse_to_fine(observed)
    mean = BlurMap(result.blur).mean(np.ones(result.blur.shape[1:]))
    true = covariance(squared(kernel))
    assert np.abs(covariance(mean.gaussian()) - true).max() < 0.3 * np.trace(true)
    assert psnr(result.image, sharp) > psnr(observed, sharp) + 2
    assert result.error.mean() == pytest.approx(np.abs(result.image - sharp).mean(), rel=0.5)


def test_a_magnified_map_keeps_its_shape():
    one = BlurMap(np.log1p(2) * np.array([1, 0.3, -0.5]))
    assert rms_radius(one.magnified(3).gaussian()) == pytest.approx(6, rel=0.02)
    assert one.magnified(3).anisotropy == pytest.approx(0.3 - 0.5j)


def test_every_back_end_gives_one_result(monkeypatch, torch):
    observed, _ = blurred(parametric.disk(2), SHARP[:57, :75])
    native = multiscale.coarse_to_fine(observed)
    on_torch = multiscale.coarse_to_fine(observed, "cpu")
    monkeypatch.setenv("DEBLUR_BACKEND", "numpy")
    for other in (on_torch, multiscale.coarse_to_fine(observed)):
        for ours, theirs in zip(native, other, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-3)


def test_a_part_of_an_enlargement_is_that_part_of_the_whole():
    small = planes(SHARP[:21, :30])
    whole = multiscale.enlarged(small, 4, (84, 120))
    part = multiscale.enlarged(small, 4, (33, 50), (16, 40))
    np.testing.assert_allclose(part, whole[:, 16:49, 40:90], atol=1e-5)
    assert psnr(multiscale.halved(multiscale.halved(whole)), small) > 40


WRONG = {
    "flipped": parametric.shake(17, 2)[::-1, ::-1],
    "another": parametric.motion(21, 70),
    "far too wide": parametric.disk(9),
}


def scores(told):
    """The PSNR of the deconvolution, of the network alone, and of both."""
    observed, sharp = blurred(parametric.shake(17, 2))
    candidate = deblur.restore(observed, told, axes="SYX").image
    alone = multiscale.coarse_to_fine(observed)
    both = fusion.aided(observed, alone, candidate, is_free=False)
    return [psnr(each, sharp) for each in (candidate, alone.image, both.image)]


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_kernel_does_no_harm(name):
    candidate, alone, both = scores(WRONG[name])
    assert candidate < alone - 1 < both - 0.5


def test_a_right_kernel_keeps_its_lead():
    candidate, alone, both = scores(parametric.shake(17, 2))
    assert alone + 10 < candidate - 2.5 < both


def test_the_named_method_needs_no_kernel_and_refuses_one():
    observed = ndimage.gaussian_filter(SHARP, (1.5, 1.5, 0))
    result = deblur.restore(observed, algo="refiner")
    assert (result.method, result.reason) == ("refiner", None)
    alone = multiscale.coarse_to_fine(planes(observed)).image
    assert psnr(planes(result.image), alone) > psnr(planes(observed), alone) + 10
    with pytest.raises(deblur.SettingsError, match="refiner takes no kernel"):
        deblur.restore(observed, "disk:3", algo="refiner")
