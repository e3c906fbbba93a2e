"""The one path of a shaken camera that gives the kernels all over the frame.

A blurred picture is the mean of the scene over the camera's poses, as in Whyte and others (2010),
"Non-uniform deblurring for shaken images". They weigh a grid of all poses. Here the poses follow
each other at equal times, so a hundred numbers hold every kernel, and a patch with few edges takes
its kernel from the rest of the picture.

A pose has five small displacements, in pixels at the frame's RMS radius: down, across, the roll,
and the two perspective terms that pitch and yaw add with a wide lens.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import fft, interpolate, ndimage, optimize

from deblur.arrays import Array, Shape
from deblur.image.measures import centroid
from deblur.photo.blind import kernel_ops
from deblur.photo.blind.frame import power
from deblur.photo.blind.kernel_refinement import Correction
from deblur.psf.parametric import trace

_POSES = 20
_LENS_SIGMA = 0.3  # pixels
_SMOOTHING = 0.8  # pixels: the sigma at which kernels are compared
_BAND = 0.4  # cycles a pixel; above it that smoothing leaves nothing
# A free kernel's core is too bright, since the restoration keeps some of the blur.
_FLATTENING = 0.8  # the power to which its taps are raised
_FAINT = 0.03  # of its peak
# The phase equations are unbiased but damped, and all the patches together can bear a longer step.
_PHASE_STEP = 3
_RIDGE = 0.02  # over their diagonal
_SCATTER = 0.9  # the RMS distance from its node of what shapes a kernel, over the nodes' pitch
_LEAST_MISFIT = 0.02  # of a kernel's energy
_STIFFNESS, _PERSPECTIVE_COST, _SHIFT_COST = 0.1, 0.3, 0.01  # a square pixel


class _Targets(NamedTuple):
    """The spectra that the path should give at the nodes: nodes x rows x columns."""

    spectra: Array  # weighted, and of unit norm
    weights: Array  # on the spectrum of a bare path
    frequencies: tuple[Array, Array]  # down and across, in radians a pixel
    centres: Array  # of mass, nodes x 2
    votes: Array  # of each node, with a sum of 1


def _targets(corrections: Sequence[Correction]) -> _Targets:
    """Return each node's corrected kernel, moved on by its phase equations."""
    radius = max(kernel_ops.radius_of(each.kernel) for each in corrections)
    down, across = fft.fftfreq(2 * radius + 1), fft.rfftfreq(2 * radius + 1)
    band = np.ix_(np.abs(down) < _BAND, across < _BAND)

    def spectrum(taps: Array, window: Array | float = 1) -> Array:
        return fft.rfft2(fft.ifftshift(kernel_ops.with_radius(taps, radius) * window))[band]

    taper = np.bartlett(2 * radius + 1)
    down, across = 2 * np.pi * down[band[0]], 2 * np.pi * across[band[1]]
    squares = down**2 + across**2
    spectra, weights = [], []
    for kernel, (phase, *_) in corrections:
        flat = (kernel * (kernel > _FAINT * kernel.max())) ** _FLATTENING
        shown = np.abs(spectrum(phase.autocorrelation, np.outer(taper, taper))) + _RIDGE
        target = spectrum(flat / flat.sum()) + _PHASE_STEP * spectrum(phase.correlation) / shown
        # All but the first column stand for their mirror images too.
        weight = np.sqrt(shown * (1 + (across > 0))) * np.exp(-(_SMOOTHING**2) / 2 * squares)
        spectra.append(weight * target / np.linalg.norm(weight * target))
        weights.append(weight * np.exp(-(_LENS_SIGMA**2 + 1 / 6) / 2 * squares))  # and `trace`'s
    votes = np.sqrt([each.equations.edges.strength for each in corrections])
    return _Targets(
        np.array(spectra, np.complex64),
        np.array(weights, np.float32),
        (down.reshape(-1, 1).astype(np.float32), across.reshape(-1, 1).astype(np.float32)),
        np.array([centroid(each.kernel) for each in corrections]),
        votes / votes.sum(),
    )


def _misfit(targets: _Targets, points: Array, scatter: Array) -> tuple[float, Array]:
    """Return the cost of the paths `points`, nodes x 2 x poses, and its gradient.

    A node costs the logarithm of the energy that no multiple of its path's spectrum explains, so
    that a wrong kernel counts for little. Each pose is a Gaussian with the sigma in `scatter`.
    """
    waves = []
    for frequencies, along in zip(targets.frequencies, points.swapaxes(0, 1), strict=True):
        angles = frequencies * along[:, None].astype(np.float32)
        damping = np.exp(-((frequencies * scatter) ** 2) / 2, dtype=np.float32)
        waves.append(damping * (np.cos(angles) - 1j * np.sin(angles)))
    down, across = waves
    spectra = targets.weights * (down @ across.swapaxes(1, 2))
    overlap = (spectra.conj() * targets.spectra).real.sum((1, 2), keepdims=True)
    gain = overlap / power(spectra).sum((1, 2), keepdims=True)
    unexplained = 1 - gain * overlap + _LEAST_MISFIT
    error = 2 * gain / unexplained * targets.weights * (gain * spectra - targets.spectra).conj()
    products = down * (error @ across), across * (error.swapaxes(1, 2) @ down)
    gradient = [
        (f * each.imag).sum(1) for f, each in zip(targets.frequencies, products, strict=True)
    ]
    cost = targets.votes @ np.log(unexplained.ravel())
    return float(cost), targets.votes[:, None, None] * np.stack(gradient, axis=1)


