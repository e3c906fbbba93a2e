"""The camera path, against points of light seen through SciPy's rotations and a pinhole."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from deblur.image.measures import centroid
from deblur.photo.blind import kernel_ops
from deblur.photo.blind.camera_path import CameraPath
from deblur.photo.blind.fit import Equations
from deblur.photo.blind.kernel_refinement import Correction
from deblur.photo.blind.residual_equations import ResidualEquations

SHAPE = 400, 600
NODES = np.linspace(40, 360, 5), np.linspace(50, 550, 6)
FOCAL_LENGTH = 700


def true_kernels():
    time = np.linspace(-1, 1, 400)
    degrees = np.stack([0.3 * time, 0.4 * time**2, 0.9 * np.sin(1.3 * time)], axis=1)
    poses = Rotation.from_rotvec(degrees, degrees=True)
    for place in np.stack(np.meshgrid(*NODES, indexing="ij"), -1).reshape(-1, 2):
        rays = poses.apply([*(place - np.divide(SHAPE, 2)), FOCAL_LENGTH])
        points = FOCAL_LENGTH * rays[:, :2] / rays[:, 2:]
        counts = np.histogramdd(points - points.mean(axis=0), 2 * [np.arange(-15.5, 16)])[0]
        yield kernel_ops.squared(ndimage.gaussian_filter(counts, 0.4))


def settled(kernel):
    """A correction whose equations ask for no change."""
    equations = Equations(kernel_ops.IDENTITY, np.zeros_like(kernel), 1.0, 1.0)
    return Correction(kernel, ResidualEquations(equations, equations, equations))


def test_a_path_recovers_the_kernels_of_nodes_that_saw_nothing():
    true = list(true_kernels())
    noise = kernel_ops.squared(np.random.default_rng(0).random((15, 15)) ** 8)
    seen = [noise if at % 4 == 0 else kernel for at, kernel in enumerate(true)]
    found = CameraPath.through(list(map(settled, seen)), NODES, SHAPE).kernels
    assert kernel_ops.similarity(true[0], true[-1]) < 0.8
    assert min(map(kernel_ops.similarity, true, found)) > 0.95
    assert np.abs([centroid(kernel) for kernel in found]).max() < 0.05
