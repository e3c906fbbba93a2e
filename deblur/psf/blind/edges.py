"""Predict a scene's sharp edges from its blurred picture and a rough kernel."""

from scipy import ndimage

from deblur.arrays import Array
from deblur.psf.blind.frame import Frame

_FIRST_WEIGHT = 0.03  # of the smoothness term in the deconvolution that the splitting starts from
_PENALTIES = (0.04, 0.15, 0.5)  # of the splitting, step by step
_LOCAL_SHARE = 0.7  # how far the cost of an edge follows the contrast around it


def _strong(slopes: Array, least_square: Array) -> Array:
    return slopes * (slopes[0] ** 2 + slopes[1] ** 2 > least_square)


def sharp_edges(frame: Frame, response: Array, cost: float) -> Array:
    """The slopes, 2 x rows x columns, of a deconvolution that pays for each that is not zero.

    This is the L0 prior, by half-quadratic splitting (Xu, Zheng and Jia 2013,
    doi:10.1109/CVPR.2013.147). It turns soft edges into steps and drops texture, which is what
    pulls the kernel away from no blur. Unlike theirs, `cost` is relative to the local mean squared
    slope, so that dim parts have a say and a lamp or a patch of texture does not decide alone.
    """
    slopes = frame.deconvolved(response, _FIRST_WEIGHT)
    energy = slopes[0] ** 2 + slopes[1] ** 2
    mean = float(energy.mean()) + 1e-12
    around = ndimage.uniform_filter(energy, 4 * frame.radius + 1)
    costs = cost * (_LOCAL_SHARE * around + (1 - _LOCAL_SHARE) * mean)
    for penalty in _PENALTIES:
        slopes = frame.deconvolved(response, penalty, _strong(slopes, costs / penalty))
    nearby = ndimage.uniform_filter(ndimage.uniform_filter(energy, 15), 15)
    return _strong(slopes, costs / penalty / 2) * (frame.window / (nearby / mean + 0.5) ** 0.5)