def _displacements(nodes: Sequence[Array], shape: Shape) -> Array:
    """Return how each term of a pose moves each node, row by row: nodes x 2 x 5."""
    places = np.stack(np.meshgrid(*nodes, indexing="ij"), -1).reshape(-1, 2) - np.array(shape) / 2
    y, x = places.T / (np.linalg.norm(shape) / 12**0.5)
    one, zero = np.ones_like(x), np.zeros_like(x)
    terms = [[one, zero, -x, y * y - 0.5, x * y], [zero, one, y, x * y, x * x - 0.5]]
    return np.moveaxis(np.array(terms), -1, 0)


def _starts(displacements: Array, kernels: Sequence[Array]) -> list[Array]:
    """Return smooth paths whose second moments are the kernels', bent in each possible way."""
    moments = np.array([kernel_ops.covariance(k * (k > _FAINT * k.max())) for k in kernels])
    sizes = np.trace(moments, axis1=1, axis2=2)
    weights = np.repeat(1 / (sizes + np.median(sizes) + 1e-9), 4)
    rigid = displacements[..., :3]
    design = np.einsum("nai,nbj->nabij", rigid, rigid).reshape(-1, 9)
    covariance = np.linalg.lstsq(design * weights[:, None], moments.ravel() * weights, None)[0]
    variances, axes = np.linalg.eigh(covariance.reshape(3, 3))
    least, middle, most = np.pad(axes * np.sqrt(variances.clip(0.01)), [(0, 2), (0, 0)]).T
    time = (np.arange(_POSES)[:, None] + 0.5) / _POSES
    line = 12**0.5 * (time - 0.5)
    bow, wave = (2**0.5 * np.cos(cycles * np.pi * time) for cycles in (2, 3))
    starts = [line * most + a * bow * middle + b * wave * least for a in (-1, 1) for b in (-1, 1)]
    return starts + [line * middle + a * bow * most for a in (-1, 1)]


@dataclass(frozen=True)
class CameraPath:
    """The camera's poses, with a mean of zero, and the nodes at which they give kernels."""

    poses: Array  # poses x 5
    displacements: Array  # nodes x 2 x 5

    @classmethod
    def through(
        cls, corrections: Sequence[Correction], nodes: Sequence[Array], shape: Shape
    ) -> Self:
        """Return the path that best gives the kernels at the `nodes` of a picture of `shape`."""
        displacements, targets = _displacements(nodes, shape), _targets(corrections)
        starts = _starts(displacements, [each.kernel for each in corrections])
        fits = [cls(start, displacements)._fitted(targets, 20) for start in starts]
        return min(fits, key=lambda fit: fit[0])[1]._fitted(targets)[1]

    def _fitted(self, targets: _Targets, steps: int = 40) -> tuple[float, Self]:
        """Return the cost and the path after `steps` of L-BFGS. Each kernel may also shift."""
        count = len(self.displacements)
        # The roll smears a patch's kernel towards its ends, which would pass for a shorter path.
        scatter = _SCATTER * (6 / count) ** 0.5 * self.poses[:, 2]
        second_differences = np.diff(np.eye(_POSES), 2, axis=0)
        stiffness = _STIFFNESS * second_differences.T @ second_differences

        def unpacked(values: Array) -> tuple[Array, Array]:
            poses = values[2 * count :].reshape(self.poses.shape)
            return values[: 2 * count].reshape(count, 2), poses - poses.mean(axis=0)

        def cost(values: Array) -> tuple[float, Array]:
            shifts, poses = unpacked(values)
            points = self.displacements @ poses.T + (targets.centres + shifts)[..., None]
            misfit, gradient = _misfit(targets, points, scatter)
            on_shifts = _SHIFT_COST / count * shifts
            on_poses = (stiffness @ poses + _PERSPECTIVE_COST * poses * [0, 0, 0, 1, 1]) / _POSES
            by_shifts = gradient.sum(axis=2) + 2 * on_shifts
            by_poses = np.einsum("nat,nai->ti", gradient, self.displacements) + 2 * on_poses
            total = misfit + np.vdot(shifts, on_shifts) + np.vdot(poses, on_poses)
            return total, np.append(by_shifts, by_poses - by_poses.mean(axis=0))

        start = np.append(np.zeros(2 * count), self.poses)
        options = {"maxiter": steps}
        found = optimize.minimize(cost, start, jac=True, method="L-BFGS-B", options=options)
        return found.fun, replace(self, poses=unpacked(found.x)[1])

    def corrected(self, corrections: Sequence[Correction]) -> Self:
        """Return the nearby path that best follows the corrections to its kernels."""
        return self._fitted(_targets(corrections))[1]

    def magnified(self, zoom: float) -> Self:
        return replace(self, poses=zoom * self.poses)

    @property
    def kernels(self) -> list[Array]:
        """The kernel at each node. Its centre of mass is exact, so the picture is not bent."""
        times = (np.arange(8 * _POSES) + 0.5) / 8 - 0.5
        poses = interpolate.make_interp_spline(np.arange(_POSES), self.poses, k=1)(times)
        paths = (poses - poses.mean(axis=0)) @ self.displacements.swapaxes(1, 2)
        side = 2 * int(np.abs(paths).max()) + 7
        traces = (trace(path, np.ones(len(path)), side) for path in paths)
        kernels = (ndimage.gaussian_filter(each, _LENS_SIGMA) for each in traces)
        return [kernel_ops.squared(kernel_ops.trimmed(k * (k > 0.003 * k.max()))) for k in kernels]
