"""Nikon's ND2. It is only read."""

import re
from pathlib import Path
from typing import Any

import nd2

from deblur.arrays import Array, Shape
from deblur.errors import DeblurError
from deblur.image.observation import Observation
from deblur.image.optics import Optics, Technique, laser_line, number, with_pinhole
from deblur.io import microscope, pages
from deblur.io.metadata import acquisition, quantities
from deblur.io.pages import Page
from deblur.io.plausibility import check_claim

# The first kind of which a channel has a flag decides. Methods that we do not model give None.
_FLAGS: dict[Technique | None, str] = {
    "transmitted": "brightfield phaseContrast diContrast transmitDetector",
    "two-photon": "multiphoton",
    None: "TIRF SIM VCS",
    # All of these scan many apertures at once in front of a camera.
    "spinning-disc": "spinningDiskConfocal sora liveSR iSIM dsdConfocal "
    "sweptFieldConfocalSlit sweptFieldConfocalPinhole",
    "confocal": "laserScanConfocal RCM",
    "widefield": "fluorescence",
}
_TAIL = 40  # bytes: a signature, and where the table of frames begins
_LINE_ON = re.compile(r"ExW:\s*(\d+);[^\n]*; On")
_DISC_IN_PATH = re.compile(r"CSU[^\n]*Observation Mode: Confocal")


def _optics(channel: Any, settings: str) -> Optics:
    """`settings` is the channel's part of the description, which has the devices' real state."""
    stated = channel.microscope
    flags = set(stated.modalityFlags)
    modality = next((kind for kind, own in _FLAGS.items() if flags & set(own.split())), None)
    if modality == "widefield" and _DISC_IN_PATH.search(settings):
        modality = "spinning-disc"
    emission = number(channel.channel.emissionLambdaNm)
    optics = Optics(
        name=channel.channel.name,
        modality=modality,
        na=number(stated.objectiveNumericalAperture),
        immersion_index=number(stated.immersionRefractiveIndex),
        emission=emission,
        # Behind a filter with several bands, the library gives every channel the first one.
        excitation=laser_line(map(number, _LINE_ON.findall(settings)), emission)
        or number(channel.channel.excitationLambdaNm),
    )
    objective = number(stated.objectiveMagnification)
    magnification = objective and objective * (number(stated.zoomMagnification) or 1)
    return with_pinhole(optics, number(stated.pinholeDiameterUm), magnification)


def _frames(file: Any, loops: str, position: int) -> dict[Shape, int]:
    """The number of each recorded frame of one position, by its index along `loops`."""
    # The library makes up zeros for a frame that is absent, and has no public way to tell.
    chunks = file._rdr.chunkmap
    return {
        tuple(place[letter] for letter in loops): at
        for at, place in enumerate(file.loop_indices)
        if place.get("P", 0) == position and b"ImageDataSeq|%d!" % at in chunks
    }


def _interval(experiment: list[Any]) -> float | None:
    """The time loop's period in seconds: as measured, or else as it was asked for."""
    phases = [
        phase
        for loop in experiment
        if loop.type.endswith("TimeLoop")
        for phase in getattr(loop.parameters, "periods", [loop.parameters])
    ]
    if len({each.periodMs for each in phases}) != 1:
        return None
    return quantities.seconds(number(phases[0].periodDiff.avg) or number(phases[0].periodMs), "ms")


def _times(file: Any, loops: str, frames: dict[Shape, int]) -> list[float]:
    """When the first frame of each time point was taken, in seconds."""
    if "T" not in loops or b"CustomData|AcqTimesCache!" not in file._rdr.chunkmap:
        return []
    first = {index[loops.index("T")]: at for index, at in reversed(frames.items())}
    stamps = file.events(orient="list").get("Time [s]", [])
    return [stamps[at] for at in sorted(first.values()) if at < len(stamps)]


def _described(found: Observation, file: Any, times: list[float]) -> Observation:
    """With what the open file says of the voxel, the channels and the times."""
    stated = file.metadata.channels or []
    sides = {}
    if stated:
        volume = stated[0].volume
        calibration = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
        sides = {letter: side for letter, side, is_known in calibration if is_known}
    description = file.text_info.get("description", "")
    parts = re.split(r"Plane #\d+:", description)[1:] or [description]
    parts = parts if len(parts) == len(stated) else [""] * len(stated)
    text = "\n".join(f"{key}: {value}" for key, value in file.text_info.items())
    is_sim = any({"SIM", "VCS"} & set(each.microscope.modalityFlags) for each in stated)
    return microscope.described(
        found,
        "the ND2's metadata",
        sides,
        text,
        optics=list(map(_optics, stated, parts)),
        colours=[acquisition.hexadecimal(each.channel.color[:3]) for each in stated],
        interval=_interval(file.experiment),
        times=times,
        bits=file.attributes.bitsPerComponentSignificant,
        deconvolved=is_sim or acquisition.titled_deconvolved(text),
    )


def read(path: Path, page: Page) -> Observation:
    file: Any
    with path.open("rb") as raw:
        raw.seek(max(path.stat().st_size - _TAIL, 0))
        if b"ND2 CHUNK MAP SIGNATURE" not in raw.read():
            raise DeblurError(
                "the ND2 lacks its table of frames; it is truncated or was not closed"
            )
    with nd2.ND2File(path, validate_frames=True) as file:
        sizes = dict(file.sizes)
        check_claim(tuple(sizes.values()), path, loaded=False)
        position, notes = pages.choose(page, [""] * sizes.pop("P", 1))
        if not set(sizes) <= set("TCZYXS"):
            raise DeblurError(f"its axes ({''.join(sizes)}) are more than T, C, Z, Y, X and colour")
        loops = "".join(letter for letter in sizes if letter in "TZ")
        frames = _frames(file, loops, position)

        def read_frame(index: Shape) -> Array:
            frame = file.read_frame(frames[index])
            return frame[..., ::-1] if sizes.get("S") == 3 else frame  # colours are stored as BGR

        found = microscope.assembled(sizes, file.dtype, frames, read_frame).noting(*notes)
        return _described(found, file, _times(file, loops, frames))
