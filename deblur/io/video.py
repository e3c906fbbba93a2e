"""The frames of a video: SER, and through PyAV AVI, MP4, MOV and Matroska."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from deblur.arrays import Array
from deblur.errors import DeblurError, import_extra
from deblur.image import mosaic, transfer
from deblur.image.colour import ToneCurve
from deblur.image.observation import Observation, check_size, interleaved_axes
from deblur.io import formats
from deblur.io.images import decoding

_SER = b"LUCAM-RECORDER"
_CONTAINERS = rb"RIFF....AVI |\x1aE\xdf\xa3|\0...(ftyp|moov|mdat|wide)"
_SER_HEADER = struct.Struct("<18x6i136x")
_SER_MOSAICS = {8: "RGGB", 9: "GRBG", 10: "GBRG", 11: "BGGR"}
_SER_GREY, _SER_RGB, _SER_BGR = 0, 100, 101


def _picture(pixels: Array, name: str, curve: ToneCurve | None = None) -> Observation:
    axes = interleaved_axes(pixels.shape)
    return Observation(pixels, axes, tone_curve=curve, row_order="top-down", file_format=name)


class Ser:
    """The uncompressed video of a planetary camera. It has `count` frames, by its header."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with decoding("SER"), path.open("rb") as file:
            header = _SER_HEADER.unpack(file.read(_SER_HEADER.size))
        self._colour, big_endian, width, height, self._bits, stated = header
        if self._colour not in (_SER_GREY, _SER_RGB, _SER_BGR, *_SER_MOSAICS):
            raise DeblurError(f"deblur does not read SER's colour type {self._colour}")
        if min(width, height) < 1 or not 0 < self._bits <= 16:
            raise DeblurError("this SER file's header is damaged")
        self._shape = (height, width, 3) if self._colour >= _SER_RGB else (height, width)
        check_size(self._shape)
        # The specification names this flag LittleEndian, but programs set it for the opposite.
        self._dtype = np.dtype("u1" if self._bits <= 8 else ">u2" if big_endian else "<u2")
        self._size = int(np.prod(self._shape)) * self._dtype.itemsize
        present = (path.stat().st_size - _SER_HEADER.size) // self._size
        # A capture that was cut off never wrote its count. One frame too many reports a short file.
        self.count = min(stated, present + 1) if stated > 0 else present

    def read(self, at: int) -> Observation:
        """Return one frame. A Bayer mosaic comes back in colour."""
        with self._path.open("rb") as file:
            file.seek(_SER_HEADER.size + at * self._size)
            data = file.read(self._size)
        if len(data) < self._size:
            raise DeblurError("the file is truncated here")
        pixels = np.frombuffer(data, self._dtype).reshape(self._shape)
        pixels = pixels.astype(self._dtype.newbyteorder("="))
        if pattern := _SER_MOSAICS.get(self._colour):
            pixels = mosaic.interpolate(pixels, pattern)
        return _picture(pixels[..., ::-1] if self._colour == _SER_BGR else pixels, "SER")


class Video:
    """A compressed video of `count` frames. It is decoded forwards, so it is best read in order."""

    def __init__(self, path: Path) -> None:
        self._av = import_extra("av", "video")
        self._path = path
        with decoding("video"), path.open("rb") as file, self._av.open(file) as container:
            if not container.streams.video:
                raise DeblurError("it holds no video")
            stream = container.streams.video[0]
            check_size((stream.codec_context.height, stream.codec_context.width, 3))
            packets = container.demux(stream)
            self.count = sum(1 for each in packets if each.size and not each.is_discard)
        self._frames = self._decoded()
        self._at = -1
        self._frame: Any = None

    def _decoded(self) -> Iterator[Any]:
        """Yield each frame, or None for one that is damaged."""
        with self._path.open("rb") as file, self._av.open(file) as container:
            for packet in container.demux(container.streams.video[0]):
                try:
                    yield from packet.decode()
                except self._av.FFmpegError:
                    yield None

    def read(self, at: int) -> Observation:
        """Return one frame, upright, in 8 bits or in 16."""
        if at < self._at:
            self._frames, self._at = self._decoded(), -1
        with decoding("video"):
            while self._at < at:
                self._frame, self._at = None, self._at + 1
                self._frame = next(self._frames, None)
            frame = self._frame
            if frame is None or frame.is_corrupt:
                raise DeblurError("the video is damaged or truncated here")
            stored = frame.format
            is_deep = stored.components[0].bits > 8
            is_grey = len(stored.components) == 1 and not (stored.has_palette or stored.is_bayer)
            kind = ("gray", "gray16le")[is_deep] if is_grey else ("rgb24", "rgb48le")[is_deep]
            pixels = np.rot90(frame.to_ndarray(format=kind), round(frame.rotation / 90))
            return _picture(pixels, "video", transfer.of_code(frame.color_trc))


def opened(path: Path) -> Ser | Video | None:
    """Return the video at `path`, or None if it is no video."""
    if formats.of_content(path):
        return None  # HEIC, AVIF and Canon's raw files begin as MP4 does
    start = formats.head(path)
    if start.startswith(_SER):
        return Ser(path)
    return Video(path) if re.match(_CONTAINERS, start, re.DOTALL) else None
