"""From a photograph to its PSF, or to the reason for leaving it alone."""

from dataclasses import replace

from deblur.arrays import Array, Progress
from deblur.operators.field import KernelField
from deblur.psf.blind import critic, families, judge, kernels, lens, turning
from deblur.psf.blind.families import Candidate
from deblur.psf.blind.picture import Picture
from deblur.psf.blind.polish import polished
from deblur.psf.blind.rivals import coarse_estimate
from deblur.psf.model import PSF

_ORDINARY_SPREAD = 1.4  # pixels, or a sigma of 1: pictures that people call sharp have this much
_SURE_GAIN = 2.0  # dB, as the critic expects it
_GENTLE_SIGMA = 0.8  # pixels
# Nats a pixel, by which a field must beat one kernel of each family. A disk or a line is chosen for
# zeros that the whole frame shares, which a turn would scatter. A free kernel is fitted more finely
# than a field, which flatters it.
_TURNING_MARGINS = {"shake": -0.02, "gaussian": 0, "none": 0.02, "disk": 0.02, "motion": 0.04}


def _uniform(found: Candidate) -> PSF:
    details = {"family": found.family, **found.parameters}
    field = KernelField.uniform(kernels.trimmed(found.kernel).astype(float))
    return PSF((field,), "blind", found.summary, details)


def _search(picture: Picture, family: str, rival: Candidate, linear: bool) -> turning.Search:
    """The search for a turn that beats the one kernel `rival`, if `family` admits a turn."""
    if family not in ("auto", "shake"):
        return turning.Search(None, False)
    return turning.search(picture, rival.kernel, linear, _TURNING_MARGINS[rival.family])


def _turning(picture: Picture, path: turning.Path | None) -> PSF | None:
    """The field of a turning camera, if its path was found."""
    if not path:
        return None
    field = turning.field(path, picture.shape)
    degrees = round(path.degrees(picture), 1)
    summary = f"camera shake of up to {max(field.shape)} pixels, turning by {degrees} degrees"
    return PSF((field,), "blind", summary, {"family": "shake", "rotation": degrees})


def _lens(
    picture: Picture, family: str, verdict: judge.Verdict, rival: Candidate, linear: bool
) -> PSF | None:
    """The field of a lens with soft corners, if `family` admits it and `rival` is no better."""
    if family != "auto":
        return None
    found = lens.better_lens(picture, verdict.windows, rival.kernel, linear)
    if not found:
        return None
    middle, corner = round(found.middle, 1), round(found.corner, 1)
    summary = f"softness with a sigma from {middle} pixels in the middle to {corner} in the corners"
    details = {"family": "gaussian", "sigma": middle, "corner_sigma": corner}
    return PSF((lens.field(found, picture.shape),), "blind", summary, details)


def _gentle(free: Array) -> PSF:
    """Only the core of a doubtful kernel, and no more of that than is safe to undo."""
    sigma = min(families.nearest("gaussian", free).parameters["sigma"], _GENTLE_SIGMA)
    return replace(
        _uniform(Candidate.of("gaussian", sigma=sigma)),
        summary="no kernel explains the blur well, so the picture is only sharpened gently",
    )


def _one_kernel(
    picture: Picture, family: str, spread: float, progress: Progress
) -> tuple[Candidate, bool]:
    """The best kernel for the whole picture, and whether it acts on linear light."""
    kernel, level, linear = coarse_estimate(picture, spread, lambda done: progress(done / 2))
    free = polished(picture, level, linear, kernel)
    progress(0.75)
    frames = picture.frames(0, kernels.radius_of(free), linear)
    found = families.simplest(frames, free, family, spread)
    progress(0.8)
    return found, linear


def find_blur(picture: Picture, family: str, progress: Progress) -> PSF:
    """The picture's blur, of `family`, or of whichever explains it best if that is "auto"."""
    if reason := judge.unfit(picture):
        return PSF.none(reason)
    verdict = judge.verdict(picture)
    still = Candidate("none", kernels.IDENTITY), picture.stored_key
    if verdict.is_sharp:
        return _lens(picture, family, verdict, *still) or PSF.none("the picture is sharp")
    if verdict.has_sharp_part:
        # That is a subject, or else a lens's middle or the point about which the camera turned.
        return (
            _turning(picture, _search(picture, family, *still).path)
            or _lens(picture, family, verdict, *still)
            or PSF.none("part of the picture is sharp; --crop restores a blurred part alone")
        )
    found, linear = _one_kernel(picture, family, verdict.spread, progress)
    path, turns = _search(picture, family, found, linear)
    if field := _turning(picture, path) or _lens(picture, family, verdict, found, linear):
        return field
    if family == "auto" and max(kernels.spread(found.kernel), verdict.spread) < _ORDINARY_SPREAD:
        return PSF.none("the picture is as sharp as an ordinary lens makes it")
    gain = critic.gain(picture, found.kernel, linear)
    if family == "auto" and gain < critic.LEAST_GAIN:
        return _gentle(found.kernel)
    if turns:
        doubt = "the camera seems to have turned, and one kernel may harm the edges; try --crop"
        return replace(_uniform(found), warnings=(doubt,))
    # Softness never promises much, and has no zeros that could ring.
    if gain < _SURE_GAIN and found.family != "gaussian":
        doubt = "the kernel that was found explains little of the blur; look at the result"
        return replace(_uniform(found), warnings=(doubt,))
    return _uniform(found)
