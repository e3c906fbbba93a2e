import numpy as np
import pytest
from devices import through
from scipy import linalg, ndimage
from support import convolve, matrix

from deblur.backend.namespace import to_device
from deblur.fidelity.noise import Noise
from deblur.operators.field import AxialField, KernelField
from deblur.operators.varying import AxialConvolution, VaryingConvolution, coverage
from deblur.solvers.problem import Problem
from deblur.solvers.statistics import Statistics
from deblur.solvers.unobserved import solve_for_image

# The canvas, a kernel's shape, and the nodes: uneven, beyond the canvas, and closer than a pixel.
CASES = [
    ((11, 14), (3, 5), (2.0, 7.5), (0.0, 4.0, 12.0)),
    ((9, 8), (4, 2), (-30.0, -3.0, 4.2, 4.6, 20.0), (3.0,)),
    ((5, 21), (7, 7), (2.0,), (5.0, 9.0)),
    ((4, 6, 7), (3, 3, 2), (0.0, 5.0), (1.0, 4.0)),
]


def random_field(kernel_shape, rows, columns):
    kernels = np.random.default_rng(0).random((len(rows), len(columns), *kernel_shape))
    axes = tuple(range(2, kernels.ndim))
    return KernelField(kernels / kernels.sum(axes, keepdims=True), rows, columns)


def by_definition(field, shape):
    """The matrix whose every column is a point, spread by the kernel at its own place."""
    columns = []
    for place in np.ndindex(shape):
        down = [np.interp(place[-2], field.rows, unit) for unit in np.eye(len(field.rows))]
        across = [np.interp(place[-1], field.columns, unit) for unit in np.eye(len(field.columns))]
        kernel = np.einsum("i,j,ij...->...", down, across, field.kernels)
        point = np.zeros(shape)
        point[place] = 1
        # A volume is periodic in depth, and light that leaves the other sides is lost.
        rims = [(0, 0)] * (len(shape) - 2) + [(8, 8)] * 2
        columns.append(convolve(np.pad(point, rims), kernel, "wrap")[..., 8:-8, 8:-8].ravel())
    return np.stack(columns, axis=1)


@pytest.mark.parametrize(("shape", "kernel_shape", "rows", "columns"), CASES)
def test_the_operator_against_its_dense_matrix(device, shape, kernel_shape, rows, columns):
    field = random_field(kernel_shape, rows, columns)
    blur = VaryingConvolution(field, shape, np.float64, device)
    expected = by_definition(field, shape)

    def dense(operator):
        points = np.eye(np.prod(shape)).reshape(-1, *shape)  # each as a channel
        return through(device, operator)(points).reshape(len(points), -1).T

    np.testing.assert_allclose(dense(blur.forward), expected, atol=1e-12)
    np.testing.assert_allclose(dense(blur.adjoint), expected.T, atol=1e-12)
    ones = to_device(np.ones((1, *shape)), device)
    assert blur.norm_squared(ones) >= linalg.norm(expected, 2) ** 2

    preconditioner = dense(blur.normal_inverse(0.01))
    np.testing.assert_allclose(preconditioner, preconditioner.T, atol=1e-9)
    assert linalg.eigvalsh(preconditioner).min() > 0

    image = np.random.default_rng(1).random((3, *shape)).astype(np.float32)
    single = through(device, VaryingConvolution(field, shape, device=device).forward)(image)
    assert single.dtype == np.float32
    np.testing.assert_allclose(single.reshape(3, -1), image.reshape(3, -1) @ expected.T, atol=1e-6)


def test_the_norm_is_bounded_for_kernels_with_negative_values_too():
    field = random_field((3, 3), (1.0, 4.0), (0.0, 2.0, 5.0))
    field = KernelField(9 * field.kernels - 8 / 9, field.rows, field.columns)
    bound = VaryingConvolution(field, (6, 7), np.float64).norm_squared(np.ones((1, 6, 7)))
    assert bound >= linalg.norm(by_definition(field, (6, 7)), 2) ** 2


def test_both_least_squares_solves_reach_the_dense_solution():
    rng = np.random.default_rng(2)
    observed = rng.random((1, 6, 7))
    weights = (rng.random(observed.shape) > 0.2).astype(float)
    field = random_field((3, 5), (0.0, 5.0), (1.0, 3.0, 6.0))
    problem = Problem.of(observed, weights, field, "unknown", Statistics(Noise(1e-3)))
    canvas = problem.observed.shape
    top, left = (side.start for side in problem.frame[1:])
    blur = by_definition(field.shifted(top, left), canvas[1:])
    gradient = matrix(problem.gradient.forward, canvas)
    penalty = 0.1 * gradient.T @ gradient
    data = problem.observed.ravel()

    masked = problem.weights.reshape(-1, 1) * blur
    ours = solve_for_image(
        problem, problem.observed, 0.1 * problem.laplacian_spectrum(), None, 0.0, 400
    )
    expected = linalg.solve(masked.T @ masked + penalty, masked.T @ data)
    np.testing.assert_allclose(ours.ravel(), expected, atol=1e-6)

    pull = rng.normal(size=canvas)
    solve = problem.blur.least_squares(problem.gradient, 0.1, np.zeros(canvas))
    for _ in range(100):
        image, blurred = solve(problem.observed, pull)
    expected = linalg.solve(blur.T @ blur + penalty, blur.T @ data + 0.1 * pull.ravel())
    np.testing.assert_allclose(image.ravel(), expected, atol=1e-6)
    np.testing.assert_allclose(blurred.ravel(), blur @ expected, atol=1e-6)


def test_the_work_a_pixel_does_not_grow_with_the_number_of_kernels():
    for count in (5, 50):
        nodes = tuple(100.0 * np.arange(count))
        assert 3.5 < coverage(random_field((15, 15), nodes, nodes), (100 * count - 100,) * 2) < 5


def test_the_typical_kernel_has_the_mean_power():
    field = random_field((5, 7), (0.0, 1.0), (0.0, 1.0, 2.0))
    power = np.square(np.abs(np.fft.fft2(field.kernels))).mean((0, 1))
    np.testing.assert_allclose(np.square(np.abs(np.fft.fft2(field.typical))), power, atol=1e-12)


def test_a_point_is_spread_by_the_kernel_of_its_own_depth(device):
    rng = np.random.default_rng(0)
    field, shape = AxialField(rng.random((3, 3, 3, 5)), (1.0, 2.5, 20.0)), (6, 4, 8)
    image, data = rng.random((2, 1, *shape))
    expected = np.zeros(shape)
    for z, plane in enumerate(np.eye(6)):
        weights = [np.interp(z, field.planes, unit) for unit in np.eye(3)]
        kernel = np.tensordot(weights, field.kernels, 1)
        expected += ndimage.convolve(image[0] * plane[:, None, None], kernel, mode="wrap")
    blur = AxialConvolution(field, shape, np.float64, device)
    np.testing.assert_allclose(through(device, blur.forward)(image)[0], expected)
    back = through(device, blur.adjoint)(data)
    assert np.vdot(back, image) == pytest.approx(np.vdot(data, expected))
