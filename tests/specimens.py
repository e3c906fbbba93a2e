"""Small files of each format, written by hand or by a library that deblur does not write with."""

import struct
import zlib
from pathlib import Path

import h5py
import imagecodecs
import mrcfile
import numpy as np
import OpenEXR
import pillow_heif
import tifffile
import zarr
from astropy.io import fits
from PIL import Image
from pylibCZIrw import czi
from support import bytes_of, scene

COLOUR = scene((40, 48), 3)
BYTES = bytes_of(COLOUR)
DEEP = np.rint(COLOUR * 65535).astype(np.uint16)
TWELVE_BITS = np.rint(COLOUR * 4095).astype(np.uint16)
STACK = np.random.default_rng(0).integers(0, 4000, (2, 3, 12, 14), np.uint16)  # CZYX
# XYZ to the sensor's colours, as DNG states it. This sensor sees linear sRGB.
_SENSOR = 3.2406, -1.5372, -0.4986, -0.9689, 1.8758, 0.0415, 0.0557, -0.204, 1.057


def png(path, pixels, **chunks):
    data = imagecodecs.png_encode(np.ascontiguousarray(pixels))
    added = b"".join(
        len(body).to_bytes(4) + name.encode() + body + zlib.crc32(name.encode() + body).to_bytes(4)
        for name, body in chunks.items()
    )
    Path(path).write_bytes(data[:33] + added + data[33:])


def bayer(colours, pattern="RGGB"):
    samples = np.empty(colours.shape[:2], colours.dtype)
    for at, name in enumerate(pattern):
        samples[at // 2 :: 2, at % 2 :: 2] = colours[at // 2 :: 2, at % 2 :: 2, "RGB".index(name)]
    return samples


def dng(path, light=COLOUR, filters="RGGB", orientation=1, more=(), floats=False, **options):
    """With black at 512, white at 15,000, and a sensor half as keen on red as on green."""
    values = 512 + light * (0.5, 1, 0.8) * (15000 - 512)
    values = values.astype(np.float32) if floats else np.rint(values).astype(np.uint16)
    matrix = [part for value in _SENSOR for part in (round(value * 10000), 10000)]
    tags = [
        (50706, "B", 4, (1, 4, 0, 0)),
        (271, "s", 0, "Maker"),
        (272, "s", 0, "Camera"),
        (274, "H", 1, orientation),
        (50714, "H", 1, 512),
        (50717, "H", 1, 15000),
        (50721, "2i", 9, matrix),
        (50728, "2I", 3, (5, 10, 10, 10, 8, 10)),
        (50778, "H", 1, 21),
        *more,
    ]
    if filters:
        side = round(len(filters) ** 0.5)
        cell = np.reshape(["RGB".index(name) for name in filters], (side, side))
        rows, columns = np.indices(values.shape[:2])
        values = values[rows, columns, cell[rows % side, columns % side]]
        tags += [(33421, "H", 2, (side, side)), (33422, "B", side**2, cell.ravel().tolist())]
    kind = "cfa" if filters else "linear_raw"
    tifffile.imwrite(path, values, photometric=kind, extratags=tags, metadata=None, **options)
    return values


def write_czi(path, scenes=1):
    with czi.create_czi(str(path), exist_ok=True) as file:
        for at, channel, depth in np.ndindex(scenes, *STACK.shape[:2]):
            plane = STACK[channel, depth] + np.uint16(at)
            file.write(plane, (100 * at, 0), {"C": channel, "Z": depth}, scene=at)
        file.write_metadata(
            channel_names={0: "a", 1: "b"}, scale_x=1e-7, scale_y=1e-7, scale_z=3e-7
        )


def lif(path, name="cells", more="", pixels=STACK, stamps=0, **settings):
    """One confocal stack, whose two channels were scanned one after the other.

    `more` describes further dimensions, and `settings` are those of the microscope.
    """
    channels, depth, rows, columns = STACK.shape
    plane = 2 * rows * columns
    sizes = [(columns, 1e-7, 2), (rows, 1e-7, 2 * columns), (depth, 3e-7, plane)]
    dimensions = "".join(
        f'<DimensionDescription DimID="{at}" NumberOfElements="{n}" Origin="0" '
        f'Length="{(n - 1) * side}" Unit="m" BytesInc="{step}" BitInc="0"/>'
        for at, (n, side, step) in enumerate(sizes, 1)
    )
    tables = "Green", "Magenta"
    stated = " ".join(f'{key}="{value}"' for key, value in settings.items())
    described = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="12" Min="0" Max="4095" '
        f'NameOfMeasuredQuantity="" Unit="" LUTName="{tables[at]}" IsLUTInverted="0" '
        f'BytesInc="{at * depth * plane}" BitInc="0"/>'
        for at in range(channels)
    )
    scans = "".join(
        f'<ATLConfocalSettingDefinition><MultiBand Channel="1" LeftWorld="{line + 12}" '
        f'RightWorld="{line + 52}"/><Detector Channel="1" IsActive="1" Name="{line}"/>'
        f'<LaserLineSetting LaserLine="{line}" IntensityDev="2"/></ATLConfocalSettingDefinition>'
        for line in (488, 561)
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="all"><Children>'
        f'<Element Name="{name}" UniqueID="1"><Data><Image><ImageDescription>'
        f"<Channels>{described}</Channels><Dimensions>{dimensions}{more}</Dimensions>"
        f"</ImageDescription><TimeStampList>{'1d7111503e5a6f0 ' * stamps}</TimeStampList>"
        '<Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition NumericalAperture="1.4" '
        f'Immersion="OIL" PinholeAiry="0.9" {stated}/><LDM_Block_Sequential_List>{scans}'
        "</LDM_Block_Sequential_List></Attachment></Image></Data>"
        f'<Memory Size="{pixels.nbytes}" MemoryBlockID="M"/></Element>'
        "</Children></Element></LMSDataContainerHeader>"
    )
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, pixels.nbytes, 0x2A, 1) + "M".encode("utf-16-le")
    Path(path).write_bytes(header + block + pixels.tobytes())


