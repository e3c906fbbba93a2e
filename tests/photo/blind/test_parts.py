"""The steps of the blind estimate, each against something independent."""

import numpy as np
import pytest
from scipy import optimize, signal
from skimage import data
from support import observe, scene

from deblur.photo.blind import families, find, fit, kernel_ops
from deblur.photo.blind.frame import Frame, gradients_of
from deblur.photo.blind.likelihood import negative_log_likelihood
from deblur.photo.blind.picture import Picture, informative_boxes
from deblur.psf import parametric

SHAKE = parametric.shake(11, 3).astype(np.float32)


def system_of(radius=6):
    blurred, sharp = observe(scene((150, 130)), SHAKE, 0.002)
    frame = Frame(blurred, radius)
    gradients = gradients_of(sharp[frame.box].astype(np.float32))
    edges = fit.Edges(gradients * frame.window, frame.gradients)
    penalties = fit.Penalties(2, 0.003, 0, 0, 0)
    return fit.equations(frame, edges, frame.response(kernel_ops.IDENTITY), penalties)


def test_the_true_edges_give_the_true_kernel():
    found = fit.fit_kernel(system_of(), kernel_ops.with_radius(kernel_ops.IDENTITY, 6), 200)
    assert np.abs(found - np.pad(SHAKE, 1)).sum() < 0.15


def test_the_fit_is_that_of_scipys_nonnegative_least_squares():
    system = system_of()
    units = np.eye(169).reshape(-1, 13, 13)
    matrix = np.array(
        [signal.convolve2d(system.autocorrelation, unit, "valid").ravel() for unit in units]
    )
    root = np.linalg.cholesky(matrix)
    best, _ = optimize.nnls(root.T, np.linalg.solve(root, system.correlation.ravel()))
    found = fit.fit_kernel(system, np.full((13, 13), 1 / 169), 500)
    np.testing.assert_allclose(found.ravel(), best / best.sum(), atol=1e-4)


def test_a_path_is_found_among_saturated_highlights():
    true = parametric.shake(21, 1).astype(np.float32)
    light = 0.7 * data.camera()[60:300, 120:360] / 255
    light[*np.random.default_rng(0).integers(240, size=(2, 12))] = 100
    picture = Picture({False: observe(light, true, 0.01)[0].clip(0, 1).astype(np.float32)})
    found, _ = find.coarse_kernel(picture, 7, 0)
    assert kernel_ops.similarity(true, found) > 0.95 > kernel_ops.similarity(true, true[::-1, ::-1])


def test_imputing_a_frame_stops_its_border_from_ringing():
    kernel = families.Model.of("motion", length=21, angle=20).kernel
    blurred, sharp = observe(0.8 * scene((180, 180)), kernel, 0)
    frame = Frame(blurred, 12)
    response = frame.response(kernel)
    wiener = response.conj() / (np.abs(response) ** 2 + 0.002 * frame.laplacian_spectrum)
    plain, imputed = (
        np.std(frame.inverse(each.spectrum * wiener)[frame.box] - sharp[frame.box])
        for each in (frame, frame.imputed(kernel))
    )
    assert imputed < 0.8 * plain


def test_a_rescaled_gaussian_is_a_wider_one_about_the_middle_tap():
    narrow, wide = (families.Model.of("gaussian", sigma=sigma).kernel for sigma in (2, 3))
    found = kernel_ops.rescaled(np.pad(narrow, [(6, 0), (1, 5)]), 1.5, kernel_ops.radius_of(wide))
    np.testing.assert_allclose(found, wide, atol=0.002 * wide.max())


def test_a_reduced_gaussian_is_a_narrower_gaussian():
    wide, narrow = (families.Model.of("gaussian", sigma=sigma).kernel for sigma in (4, 2))
    found = kernel_ops.with_radius(kernel_ops.reduced(wide, 2), kernel_ops.radius_of(narrow))
    np.testing.assert_allclose(found, narrow, atol=0.02 * narrow.max())


def test_the_true_kernel_is_likelier_than_its_mirror_image_a_larger_one_or_none():
    frames = [Frame(observe(scene((200, 200)), SHAKE, 0.004)[0], 8)]
    wrong = SHAKE[::-1, ::-1], kernel_ops.resized(SHAKE, 1.3), kernel_ops.IDENTITY
    assert (
        negative_log_likelihood(frames, SHAKE)
        < min(negative_log_likelihood(frames, kernel) for kernel in wrong) - 0.01
    )


@pytest.mark.parametrize(
    ("family", "parameters"),
    [("gaussian", {"sigma": 2}), ("disk", {"radius": 5}), ("motion", {"length": 15, "angle": 30})],
)
def test_a_member_of_a_family_is_its_own_nearest(family, parameters):
    found = families.nearest(family, families.Model.of(family, **parameters).kernel)
    assert found.parameters == pytest.approx(parameters, rel=0.06)


def test_similarity_ignores_a_shift_and_sees_a_faint_tail():
    assert kernel_ops.similarity(SHAKE, np.pad(SHAKE, [(6, 0), (0, 4)])) > 0.999
    comet = kernel_ops.with_radius(kernel_ops.IDENTITY, 20)
    comet[20, 21:] = 0.04
    assert kernel_ops.similarity(comet, kernel_ops.IDENTITY) < 0.87


def test_trimming_centres_a_kernel_and_loses_no_light():
    kernel = kernel_ops.trimmed(np.roll(np.pad(SHAKE, 9), (4, -7), (0, 1)))
    np.testing.assert_array_equal(kernel_ops.with_radius(kernel, 5), SHAKE)


def test_the_chosen_parts_have_edges_in_both_directions():
    image = np.tile(signal.square(np.arange(640) / 5), (480, 1)).astype(np.float32) / 4 + 0.5
    image[112:208, 192:288] = scene((96, 96))
    rows, columns = informative_boxes(image, 96**2)[0]
    assert abs(rows.start - 112) <= 16
    assert abs(columns.start - 192) <= 16
