"""Colour encodings: the tone curve that a file declares, and an ICC profile that declares ours.

References: ICC.1:2022 for profiles, and ITU-T H.273 for the code points (CICP).
"""

import struct

import numpy as np

from deblur.arrays import Array
from deblur.image import transfer
from deblur.image.colour import SRGB, ToneCurve
from deblur.image.metadata import Metadata
from deblur.image.observation import Observation

_D65 = 0.3127, 0.329
BT709 = 0.64, 0.33, 0.3, 0.6, 0.15, 0.06, *_D65
_ADOBE_RGB = 0.64, 0.33, 0.21, 0.71, 0.15, 0.06, *_D65
_ADOBE_GAMMA = 563 / 256
_P3 = 0.68, 0.32, 0.265, 0.69, 0.15, 0.06
_PRIMARIES = {
    1: BT709,
    5: (0.64, 0.33, 0.29, 0.6, 0.15, 0.06, *_D65),
    6: (0.63, 0.34, 0.31, 0.595, 0.155, 0.07, *_D65),
    9: (0.708, 0.292, 0.17, 0.797, 0.131, 0.046, *_D65),
    11: (*_P3, 0.314, 0.351),
    12: (*_P3, *_D65),
}
# Bradford's adaptation, from the white to which a profile's colorants are referred.
_D50_TO_D65 = np.array(
    [
        [0.955577, -0.023039, 0.063164],
        [-0.028290, 1.009942, 0.021008],
        [0.012298, -0.020483, 1.329910],
    ]
)
_SAMPLES = 1024
# Where a viewer that knows no HDR should put white, as a fraction of the peak (ITU-R BT.2408).
_REFERENCE_WHITE = {"PQ": 203 / 10000, "HLG": 0.265}
_TAG_TABLE = 132


def declared(
    observation: Observation,
    chromaticities: tuple[float, ...],
    curve: ToneCurve | None,
    source: str,
) -> Observation:
    """With an encoding that the file states by other means than a profile."""
    is_srgb = curve in (SRGB, None) and np.allclose(chromaticities, BT709, atol=1e-3)
    observation = observation.with_metadata(chromaticities=None if is_srgb else chromaticities)
    return observation.stating(source, tone_curve=curve)


def primaries_of(code: int) -> tuple[float, ...]:
    """The x and y of red, green, blue and white for a CICP code point; sRGB's if it is unknown."""
    return _PRIMARIES.get(code, BT709)


def coded(observation: Observation, primaries: int, curve: int, source: str) -> Observation:
    """With the encoding of two CICP code points."""
    return declared(observation, primaries_of(primaries), transfer.of_code(curve), source)


def codes(observation: Observation) -> tuple[int, int] | None:
    """The CICP code points of its primaries and tone curve, if both have one."""
    stated = observation.metadata.chromaticities or BT709
    matches = (code for code, xy in _PRIMARIES.items() if np.allclose(xy, stated, atol=1e-3))
    primaries = next(matches, None)
    curve = transfer.code_of(observation.tone_curve or SRGB)
    return (primaries, curve) if primaries and curve else None


def _tags(profile: bytes) -> dict[bytes, bytes]:
    count = int.from_bytes(profile[_TAG_TABLE - 4 : _TAG_TABLE])
    entries = struct.iter_unpack(">4sII", profile[_TAG_TABLE : _TAG_TABLE + 12 * count])
    return {name: profile[start : start + size] for name, start, size in entries}


def _parametric(kind: int, values: list[float], stored: Array) -> Array:
    """ICC's parametricCurveType."""
    power, a, b, c, d, e, f = [*values, 0, 0, 0, 0, 0, 0][:7]
    with np.errstate(all="ignore"):
        curved = np.maximum(a * stored + b, 0) ** power
    return curved + c if kind < 3 else np.where(stored >= d, curved + e, c * stored + f)


