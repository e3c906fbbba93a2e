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


def dng(path, light=COLOUR, filters="RGGB", orientation=1):
    """With black at 512, white at 15,000, and a sensor half as keen on red as on green."""
    values = np.rint(512 + light * (0.5, 1, 0.8) * (15000 - 512)).astype(np.uint16)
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
    ]
    if filters:
        side = round(len(filters) ** 0.5)
        cell = np.reshape(["RGB".index(name) for name in filters], (side, side))
        rows, columns = np.indices(values.shape[:2])
        values = values[rows, columns, cell[rows % side, columns % side]]
        tags += [(33421, "H", 2, (side, side)), (33422, "B", side**2, cell.ravel().tolist())]
    kind = "cfa" if filters else "linear_raw"
    tifffile.imwrite(path, values, photometric=kind, extratags=tags, metadata=None)
    return values


def write_czi(path, scenes=1):
    with czi.create_czi(str(path), exist_ok=True) as file:
        for at, channel, depth in np.ndindex(scenes, *STACK.shape[:2]):
            plane = STACK[channel, depth] + np.uint16(at)
            file.write(plane, (100 * at, 0), {"C": channel, "Z": depth}, scene=at)
        file.write_metadata(
            channel_names={0: "a", 1: "b"}, scale_x=1e-7, scale_y=1e-7, scale_z=3e-7
        )


def lif(path):
    """One confocal stack, whose two channels were scanned one after the other."""
    channels, depth, rows, columns = STACK.shape
    plane = 2 * rows * columns
    sizes = [(columns, 1e-7, 2), (rows, 1e-7, 2 * columns), (depth, 3e-7, plane)]
    dimensions = "".join(
        f'<DimensionDescription DimID="{at}" NumberOfElements="{n}" Origin="0" '
        f'Length="{(n - 1) * side}" Unit="m" BytesInc="{step}" BitInc="0"/>'
        for at, (n, side, step) in enumerate(sizes, 1)
    )
    described = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="12" Min="0" Max="4095" '
        f'NameOfMeasuredQuantity="" Unit="" LUTName="Gray" IsLUTInverted="0" '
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
        '<Element Name="cells" UniqueID="1"><Data><Image><ImageDescription>'
        f"<Channels>{described}</Channels><Dimensions>{dimensions}</Dimensions></ImageDescription>"
        '<Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition NumericalAperture="1.4" '
        f'Immersion="OIL" PinholeAiry="0.9"/><LDM_Block_Sequential_List>{scans}'
        "</LDM_Block_Sequential_List></Attachment></Image></Data>"
        f'<Memory Size="{STACK.nbytes}" MemoryBlockID="M"/></Element>'
        "</Children></Element></LMSDataContainerHeader>"
    )
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, STACK.nbytes, 0x2A, 1) + "M".encode("utf-16-le")
    Path(path).write_bytes(header + block + STACK.tobytes())


def deltavision(path, order="<"):
    header = bytearray(1024)
    struct.pack_into(f"{order}4i", header, 0, 14, 12, 6, 6)
    struct.pack_into(f"{order}3f", header, 40, 0.125, 0.125, 0.25)
    struct.pack_into(f"{order}h", header, 96, -16224)
    struct.pack_into(f"{order}h", header, 162, 10003)
    struct.pack_into(f"{order}2h", header, 180, 1, 0)
    struct.pack_into(f"{order}3h", header, 196, 2, 525, 632)
    Path(path).write_bytes(header + STACK.astype(f"{order}u2").tobytes())


def mrc(path):
    mrcfile.write(path, STACK[0].astype(np.float32), overwrite=True, voxel_size=(2, 3, 5))


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.attrs["sample"] = "A7"
        file["small"] = STACK[0, 0]
        dataset = file.create_dataset("t0/cells", data=STACK, compression="gzip")
        dataset.attrs.update(element_size_um=[0.3, 0.1, 0.1], axes="czyx", dye="DAPI")


def exr(path, **header):
    channels = {"RGB": COLOUR.astype(np.float16), "Z": COLOUR[..., 0].astype(np.float32)}
    OpenEXR.File({"compression": OpenEXR.ZIP_COMPRESSION, **header}, channels).write(str(path))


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
    ".heic": heic,
    ".exr": exr,
    ".dng": dng,
    ".h5": hdf5,
    ".czi": write_czi,
    ".lif": lif,
    ".dv": deltavision,
    ".mrc": mrc,
    # Last, since its threads make the isolated readers start a new interpreter for each file.
    ".zarr": lambda path: zarr.create_array(path, data=STACK),
}
