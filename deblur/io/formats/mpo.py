"""MPO: several JPEG pictures in one file, as stereo cameras write. It is only read."""

from pathlib import Path

from deblur.image.observation import Observation
from deblur.io.pages import Page


def recognises(path: Path) -> bool:
    """By its name, since an ordinary JPEG may hold further pictures in the same way."""
    return path.suffix.lower() == ".mpo"


def read(path: Path, page: Page) -> Observation:
    from deblur.io.formats import jpeg

    return jpeg.read(path, page)
