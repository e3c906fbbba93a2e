"""Frames that have been laid on the first, and what is known of each."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from deblur.arrays import Array
from deblur.estimate.noise_level import sigma_upper_bound
from deblur.frames import registration
from deblur.frames.exposure import matched
from deblur.frames.series import Entry
from deblur.frames.warp import Warp, filled

ANOTHER_SCENE = "it does not show the same scene"
_QUIETEST = 1e-3  # of a frame's contrast: less noise than this earns no more weight


def grey_of(image: Array) -> Array:
    """Return the mean of the channels, as 1 x rows x columns."""
    return image.mean(axis=0, keepdims=True)


def _noise(image: Array) -> float:
    grey = filled(grey_of(image))
    return max(sigma_upper_bound(grey), _QUIETEST * float(grey.std()))


@dataclass(frozen=True)
class Placed:
    """A frame whose place in the picture is known. Its noise and gain are over the first's."""

    entry: Entry
    warp: Warp
    kernel: Array | None  # on the picture's grid, if the frame has one by itself
    noise: float = 1.0
    gain: float = 1.0

    @property
    def weight(self) -> float:
        """Its inverse variance, once its exposure is matched."""
        return (self.gain / self.noise) ** 2


class Placer:
    """Lays frames on the `first`.

    `load` gives a frame's channels in linear intensity, and `kernel_of` any kernel that it has by
    itself. If the air is `turbulent`, no one frame has the true shape of the scene.
    """

    def __init__(
        self,
        first: Entry,
        load: Callable[[Entry], Array],
        kernel_of: Callable[[Entry], Array | None],
        turbulent: bool,
    ) -> None:
        self.load = load
        self.turbulent = turbulent
        self._kernel_of = kernel_of
        image = load(first)
        self._pyramid = registration.pyramid(grey_of(image)[0])
        self.noise = _noise(image)  # of the first frame's grey
        self.first = Placed(first, Warp.rigid(image.shape[1:]), kernel_of(first))

    def placed(self, entry: Entry, image: Array) -> Placed | None:
        """Return a frame with its rough place. One of another scene gets its fault instead."""
        warp = registration.registered(self._pyramid, grey_of(image)[0], self.turbulent)
        if warp is None:
            entry.fault = ANOTHER_SCENE
            return None
        kernel = self._kernel_of(entry)
        kernel = None if kernel is None else warp.turned(kernel)
        return Placed(entry, warp, kernel, _noise(image) / self.noise)

    def aligned(
        self, frame: Placed, image: Array, prediction: Array, by_parts: bool = True
    ) -> tuple[Placed, Array]:
        """Return the frame and its `image`, laid on a prediction of it and in that one's units."""
        if frame.entry is self.first.entry and not self.turbulent:
            return frame, image
        greys = grey_of(prediction)[0], grey_of(image)[0]
        warp = registration.refined(frame.warp, *greys, self.turbulent, by_parts)
        image, gain = matched(warp.apply(image), prediction)
        return replace(frame, warp=warp, gain=gain), image
