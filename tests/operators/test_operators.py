import numpy as np
import pytest
from devices import through
from scipy import linalg, ndimage, signal
from support import convolve, matrix

from deblur.backend.namespace import to_device, to_host
from deblur.fidelity.noise import Noise
from deblur.operators.binning import Binning
from deblur.operators.canvas import BOUNDARIES, edgetaper
from deblur.operators.gradient import Gradient
from deblur.operators.haar import HaarFrame
from deblur.operators.nonlocal_gradient import NonlocalGradient
from deblur.operators.smoothing import gaussian_taps, smoothed
from deblur.solvers.problem import Problem
from deblur.solvers.statistics import Statistics
from deblur.solvers.wiener import canvas_solution

SHAPES = [((7, 10), (3, 5)), ((8, 5), (4, 2)), ((4, 5, 6), (3, 2, 3))]


def problem_for(boundary, shape, kernel_shape, holes=0.0):
    rng = np.random.default_rng(1)
    kernel, observed = rng.random(kernel_shape), rng.random((1, *shape))
    weights = (rng.random(observed.shape) >= holes).astype(float)
    statistics = Statistics(Noise(1e-7), scales=(1.0,) * len(shape))
    return Problem.of(observed, weights, kernel / kernel.sum(), boundary, statistics)


def assert_adjoint(operator, shape, device=None):
    apply, adjoint = through(device, operator.forward), through(device, operator.adjoint)
    forward = matrix(apply, shape)
    backward = matrix(adjoint, apply(np.zeros(shape)).shape)
    np.testing.assert_allclose(backward, forward.T, atol=1e-12)
    return forward


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "kernel_shape"), SHAPES)
def test_the_blur_is_true_convolution(device, boundary, shape, kernel_shape):
    problem = problem_for(boundary, shape, kernel_shape).on(device)
    image = np.random.default_rng(2).random(problem.blur.shape)
    mode = {"reflexive": "symmetric", "unknown": "constant"}.get(boundary, "wrap")
    expected = convolve(image, problem.blur.kernel, mode)[None][problem.frame]
    blurred = through(device, problem.blur.forward)(image[None])
    np.testing.assert_allclose(blurred[problem.frame], expected)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "kernel_shape"), SHAPES[:2])
def test_the_blur_and_its_least_squares_step_against_dense_matrices(
    device, boundary, shape, kernel_shape
):
    problem, rng = problem_for(boundary, shape, kernel_shape), np.random.default_rng(3)
    canvas = (1, *problem.blur.shape)
    data, pull = rng.random(problem.observed.shape), rng.random(canvas)
    weights, problem = problem.weights, problem.on(device)
    blur, gradient = (
        assert_adjoint(each, canvas, device) for each in (problem.blur, problem.gradient)
    )
    solve = problem.blur.least_squares(problem.gradient, 0.3, to_device(np.zeros(canvas), device))
    image, _ = through(device, solve)(data, pull)
    expected = linalg.solve(
        blur.T @ blur + 0.3 * gradient.T @ gradient, blur.T @ data.ravel() + 0.3 * pull.ravel()
    )
    np.testing.assert_allclose(image.ravel(), expected, atol=1e-9)
    assert problem.lipschitz() >= linalg.norm(weights.reshape(-1, 1) * blur, 2) ** 2 - 1e-9


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("holes", [0, 0.2])
def test_the_border_and_holes_are_solved_for(device, boundary, holes):
    problem = problem_for(boundary, (9, 12), (3, 5), holes)
    canvas = (1, *problem.blur.shape)
    seen = problem.weights.reshape(-1, 1) * matrix(problem.blur.forward, canvas)
    gradient = matrix(problem.gradient.forward, canvas)
    expected = linalg.solve(
        seen.T @ seen + 0.01 * gradient.T @ gradient, seen.T @ problem.observed.ravel()
    )
    solution = to_host(canvas_solution(problem.on(device), 0.01))
    np.testing.assert_allclose(solution.ravel(), expected, atol=1e-4)


def test_the_gradient_of_a_volume_follows_the_voxel(device):
    gradient = Gradient(np.array([0.25, 1, 1]), wrap=False)
    volume = np.indices((1, 3, 4, 5))[1] * 1.0
    assert_adjoint(gradient, volume.shape, device)
    assert gradient.forward(volume)[:, 0, 0, 0, 0].tolist() == [0.25, 0, 0]


@pytest.mark.parametrize("shape", [(2, 5, 8), (1, 3, 4, 5)])
def test_the_haar_frame_is_tight(device, shape):
    analysis = assert_adjoint(HaarFrame(2), shape, device)
    np.testing.assert_allclose(analysis.T @ analysis, np.eye(analysis.shape[1]), atol=1e-12)


def test_the_graph_links_the_patches_that_brute_force_finds(device):
    image = np.random.default_rng(4).random((1, 11, 12))
    graph, taps = (
        NonlocalGradient.of(to_device(image, device), 0.4, 3, 5, 3),
        signal.windows.gaussian(3, 1),
    )
    assert_adjoint(graph, image.shape, device)

    def distance(row, column):
        gap = image[0, row - 1 : row + 2, column - 1 : column + 2] - image[0, 4:7, 5:8]
        return taps @ gap**2 @ taps / taps.sum() ** 2

    window = [
        (5 + dy, 6 + dx) for dy in range(-2, 3) for dx in range(-2, 3) if abs(dy) + abs(dx) > 1
    ]
    best = sorted(window, key=lambda at: distance(*at))[:3]
    assert graph.links[4:, 5, 6].tolist() == [row * 12 + column for row, column in best]
    expected = [np.exp(-distance(*at) / (2 * 0.4**2)) for at in best]
    np.testing.assert_allclose(to_host(graph.weights)[4:, 5, 6] ** 2, expected, rtol=1e-3)


@pytest.mark.parametrize("shape", [(1, 2, 5, 6), (2, 9, 4), (1, 1, 1, 7)])
def test_binning_keeps_sums_and_has_its_adjoint(device, shape):
    np.testing.assert_allclose(assert_adjoint(Binning(shape[-2:], 4), shape, device).sum(axis=0), 1)


@pytest.mark.parametrize(("mode", "scipy_mode"), [("wrap", "wrap"), ("symmetric", "reflect")])
def test_smoothing_is_scipys(device, mode, scipy_mode):
    image, sigmas, radii = np.random.default_rng(6).random((2, 3, 9)), (1.5, 0.8), (5, 2)
    taps = list(map(gaussian_taps, sigmas, radii))
    expected = ndimage.gaussian_filter(image, sigmas, mode=scipy_mode, radius=radii, axes=(1, 2))
    np.testing.assert_allclose(through(device, smoothed)(image, taps, mode), expected)


def test_edgetaper_keeps_the_middle_and_blurs_the_rim(device):
    image, kernel = np.random.default_rng(5).random((20, 24)), np.ones((3, 5)) / 15
    tapered = to_host(edgetaper(to_device(image[None], device), kernel))[0]
    np.testing.assert_allclose(tapered[3:-3, 5:-5], image[3:-3, 5:-5])
    np.testing.assert_allclose(tapered[0], convolve(image, kernel, "wrap")[0])
