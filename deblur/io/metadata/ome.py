"""The OME-XML that describes a microscope's TIFF (schema 2016-06)."""

import re
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from deblur.errors import DeblurError
from deblur.image.observation import Observation
from deblur.image.optics import (
    Optics,
    Technique,
    airy_diameter,
    immersion_index,
    number,
    with_pinhole,
)
from deblur.io.metadata import acquisition, quantities

_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_TYPES = {"float32": "float", "float64": "double"}
DTYPES = "int8", "int16", "int32", "uint8", "uint16", "uint32", *_TYPES
_ACQUISITION_MODES: dict[Technique, str] = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "spinning-disc": "SpinningDiskConfocal",
    "two-photon": "MultiPhotonMicroscopy",
    "light-sheet": "SPIM",
    "sted": "STED",
    "transmitted": "BrightField",
}
# A swept field, like a disc, scans many apertures at once in front of a camera.
_MODALITIES: dict[str | None, Technique] = {
    **{mode: name for name, mode in _ACQUISITION_MODES.items()},
    **dict.fromkeys(["SweptFieldConfocal", "SlitScanConfocal"], "spinning-disc"),
    **dict.fromkeys(["LaserScanningConfocal", "LaserScanningMicroscopy"], "confocal"),
    "LatticeLightsheet": "light-sheet",
}
_TRANSMITTED = (
    *("Transmitted", "Brightfield", "Phase", "DIC", "HoffmanModulation", "Darkfield"),
    *("ObliqueIllumination", "PolarizedLight"),
)
_CREATOR = "deblur"
_PIXEL_DATA = "TiffData", "BinData", "MetadataOnly"
_BEFORE_DESCRIPTION = "AcquisitionDate", "ExperimenterRef"
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def parse(xml: str) -> Element:
    """The tree, with the root's namespace taken off the tags and kept as its `xmlns`."""
    root = ElementTree.fromstring(xml)
    namespace = root.tag[: root.tag.find("}") + 1]
    for element in root.iter():
        element.tag = element.tag.removeprefix(namespace)
    root.set("xmlns", namespace[1:-1] or _NAMESPACE)
    return root


def modality(mode: str | None, *illumination: str | None) -> Technique | None:
    """From an AcquisitionMode, an IlluminationType and a ContrastMethod, which CZI shares."""
    if set(illumination) & set(_TRANSMITTED):
        return "transmitted"
    return _MODALITIES.get(mode)


def is_sheared(shear: str | None) -> bool | None:
    """From a CZI's ZAxisShear, which is "None" or else such as "Skew60". Only a shear is stated."""
    return True if shear and shear != "None" else None


def of_series(xml: str, series: int) -> str:
    """The description without the file's other images."""
    root = parse(xml)
    images = root.findall("Image")
    if len(images) > 1:
        # A plate's wells would point to the images that are gone.
        for element in images + root.findall("Plate") + root.findall("Screen"):
            if element not in images[series : series + 1]:
                root.remove(element)
    return ElementTree.tostring(root, "unicode")


def _quantity(element: Element, name: str, unit: str) -> tuple[float | None, str]:
    """An attribute's value and its unit; `unit` is the schema's default for it."""
    return number(element.get(name)), element.get(f"{name}Unit", unit)


def _length(element: Element, name: str, unit: str) -> float | None:
    """An attribute in micrometres."""
    value, unit = _quantity(element, name, unit)
    factor = quantities.micrometres(unit)
    return value * factor if value and factor else None


def _optics(root: Element, image: Element) -> list[Optics]:
    """One for each channel."""
    found = image.find("ObjectiveSettings")
    settings = {} if found is None else found.attrib
    objectives = root.findall("Instrument/Objective")
    named = (each.attrib for each in objectives if each.get("ID") == settings.get("ID"))
    objective = next(named, objectives[0].attrib if len(objectives) == 1 else {})
    medium = objective.get("Immersion") or settings.get("Medium")
    magnification = number(objective.get("CalibratedMagnification"))
    magnification = magnification or number(objective.get("NominalMagnification"))
    if root.get("Creator") == _CREATOR:
        magnification = 1  # our pinholes are projected into the sample, however large
    each_channel = []
    for channel in image.findall("Pixels/Channel"):
        emission = _length(channel, "EmissionWavelength", "nm")
        excitation = _length(channel, "ExcitationWavelength", "nm")
        stated = map(channel.get, ("AcquisitionMode", "IlluminationType", "ContrastMethod"))
        optics = Optics(
            name=channel.get("Name"),
            modality=modality(*stated),
            na=number(objective.get("LensNA")),
            immersion_index=number(settings.get("RefractiveIndex")) or immersion_index(medium),
            emission=emission and round(emission * 1000, 6),
            excitation=excitation and round(excitation * 1000, 6),
        )
        diameter = _length(channel, "PinholeSize", "um")
        each_channel.append(with_pinhole(optics, diameter, magnification))
    return each_channel


