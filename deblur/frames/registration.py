"""Find the warp that lays a frame on a reference: by correlation, and then by least squares.

The least squares are those of Lucas and Kanade (1981), from coarse to fine. Their sums are pooled
in cells, which give both the affine map of the whole frame and the flow of its parts.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage, signal

from deblur.arrays import Array, Shape
from deblur.astro.detection import despiked
from deblur.frames.warp import Warp, filled, reduced_shape, resized
from deblur.image.cutouts import smoothed

_COARSEST = 64 * 64  # pixels of a level, at least
_FINEST = 400_000  # and at most: a blurred frame holds little that is finer
_SEARCHED = 3  # levels that are used before the frames' blurs are known
_CELL = 12  # pixels of a level
_CORRELATED = 8  # pixels of a band-passed level that share their noise
_CHANCE = 8.0  # the chi-squared of a cell's shift, under which it is taken for noise
_STEPS = 3
_SETTLED = 0.05  # pixels of a level
_ANGLES = range(0, 360, 3)
# Of the mismatch, which is 1 less the correlation.
_CLOSE, _ANOTHER_SCENE = 0.2, 0.5
_CLEARLY = 0.6
# The changes that a map may make, as columns over its matrix's six entries.
_AFFINE = np.eye(6)
_RIGID = np.array([[0, 0, 1, 0, 0, 0], [0, 0, 0, 0, 0, 1], [0, -1, 0, 1, 0, 0]]).T
_SHIFT = _RIGID[:, :2]


def pyramid(grey: Array, count: int | None = None) -> list[Array]:
    """Return the first `count` band-passed levels of a plane, coarsest first, with unit variance.

    Their range is compressed, so that one bright star or highlight cannot outvote the rest.
    """
    # Hot pixels stay where they are on the sensor, and would hold every frame at no shift.
    plane = despiked(filled(grey[None])[0])
    halvings = range(max(int(math.log(grey.size / _COARSEST, 4)), 0), -1, -1)
    shapes = [reduced_shape(grey.shape, 2**by) for by in halvings if grey.size / 4**by < _FINEST]
    levels = []
    for shape in shapes[:count][::-1]:
        plane = resized(plane, shape)
        level = plane - np.median(plane[::2, ::2])
        level = smoothed(np.arcsinh(level / (3 * np.abs(level).mean() or 1)), 1)
        level -= ndimage.uniform_filter(level, 11)
        levels.append(level / (level.std() or 1))
    return levels[::-1]


@dataclass(frozen=True)
class _Cells:
    """The normal equations `tensor @ shift = mismatch` of each cell, for a shift in pixels."""

    tensor: Array  # rows x columns x 2 x 2
    mismatch: Array  # rows x columns x 2
    variance: Array  # of the residual, where the gradients are
    correlation: float  # of the two planes as a whole

    @classmethod
    def of(cls, reference: Array, moving: Array, warp: Warp) -> "_Cells":
        warped = warp.apply(moving[None], order=1)[0]
        seen = ndimage.minimum_filter(np.isfinite(warped), 7, mode="constant")
        fixed, warped = reference * seen, np.where(seen, warped, 0)
        energies = [float(np.vdot(each, each)) + 1e-9 for each in (fixed, warped)]
        warped *= math.sqrt(energies[0] / energies[1])
        residual = fixed - warped
        seen = ndimage.minimum_filter(seen, 3)
        spacing = np.divide(warp.extent, reference.shape).tolist()
        down, across = (part * seen for part in np.gradient((fixed + warped) / 2, *spacing))
        shape = reduced_shape(reference.shape, _CELL)
        products = down**2, down * across, across**2, down * residual, across * residual
        dd, da, aa, dr, ar = (resized(each, shape).astype(float) for each in products)
        variance = resized((down**2 + across**2) * residual**2, shape) / (dd + aa + 1e-20)
        tensor = np.stack([dd, da, da, aa], axis=-1).reshape(*shape, 2, 2)
        correlation = float(np.vdot(fixed, warped)) / energies[0]
        return cls(tensor, np.stack([dr, ar], axis=-1), variance + 1e-9, correlation)

    @property
    def strength(self) -> Array:
        return np.trace(self.tensor, axis1=2, axis2=3)

    def affine_step(self, warp: Warp, freedom: Array) -> Warp:
        """Return the warp after one step for the whole frame. Cells that fit badly count little."""
        usual = np.quantile(
            self.variance, 0.5, weights=self.strength + 1e-20, method="inverted_cdf"
        )
        weights = 1 / (self.variance + usual)
        scale = np.array([max(warp.extent), max(warp.extent), 1])
        terms = np.dstack([*warp.points(weights.shape), np.ones_like(weights)]) / scale
        weighted = weights[..., None] * terms
        matrix = np.einsum("rcij,rcm,rcn->imjn", self.tensor, weighted, terms).reshape(6, 6)
        target = np.einsum("rci,rcm->im", self.mismatch, weighted).ravel()
        # What the scene cannot show, such as a shift along its only edge, is left as it is.
        solved = np.linalg.lstsq(freedom.T @ matrix @ freedom, freedom.T @ target, rcond=1e-4)[0]
        step = (freedom @ solved).reshape(2, 3) / scale
        return replace(warp, matrix=warp.matrix + warp.matrix[:, :2] @ step)

    def flow_step(self, warp: Warp, grid: Shape) -> Warp:
        """Return the warp after one step for each cell, as far as that step is significant."""
        damping = 0.05 * self.strength + 0.01 * self.strength.mean() + 1e-20
        damped = self.tensor + damping[..., None, None] * np.eye(2)
        shifts = np.linalg.solve(damped, self.mismatch[..., None])[..., 0]
        samples = (1.5 * _CELL) ** 2 / _CORRELATED
        chi_squared = samples * (shifts * self.mismatch).sum(axis=-1) / self.variance
        trust = 1 - _CHANCE / chi_squared.clip(_CHANCE)
        if not trust.any():
            return warp
        step = np.stack([resized(part * trust, grid) for part in np.moveaxis(shifts, -1, 0)])
        return replace(warp, flow=step if warp.flow is None else warp.flow + step)


def _settled(pair: tuple[Array, Array], warp: Warp, freedom: Array) -> tuple[float, Warp]:
    """Return the correlation of two levels under their best affine map, and that map."""
    corner = np.array([*warp.extent, 2]) / 2
    for _ in range(2 * _STEPS):
        cells = _Cells.of(*pair, warp)
        warp, last = cells.affine_step(warp, freedom), warp
        moved = np.abs(warp.matrix - last.matrix) @ corner
        if (moved * np.divide(pair[0].shape, warp.extent)).max() < _SETTLED:
            break
    return cells.correlation, warp


def _best_shift(reference: Array, moving: Array, extent: Shape, angle: float) -> tuple[float, Warp]:
    """Return the peak of the cross-correlation under one rotation, and the warp at that peak."""
    rotation = Warp.rigid(extent, angle)
    rotated = np.nan_to_num(rotation.apply(moving[None], order=1)[0])
    taper = np.outer(*(signal.windows.tukey(length, 0.25) for length in reference.shape))
    fixed, rotated = fft.rfft2([reference * taper, rotated * taper])
    surface = fft.fftshift(fft.irfft2(rotated * fixed.conj(), reference.shape))
    peak = np.unravel_index(surface.argmax(), surface.shape) - np.array(surface.shape) // 2
    shift = rotation.matrix[:, :2] @ (peak * np.divide(extent, surface.shape))
    return float(surface.max()), Warp.rigid(extent, angle, shift)


def registered(reference: list[Array], grey: Array, turbulent: bool) -> Warp | None:
    """Return the affine map from a reference's `pyramid` to a frame; None if it is another scene.

    The air's blur can pass for a stretch or a rotation. So a `turbulent` frame is only shifted,
    unless a rotation fits clearly better.
    """
    pairs = list(zip(reference, pyramid(grey, _SEARCHED), strict=False))

    def fitted(angles: Iterable[float], freedom: Array) -> tuple[float, Warp]:
        tried = (_best_shift(*pairs[0], grey.shape, angle) for angle in angles)
        warp = max(tried, key=lambda found: found[0])[1]
        correlations = []
        for pair in pairs:
            correlation, warp = _settled(pair, warp, freedom)
            correlations.append(correlation)
        return 1 - float(np.mean(correlations)), warp

    mismatch, warp = fitted([0], _SHIFT if turbulent else _AFFINE)
    if turbulent or mismatch > _CLOSE:
        rotated = fitted(_ANGLES if mismatch > _CLOSE else [0], _RIGID if turbulent else _AFFINE)
        if rotated[0] < _CLEARLY * mismatch:
            mismatch, warp = rotated
    return warp if mismatch < _ANOTHER_SCENE else None


def refined(
    warp: Warp, prediction: Array, grey: Array, turbulent: bool, by_parts: bool = True
) -> Warp:
    """Return the warp that lays a frame on a prediction of it, which has the frame's own blur."""
    pairs = list(zip(pyramid(prediction), pyramid(grey), strict=True))[-_SEARCHED:]
    for pair in pairs:
        warp = _settled(pair, warp, _SHIFT if turbulent else _AFFINE)[1]
    grid = reduced_shape(pairs[-1][0].shape, _CELL)
    for pair in pairs * by_parts:
        for _ in range(_STEPS):
            warp, last = _Cells.of(*pair, warp).flow_step(warp, grid), warp
            if warp is last:
                break
    return warp
