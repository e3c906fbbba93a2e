"""Photographs, and whatever is no other kind of scene."""

from deblur.arrays import Progress
from deblur.errors import SettingsError
from deblur.pipeline.scene import Scene
from deblur.psf.model import PSF


class Photo(Scene):
    name = "photo"
    is_tone_encoded = True

    def is_recognised(self) -> bool:
        return True

    def find_psf(self, progress: Progress) -> PSF:
        raise SettingsError("a kernel is needed: a file, or a description such as gaussian:2")