def _curve_of(profile: bytes) -> ToneCurve | None:
    """The tone curve of a matrix or grey profile. One made of look-up tables gives None."""
    tags = _tags(profile)
    if b"cicp" in tags:
        return transfer.of_code(tags[b"cicp"][9])
    tag = tags.get(b"gTRC") or tags.get(b"kTRC") or b""
    stored = np.linspace(0, 1, _SAMPLES)
    if tag.startswith(b"curv"):
        table = np.frombuffer(tag, ">u2", int.from_bytes(tag[8:12]), 12)
        if len(table) < 2:
            exponent = table[0] / 256 if len(table) else 1.0
            return transfer.gamma(exponent) if exponent else None
        return transfer.tabulated("the profile's own", table / 65535)
    if tag.startswith(b"para"):
        kind = int.from_bytes(tag[8:10])
        values = np.frombuffer(tag, ">i4", (1, 3, 4, 5, 7)[kind], 12) / 65536
        if kind == 0:
            return transfer.gamma(float(values[0])) if values[0] > 0 else None
        return transfer.tabulated("the profile's own", _parametric(kind, list(values), stored))
    return None


def chromaticities_of(metadata: Metadata) -> tuple[float, ...] | None:
    """Those that it states, or those of a matrix profile, for a format that holds no profile."""
    try:
        tags = _tags(metadata.icc or b"")
        colorants = [np.frombuffer(tags[name], ">i4", 3, 8) for name in (b"rXYZ", b"gXYZ", b"bXYZ")]
    except (struct.error, ValueError, KeyError):
        return metadata.chromaticities
    primaries = np.array(colorants) @ _D50_TO_D65.T
    points = primaries[:, :2] / primaries.sum(axis=1, keepdims=True)
    return *points.ravel().tolist(), *_D65


def with_declared_curve(observation: Observation) -> Observation:
    """With the tone curve of its ICC profile or its EXIF, unless the reader has found one."""
    metadata = observation.metadata
    profile = metadata.icc
    if observation.tone_curve or not (profile or metadata.exif):
        return observation
    if not profile:
        from deblur.io.metadata import exif

        if observation.cmyk or metadata.chromaticities or not exif.marks_adobe_rgb(metadata.exif):
            return observation
        return declared(observation, _ADOBE_RGB, transfer.gamma(_ADOBE_GAMMA), "EXIF's Adobe RGB")
    try:
        curve = _curve_of(profile)
    except (struct.error, ValueError, IndexError):
        curve = None
    return observation.stating("the ICC profile", tone_curve=curve)


def _with_tag(profile: bytes, name: bytes, body: bytes) -> bytes:
    """A profile with one more tag."""
    count = len(_tags(profile))
    end = _TAG_TABLE + 12 * count
    entries = struct.iter_unpack(">4sII", profile[_TAG_TABLE:end])
    table = b"".join(struct.pack(">4sII", tag, at + 12, size) for tag, at, size in entries)
    table += struct.pack(">4sII", name, len(profile) + 12, len(body))
    whole = profile[4 : _TAG_TABLE - 4] + (count + 1).to_bytes(4) + table + profile[end:] + body
    return (len(whole) + 4).to_bytes(4) + whole


def profile(observation: Observation) -> bytes | None:
    """The image's ICC profile, or one made from its stated encoding; None for plain sRGB."""
    metadata = observation.metadata
    if metadata.icc or not metadata.chromaticities:
        return metadata.icc
    import imagecodecs

    curve = observation.tone_curve or SRGB
    linear = curve.to_linear(np.linspace(0, 1, _SAMPLES)) / _REFERENCE_WHITE.get(curve.name, 1)
    xy = np.reshape(metadata.chromaticities, (4, 2))
    points = np.column_stack([xy, np.ones(4)])
    sizes = observation.sizes
    made = imagecodecs.cms_profile(
        "rgb" if max(sizes.get("S", 1), sizes.get("A", 1)) >= 3 else "gray",
        whitepoint=points[3].tolist(),
        primaries=points[:3].ravel().tolist(),
        transferfunction=np.rint(linear.clip(0, 1) * 65535).astype(np.uint16),
    )
    # A fixed date of creation keeps the output's bytes the same from run to run.
    made = made[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + made[36:]
    pair = codes(observation)
    return _with_tag(made, b"cicp", b"cicp" + bytes([0, 0, 0, 0, *pair, 0, 1])) if pair else made