def _colour(channel: Element) -> str | None:
    """OME packs red, green, blue and alpha into a signed integer."""
    packed = channel.get("Color", "")
    return f"{int(packed) % 2**32:08X}"[:6] if re.fullmatch(r"-?\d+", packed) else None


def _times(pixels: Element) -> list[float]:
    """When the first plane of each time point was taken, in seconds."""
    stamps = {
        int(plane.get("TheT", 0)): quantities.seconds(*_quantity(plane, "DeltaT", "s"))
        for plane in pixels.findall("Plane[@DeltaT][@TheZ='0'][@TheC='0']")
    }
    return [stamps[at] or 0 for at in sorted(stamps)]


def _is_deconvolved(root: Element, image: Element) -> bool:
    """By its own words, or by the instrument's record that Bio-Formats copied into it."""
    record = "\n".join(
        f"{each.findtext('{*}Key')} = {each.findtext('{*}Value')}"
        for each in root.iterfind(".//{*}OriginalMetadata")
    )
    is_sim = image.find("Pixels/Channel[@AcquisitionMode='StructuredIllumination']") is not None
    has_phases = root.find(".//{*}Modulo/*[@Type='phase']") is not None
    titles = image.get("Name"), image.findtext("Description"), root.get("Creator")
    return (
        acquisition.titled_deconvolved(*titles)
        or acquisition.recorded_deconvolved(record)
        or (is_sim and not has_phases)
    )


def described(observation: Observation) -> Observation:
    """With the voxel, the channels, the times and the depth that its OME-XML gives."""
    root = parse(observation.metadata.ome or "<OME/>")
    image = root.find("Image")
    pixels = root.find("Image/Pixels")
    if image is None or pixels is None:
        return observation
    sides = {axis: _quantity(pixels, f"PhysicalSize{axis}", "um") for axis in "ZYX"}
    return acquisition.described(
        quantities.with_voxel(observation, sides, "OME-XML"),
        "OME-XML",
        optics=_optics(root, image),
        colours=[_colour(each) for each in pixels.findall("Channel")],
        interval=quantities.seconds(*_quantity(pixels, "TimeIncrement", "s")),
        times=_times(pixels),
        bits=number(pixels.get("SignificantBits")),
        deconvolved=_is_deconvolved(root, image),
    )


def _add(parent: Element, tag: str, **attributes: Any) -> Element:
    stated = {name: str(value) for name, value in attributes.items() if value is not None}
    return SubElement(parent, tag, stated)