def deltavision(path, order="<", pixels=STACK, times=1, panels=0, sequence=0, waves=(525, 632)):
    """The sections in the order of `pixels`, and taken one every 1.5 seconds."""
    sections = pixels.reshape(-1, 12, 14)
    extended = np.zeros((len(sections), 8 + 32), f"{order}f4")
    extended[:, 9] = 1.5 * np.arange(len(sections))
    header = bytearray(1024)
    struct.pack_into(f"{order}4i", header, 0, 14, 12, len(sections), 6)
    struct.pack_into(f"{order}3f", header, 40, 0.125, 0.125, 0.25)
    struct.pack_into(f"{order}ih", header, 92, extended.nbytes, -16224)
    struct.pack_into(f"{order}2h", header, 128, 8, 32)
    struct.pack_into(f"{order}2h", header, 160, 100 * bool(panels), 10003)
    struct.pack_into(f"{order}2h", header, 180, times, sequence)
    struct.pack_into(f"{order}3h", header, 196, 2, *waves)
    struct.pack_into(f"{order}i", header, 880, panels)
    stored = sections[:, ::-1].astype(f"{order}u2")
    Path(path).write_bytes(header + extended.tobytes() + stored.tobytes())


def _nikon_entry(name, value):
    """One item of the typed tree in which an ND2 keeps its metadata."""
    label = f"{name}\0".encode("utf-16-le")
    kind = {int: 3, float: 6, str: 8, dict: 11}[type(value)]
    head = bytes([kind, len(label) // 2]) + label
    if isinstance(value, dict):
        children = b"".join(map(_nikon_entry, value, value.values()))
        length = len(head) + 12 + len(children)
        return head + struct.pack("<IQ", len(value), length) + children + b"\0" * 8 * len(value)
    if isinstance(value, str):
        return head + f"{value}\0".encode("utf-16-le")
    return head + struct.pack("<d" if kind == 6 else "<I", value)


def nd2(path, frames=STACK[0], times=3, depth=0, plane=None, description="", **picture):
    """One channel. `frames` are those that were recorded of `times` stacks of `depth` planes."""
    rows, columns = frames.shape[1:3]
    samples = frames[0, 0, 0].size
    bits = 8 * frames.itemsize
    loop = {"eType": 1, "uLoopPars": {"uiCount": times, "dStart": 0.0, "dDuration": 0.0}}
    loop["uLoopPars"]["dPeriod"] = 250.0
    if depth:
        steps = {"uiCount": depth, "dZStep": 0.5, "dZLow": 0.0, "dZHigh": 0.5 * (depth - 1)}
        steps |= {"dZHome": 0.0, "iType": 2, "bZInverted": 0}
        loop |= {"uiNextLevelCount": 1, "ppNextLevelEx": {"i0": {"eType": 4, "uLoopPars": steps}}}
    channel = {"sDescription": "GFP", "uiCompCount": samples, "uiColor": 0x0080FF}
    channel |= {"uiModalityMask": 0x101, "pFilterPath": {"m_sDescr": ""}, **(plane or {})}
    spectrum = {"pPoint": {"Point0": {"eType": 1, "dWavelength": 500.0, "dTValue": 1.0}}}
    channel["pFluorescentProbe"] = {"m_EmissionSpectrum": spectrum}
    trees = {
        "ImageAttributesLV": {
            "SLxImageAttributes": {
                **{"uiWidth": columns, "uiHeight": rows, "uiWidthBytes": frames[0, 0].nbytes},
                **{"uiComp": samples, "uiVirtualComponents": samples, "eCompression": 2},
                **{"uiBpcInMemory": bits, "uiBpcSignificant": bits, "ePixelType": 1},
                **{"uiTileWidth": columns, "uiTileHeight": rows, "uiSequenceCount": len(frames)},
            }
        },
        "ImageMetadataLV": {"SLxExperiment": loop},
        "ImageMetadataSeqLV|0": {
            "SLxPictureMetadata": {
                **{"dCalibration": 0.2, "bCalibrated": 1, "dObjectiveNA": 1.0, **picture},
                "sPicturePlanes": {"uiCount": 1, "sPlaneNew": {"a0": channel}},
            }
        },
        "ImageTextInfoLV": {"SLxImageTextInfo": {"TextInfoItem_5": description}},
    }
    bodies = {name: _nikon_entry(*tree.popitem()) for name, tree in trees.items()}
    for at, frame in enumerate(frames):
        bodies[f"ImageDataSeq|{at}"] = struct.pack("<d", 250.0 * at) + frame.tobytes()
    with Path(path).open("wb") as file:

        def append(name, body):
            start = file.tell()
            file.write(struct.pack("<IIQ", 0xABECEDA, len(name), len(body)) + name + body)
            return struct.pack("<QQ", start, len(body))

        append(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0" + bytes(58))
        listing = b""
        for name, body in bodies.items():
            key = f"{name}!".encode()
            listing += key + append(key + bytes(4072 - len(key)), body)
        end = b"ND2 CHUNK MAP SIGNATURE 0000001!" + file.tell().to_bytes(8, "little")
        append(b"ND2 FILEMAP SIGNATURE NAME 0001!", listing + end)


def lsm(path, frames=STACK[0], times=3):
    """A time series of one channel, with a thumbnail after each frame."""
    record = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    stated = {"MagicNumber": 0x400494C, "StructureSize": record.nbytes, "ScanType": 6}
    stated |= {f"Dimension{axis}": 1 for axis in ("Z", "Channels", "P", "M")}
    stated |= {"DimensionTime": times, "DimensionY": 12, "DimensionX": 14, "TimeIntervall": 2.5}
    for key, value in stated.items():
        record[key] = value
    tags = [(34412, "B", record.nbytes, record.tobytes(), True)]
    with tifffile.TiffWriter(path) as file:
        for at, frame in enumerate(frames):
            file.write(frame, metadata=None, extratags=tags * (at == 0))
            file.write(BYTES[:4, :4], subfiletype=1, metadata=None)


def mrc(path):
    mrcfile.write(path, STACK[0, :, ::-1].astype(np.float32), overwrite=True, voxel_size=(2, 3, 5))


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.attrs["sample"] = "A7"
        file["small"] = STACK[0, 0]
        dataset = file.create_dataset("t0/cells", data=STACK, compression="gzip")
        dataset.attrs.update(element_size_um=[0.3, 0.1, 0.1], axes="czyx", dye="DAPI")


def exr(path, **header):
    channels = {"RGB": COLOUR.astype(np.float16), "Z": COLOUR[..., 0].astype(np.float32)}
    OpenEXR.File({"compression": OpenEXR.ZIP_COMPRESSION, **header}, channels).write(str(path))


def xisf(path, pixels=DEEP, children="", storage="Planar", order="little"):
    """By hand, with rows x columns x channels `pixels`."""
    rows, columns, channels = pixels.shape
    stored = pixels.astype(pixels.dtype.newbyteorder(order))
    block = (stored.transpose(2, 0, 1) if storage == "Planar" else stored).tobytes()
    sample = pixels.dtype.name.title().replace("Uint", "UInt")
    header = f"""<xisf version="1.0" xmlns="http://www.pixinsight.com/xisf">
        <Image geometry="{columns}:{rows}:{channels}" sampleFormat="{sample}" byteOrder="{order}"
        colorSpace="{"Gray" if channels == 1 else "RGB"}" pixelStorage="{storage}"
        location="attachment:2048:{len(block)}">{children}</Image><Metadata/></xisf>""".encode()
    start = b"XISF0100" + len(header).to_bytes(8, "little") + header
    Path(path).write_bytes(start.ljust(2048, b"\0") + block)


def heic(path, **options):
    pillow_heif.from_pillow(Image.fromarray(BYTES)).save(path, quality=-1, chroma=444, **options)


def _fits(path):
    planes = [fits.CompImageHDU(STACK[0, 0], name="SCI"), fits.ImageHDU(STACK[0, 1], name="ERR")]
    fits.HDUList([fits.PrimaryHDU(), *planes]).writeto(path)


def _by_pillow(path):
    Image.fromarray(BYTES).save(path)


def _frames(path):
    Image.fromarray(BYTES).save(path, save_all=True, append_images=[Image.fromarray(~BYTES)])


def _bytes(content):
    return lambda path: Path(path).write_bytes(content)


WRITERS = {
    **dict.fromkeys([".png", ".jpg", ".webp", ".bmp", ".avif", ".ppm"], _by_pillow),
    **dict.fromkeys([".gif", ".mpo", ".apng"], _frames),
    ".tif": lambda path: tifffile.imwrite(path, DEEP, compression="lzw"),
    ".ome.tif": lambda path: tifffile.imwrite(path, STACK, photometric="minisblack"),
    ".npy": lambda path: np.save(path, STACK),
    ".jxl": _bytes(imagecodecs.jpegxl_encode(BYTES, effort=1)),
    ".pfm": _bytes(b"PF\n48 40\n-1\n" + COLOUR.astype("<f4").tobytes()),
    ".fits": _fits,
    ".xisf": xisf,
    ".heic": heic,
    ".exr": exr,
    ".dng": dng,
    ".h5": hdf5,
    ".czi": write_czi,
    ".lif": lif,
    ".nd2": nd2,
    ".lsm": lsm,
    ".dv": deltavision,
    ".mrc": mrc,
    # Last, since its threads make the isolated readers start a new interpreter for each file.
    ".zarr": lambda path: zarr.create_array(path, data=STACK),
}
