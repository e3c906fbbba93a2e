"""The refiner over an octave pyramid, on arrays of the host.

One pass mends a blur of up to about 30 pixels. Shown its own result at half the size, it mends
twice as much.
"""

import numpy as np

from deblur.arrays import Array, Shape
from deblur.backend.namespace import Device, to_device, to_host
from deblur.photo.blur_map import BlurMap, ramp
from deblur.photo.refiner import CELL, Candidate, Refined, refine
from deblur.priors.network import runner

_LEAST_SIDE = 120  # pixels: a smaller picture gives the network too little context
_WIDEST = 14, 20  # RMS radii in pixels, over which a blur outgrows what the network learned


def halved(image: Array) -> Array:
    """Return the means of 2x2 pixels of channels x rows x columns. An odd side repeats its edge."""
    even = np.pad(image, [(0, 0), *((0, n % 2) for n in image.shape[1:])], "edge")
    rows = even[:, ::2] + even[:, 1::2]
    return (rows[..., ::2] + rows[..., 1::2]) / 4


def enlarged(planes: Array, zoom: int, shape: Shape, corner: Shape = (0, 0)) -> Array:
    """Return channels x rows x columns, `zoom` times as large, and cut to `shape` at `corner`."""
    from PIL import Image  # late: most runs are given a kernel

    (top, left), (rows, columns) = corner, shape
    box = left / zoom, top / zoom, (left + columns) / zoom, (top + rows) / zoom
    images = (Image.fromarray(plane.astype(np.float32, copy=False)) for plane in planes)
    resized = (each.resize((columns, rows), Image.Resampling.BICUBIC, box) for each in images)
    return np.stack([np.asarray(each) for each in resized])


def refined(observed: Array, candidate: Array, kind: Candidate, device: Device = None) -> Refined:
    """Return one pass on `device`. The images are grey or RGB, and the result is as they are."""
    planes = (np.broadcast_to(each, (3, *each.shape[1:])) for each in (observed, candidate))
    on_device = (to_device(each.astype(np.float32, copy=False), device) for each in planes)
    engine, network = runner.runner_on(device), runner.load("refiner")
    image, error, blur = map(
        to_host, refine(engine, network, next(on_device), next(on_device), kind)
    )
    return Refined(image if len(observed) == 3 else image.mean(axis=0, keepdims=True), error, blur)


def finer(
    observed: Array, coarse: Refined, zoom: int = 2, corner: Shape = (0, 0), device: Device = None
) -> Refined:
    """Return the pass that follows the `coarse` result, of a picture `zoom` times smaller.

    `observed` lies at `corner` of the enlarged picture, a multiple of `CELL`. Where the blur is too
    wide for this level, the coarse result stands.
    """
    shape = observed.shape[1:]
    candidate = enlarged(coarse.image, zoom, shape, corner)
    result = refined(observed, candidate.clip(0, 1), Candidate.COARSE, device)
    cells = result.blur.shape[1:], tuple(at // CELL for at in corner)
    wide = BlurMap(enlarged(coarse.blur, zoom, *cells)).magnified(zoom)
    too_wide = ramp(wide.radius, *_WIDEST)
    if not too_wide.any():
        return result
    blur = result.blur + too_wide * (wide.values - result.blur)
    image = result.image + enlarged(too_wide[None], CELL, shape) * (candidate - result.image)
    return Refined(image, result.error, blur)


def coarse_to_fine(observed: Array, device: Device = None) -> Refined:
    """Return the network's result for encoded values, channels x rows x columns, with no kernel."""
    if min(observed.shape[1:]) < 2 * _LEAST_SIDE:
        return refined(observed, observed, Candidate.NONE, device)
    return finer(observed, coarse_to_fine(halved(observed), device), device=device)
