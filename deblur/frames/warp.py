"""The map from the merged picture's pixels to a frame's, and resampling through it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image
from scipy import ndimage

from deblur.arrays import Array, Shape
from deblur.image.inpainting import inpainted

_BAND_GAIN = 1.086  # of the variance of white noise, when it is halved and its Laplacian taken


def resized(plane: Array, shape: Shape) -> Array:
    """Return a plane on another grid over the same area. To reduce it is to take local means."""
    picture = Image.fromarray(np.asarray(plane, np.float32))
    return np.asarray(picture.resize((shape[1], shape[0]), Image.Resampling.BILINEAR))


def reduced_shape(shape: Shape, factor: float) -> Shape:
    """Return the shape of a grid that is coarser by `factor`."""
    return tuple(max(round(length / factor), 1) for length in shape)


def filled(image: Array) -> Array:
    """Return channels x rows x columns with each NaN replaced from its surroundings."""
    return inpainted(image, np.isfinite(image))


def grey_of(image: Array) -> Array:
    """Return the mean of the channels, as 1 x rows x columns."""
    return image.mean(axis=0, keepdims=True)


@dataclass(frozen=True)
class Warp:
    """The picture's point `p` lies at `matrix @ [p + flow(p), 1]` in the frame.

    Points are rows and columns in pixels, counted from the middle of a frame of `extent`.
    """

    extent: Shape
    matrix: Array  # 2 x 3
    flow: Array | None = None  # 2 x rows x columns of a coarse grid, in pixels

    @classmethod
    def rigid(cls, extent: Shape, degrees: float = 0, shift: ArrayLike = (0, 0)) -> "Warp":
        """Return a rotation, followed by a shift."""
        cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        return cls(extent, np.c_[[[cos, -sin], [sin, cos]], shift])

    @property
    def degrees(self) -> float:
        """How far the scene is rotated in the frame, anticlockwise if rows run downwards."""
        (a, b), (c, d) = self.matrix[:, :2]
        return math.degrees(math.atan2(c - b, a + d))

    def points(self, shape: Shape) -> Array:
        """Return the pixels' centres on a grid of `shape` over the picture: 2 x rows x columns."""
        pairs = zip(shape, self.extent, strict=True)
        axes = (((np.arange(n, dtype=np.float32) + 0.5) / n - 0.5) * full for n, full in pairs)
        return np.stack(np.meshgrid(*axes, indexing="ij"))

    def apply(self, image: Array, order: int = 3) -> Array:
        """Return a frame's channels x rows x columns on the picture's grid, by splines of `order`.

        The image may be a reduced one. What the frame does not show is NaN.
        """
        if self.flow is None and np.array_equal(self.matrix, np.eye(2, 3)):
            return image
        shape = image.shape[1:]
        points = self.points(shape)
        if self.flow is not None:
            points += [resized(part, shape) for part in self.flow]
        matrix = self.matrix.astype(np.float32)
        sides = np.array(shape, np.float32)[:, None, None]
        places = np.tensordot(matrix[:, :2], points, 1) + matrix[:, 2, None, None]
        places = places * (sides / np.array(self.extent, np.float32)[:, None, None]) + sides / 2
        missing = ((places < 0) | (places > sides)).any(axis=0)
        places -= 0.5
        if (holes := np.isnan(image).any(axis=0)).any():
            missing |= ndimage.map_coordinates(holes, places, np.float32, 1, "nearest") > 0.25
        planes = [
            ndimage.map_coordinates(it, places, None, order, "mirror") for it in filled(image)
        ]
        warped = np.stack(planes)
        warped[:, missing] = np.nan
        return warped

    def rotated(self, kernel: Array) -> Array:
        """Return a square kernel of the frame as it acts on the picture's grid."""
        radius = len(kernel) // 2
        linear = self.matrix[:, :2]
        if radius * np.abs(linear - np.eye(2)).max() < 0.25:
            return kernel  # resampling would change it more than the rotation does
        centre = np.full(2, radius)
        values = ndimage.affine_transform(kernel, linear, centre - linear @ centre)
        return values / values.sum()


def band_power(plane: Array) -> float:
    """Return the variance of the white noise that is as strong as a plane at middle frequencies."""
    band = ndimage.laplace(resized(plane, reduced_shape(plane.shape, 2)))
    squares = np.square(band, dtype=float)
    # Clipped highlights fit no kernel, and must not set the level of all the rest.
    return float(squares.clip(max=np.quantile(squares, 0.98)).mean()) / _BAND_GAIN
