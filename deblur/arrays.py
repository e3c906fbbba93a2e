"""Names for arrays and their shapes, which every package uses.

Inside the solvers an image has its channels first, then two or three spatial axes.
"""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, ...]
Map = Callable[[Array], Array]
Progress = Callable[[float], None]  # is told the share of some work that is done


def size_text(shape: Shape) -> str:
    return "x".join(map(str, shape))
