"""The rounds that use the learned prior, against the kernel that made the picture."""

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data
from support import observe

from deblur.photo.blind import kernel_ops, kernel_refinement
from deblur.photo.blind.frame import Frame
from deblur.photo.blind.picture import Picture
from deblur.photo.blind.residual_equations import residual_equations
from deblur.psf import parametric

TRUE = parametric.shake(19, 1).astype(np.float32)
BLURRED = observe(0.9 * data.camera()[60:300, 120:360] / 255, TRUE, 0.005)[0].astype(np.float32)
PICTURE = Picture({False: BLURRED})


def spoiled(how):
    kernel = kernel_ops.with_radius(TRUE, 14)
    if how == "smeared":
        return ndimage.gaussian_filter(kernel, 1.3)
    kernel *= np.linspace(-0.3, 1.7, len(kernel), dtype=np.float32).clip(0)
    return kernel / kernel.sum()


def error(kernel):
    """The squared distance from the true kernel at the best shift, over that kernel's energy."""
    finer, true = (
        ndimage.zoom(np.pad(k, 2), 3, grid_mode=True, mode="grid-constant") for k in (kernel, TRUE)
    )
    overlap = signal.correlate(finer, true).max()
    return (np.sum(finer**2) - 2 * overlap) / np.sum(true**2) + 1


@pytest.mark.parametrize("how", ["smeared", "faded"])
def test_each_set_of_equations_points_towards_the_true_kernel(how):
    kernel = spoiled(how)
    systems = residual_equations([Frame(BLURRED, 14)], kernel, 0.03)._asdict()
    wanted = kernel_ops.with_radius(TRUE, 14) - kernel
    # A smear changes no phase.
    for name in systems.keys() - {"phase" if how == "smeared" else "residual"}:
        assert np.vdot(systems[name].correlation, wanted) > 0, name


@pytest.mark.parametrize("how", ["smeared", "faded"])
def test_a_spoiled_kernel_is_corrected(how):
    assert (
        error(kernel_refinement.refined_kernel(PICTURE, False, spoiled(how), 0, 0))
        < error(spoiled(how)) / 3
    )


def test_the_true_kernel_stays_what_it_is():
    found = kernel_refinement.refined_kernel(PICTURE, False, TRUE, 0, 0)
    assert error(found) < 0.05
    assert found.sum() == pytest.approx(1)


def test_a_flat_frame_gives_finite_features():
    frame = Frame(np.full((80, 80), 0.5), 14)
    kernel = spoiled("smeared")
    assert np.isfinite(
        kernel_refinement.network_input(residual_equations([frame], kernel, 0.03), kernel, 0.03)
    ).all()