def _from_scratch(observation: Observation) -> Element:
    """A description from the observation's own fields, as yet without sizes and planes."""
    root = Element("OME", xmlns=_NAMESPACE, Creator=_CREATOR)
    sizes = observation.sizes
    count = sizes.get("C", 1)
    stated = observation.optics if len(observation.optics) == count else (Optics(),) * count
    colours = observation.channel_colours
    lens = stated[0]
    has_lens = lens.na or lens.immersion_index
    if has_lens:
        instrument = _add(root, "Instrument", ID="Instrument:0")
        _add(instrument, "Objective", ID="Objective:0", LensNA=lens.na)
    image = _add(root, "Image", ID="Image:0")
    if observation.deconvolved:
        _add(image, "Description").text = "Deconvolved before deblur read it"
    if has_lens:
        _add(image, "InstrumentRef", ID="Instrument:0")
        _add(image, "ObjectiveSettings", ID="Objective:0", RefractiveIndex=lens.immersion_index)
    sides = {f"PhysicalSize{axis}": side for axis, side in quantities.sides_of(observation).items()}
    pixels = _add(image, "Pixels", ID="Pixels:0", TimeIncrement=observation.interval, **sides)
    for at, optics in enumerate(stated):
        unit = airy_diameter(optics)
        colour = colours[at] if len(colours) == count else None
        _add(
            pixels,
            "Channel",
            ID=f"Channel:0:{at}",
            Name=optics.name,
            SamplesPerPixel=sizes.get("S", sizes.get("A", 1)),
            Color=colour and int.from_bytes(bytes.fromhex(f"{colour}FF"), signed=True),
            AcquisitionMode=optics.modality and _ACQUISITION_MODES[optics.modality],
            EmissionWavelength=optics.emission,
            ExcitationWavelength=optics.excitation,
            # As projected into the sample, since the magnification before it is not known.
            PinholeSize=unit and optics.pinhole and unit * optics.pinhole,
        )
    if len(observation.times) == sizes.get("T"):
        for at, time in enumerate(observation.times):
            _add(pixels, "Plane", TheZ=0, TheT=at, TheC=0, DeltaT=time)
    metadata = observation.metadata
    if text := metadata.instrument or (metadata.imagej or {}).get("Info"):
        _add(image, "AnnotationRef", ID="Annotation:0")
        annotations = _add(root, "StructuredAnnotations")
        annotation = _add(annotations, "CommentAnnotation", ID="Annotation:0")
        _add(annotation, "Value").text = text
    return root


def _extents(observation: Observation) -> dict[str, int]:
    """OME counts a pixel's colours among the channels."""
    sizes = observation.sizes
    extents = {axis: sizes.get(axis, 1) for axis in "XYZCT"}
    return extents | {"C": extents["C"] * sizes.get("S", sizes.get("A", 1))}


def _own_description(observation: Observation) -> Element | None:
    """The input's description, if its planes are still these."""
    root = parse(observation.metadata.ome or "<OME/>")
    pixels = root.find("Image/Pixels")
    extents = _extents(observation)
    if pixels is None or any(pixels.get(f"Size{axis}") != str(extents[axis]) for axis in "ZCT"):
        return None
    return root


def _append_description(image: Element, lines: list[str]) -> None:
    description = image.find("Description")
    if description is None:
        description = Element("Description")
        image.insert(sum(child.tag in _BEFORE_DESCRIPTION for child in image), description)
    description.text = "\n".join(filter(None, [description.text, *lines]))


def updated(observation: Observation) -> tuple[bytes, list[str]]:
    """The description of these pixels in one file, and the labels of what it lost.

    The axes must end in YX, with any colours just before or after them.
    """
    dtype = observation.pixels.dtype
    if dtype.name not in DTYPES:
        raise DeblurError(f"OME-TIFF cannot hold {dtype}; give --dtype float32")
    metadata = observation.metadata
    root = _own_description(observation)
    lost = ["the OME metadata of other axes"] if root is None and metadata.ome else []
    root = _from_scratch(observation) if root is None else root
    image = root.findall("Image")[0]
    pixels = image.findall("Pixels")[0]
    planes = [axis for axis in reversed(observation.axes) if axis in "ZCT"]
    pixels.attrib |= {f"Size{axis}": str(size) for axis, size in _extents(observation).items()}
    pixels.attrib |= {
        "DimensionOrder": "".join(dict.fromkeys(["X", "Y", *planes, *"ZCT"])),
        "Type": _TYPES.get(dtype.name, dtype.name),
        "BigEndian": "false",
        "Interleaved": str(observation.axes[-1] in "SA").lower(),
        "SignificantBits": str(8 * dtype.itemsize),
    }
    pixels[:] = [child for child in pixels if child.tag not in _PIXEL_DATA]
    # An empty TiffData means every page of this file, in order.
    pixels.insert(len(pixels.findall("Channel")), Element("TiffData"))
    root.attrib.pop("UUID", None)
    if any(observation.origin) and root.findall("ROI"):
        lost.append("the regions of interest, which the crop moved")
        for parent, tag in ((root, "ROI"), (image, "ROIRef")):
            parent[:] = [child for child in parent if child.tag != tag]
    if lines := list(filter(None, [metadata.comment, *observation.history])):
        _append_description(image, lines)
    xml = _NOT_XML.sub("\ufffd", ElementTree.tostring(root, "unicode"))
    declaration = b'<?xml version="1.0" encoding="UTF-8"?>'
    return declaration + xml.encode("ascii", "xmlcharrefreplace"), lost
