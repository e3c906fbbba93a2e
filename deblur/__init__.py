"""Image deblurring and deconvolution. These names are public, and submodules are private."""

from deblur.errors import DeblurError, SettingsError
from deblur.merge import merge
from deblur.pipeline.result import Result
from deblur.restore import restore
from deblur.version import __version__

__all__ = ["DeblurError", "Result", "SettingsError", "__version__", "merge", "restore"]
