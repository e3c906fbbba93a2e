"""Match a frame's exposure and sky to a reference's."""

import numpy as np

from deblur.arrays import Array
from deblur.frames.warp import reduced_shape, resized
from deblur.image.cutouts import smoothed
from deblur.image.measures import robust_sigma

_CELLS = 40  # along the shorter side, of at least 4 pixels each
_MISFIT = 0.02  # of a cell's contrast: what is left of the difference between two blurs
_ROUNDS = 6


def _ramps(shape: tuple[int, ...]) -> tuple[Array, ...]:
    return np.ix_(*((np.arange(n, dtype=np.float32) + 0.5) / n - 0.5 for n in shape))


def _line(values: Array, reference: Array) -> Array:
    """Return the gain, offset and two slopes that make `values` of `reference`, robustly."""
    seen = np.isfinite(values + reference)
    shape = reduced_shape(seen.shape, max(min(seen.shape) / _CELLS, 4))
    # Means over so large an area hardly depend on the blur.
    planes = seen, *(np.where(seen, each, 0) for each in (values, reference))
    cover, *sums = (smoothed(resized(each, shape).astype(float), 1.5) for each in planes)
    used = cover > 0.5 * cover.max()
    target, source = (each[used] / cover[used] for each in sums)
    if source.size < 4 or not np.ptp(source):
        return np.array([1.0, 0, 0, 0])
    middle, spread = np.median(source), source.std()
    ramps = (np.broadcast_to(ramp, shape)[used] for ramp in _ramps(shape))
    terms = np.column_stack([(source - middle) / spread, np.ones_like(source), *ramps])
    weights = np.ones_like(source)
    for _ in range(_ROUNDS):
        line = np.linalg.lstsq(terms * weights[:, None], target * weights)[0]
        residual = target - terms @ line
        scale = np.hypot(robust_sigma(residual), _MISFIT * line[0] * terms[:, 0]) + 1e-30
        weights = 1 / np.hypot(1, residual / scale)
    gain = line[0] / spread
    return np.array([gain, line[1] - gain * middle, *line[2:]] if gain > 0 else [1.0, 0, 0, 0])


def matched(image: Array, reference: Array) -> tuple[Array, float]:
    """Return an aligned frame in the reference's units, and its exposure over the reference's.

    Both are channels x rows x columns, with NaN where unobserved. Each channel has its own gain,
    and a sky that may slope.
    """
    down, across = _ramps(image.shape[1:])
    lines = [_line(*pair).tolist() for pair in zip(image, reference, strict=True)]
    planes = [
        (plane - (offset + by_row * down) - by_column * across) / gain
        for plane, (gain, offset, by_row, by_column) in zip(image, lines, strict=True)
    ]
    return np.stack(planes), float(np.mean([line[0] for line in lines]))
