import struct

import av
import numpy as np
import pytest
from support import bytes_of, scene

from deblur import DeblurError
from deblur.io import video

FRAMES = [bytes_of(scene((48, 64), 3, seed)) for seed in range(5)]


def ser(path, frames, colour=0, bits=8, big=False, count=None):
    height, width = frames[0].shape[:2]
    stated = len(frames) if count is None else count
    header = b"LUCAM-RECORDER" + struct.pack("<7i", 0, colour, big, width, height, bits, stated)
    kind = "u1" if bits <= 8 else ">u2" if big else "<u2"
    path.write_bytes(header.ljust(178, b"\0") + np.array(frames, kind).tobytes())
    return path


def film(path, codec, layout, frames=FRAMES, given="rgb24"):
    with av.open(path, "w") as container:
        stream = container.add_stream(codec, 25, width=64, height=48, pix_fmt=layout)
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, given)))
        container.mux(stream.encode())
    return path


@pytest.mark.parametrize(("bits", "big"), [(8, False), (12, False), (16, True)])
@pytest.mark.parametrize("colour", [0, 100, 101])
def test_ser_is_read_exactly(tmp_path, colour, bits, big):
    frames = np.random.default_rng(0).integers(0, 2**bits, (3, 5, 7, 3) if colour else (3, 5, 7))
    stored = frames[..., ::-1] if colour == 101 else frames
    read = video.opened(ser(tmp_path / "a.ser", stored, colour, bits, big))
    assert np.array_equal([read.read(at).pixels for at in range(read.count)], frames)


def test_a_mosaic_in_ser_gets_its_colours(tmp_path):
    grbg = np.tile([[100, 200], [30, 100]], (8, 8))
    assert (video.opened(ser(tmp_path / "a.ser", [grbg], 9)).read(0).pixels == [200, 100, 30]).all()


def test_a_short_ser_gives_what_it_has_and_names_the_rest(tmp_path):
    read = video.opened(ser(tmp_path / "a.ser", FRAMES, 100, count=2**31 - 1))
    assert read.count == 6
    assert np.array_equal(read.read(4).pixels, FRAMES[4])
    with pytest.raises(DeblurError, match="truncated"):
        read.read(5)


@pytest.mark.parametrize(
    ("name", "codec", "layout", "error"),
    [
        ("a.avi", "rawvideo", "bgr24", 0),
        ("a.mov", "png", "rgb24", 0),
        ("a.mp4", "mpeg4", "yuv420p", 8),
    ],
)
def test_a_video_is_read_in_any_order(tmp_path, name, codec, layout, error):
    read = video.opened(film(tmp_path / name, codec, layout))
    assert read.count == 5
    for at in 3, 4, 0, 2, 2:
        assert np.abs(read.read(at).pixels - FRAMES[at].astype(int)).mean() <= error


def test_a_deep_grey_video_keeps_its_bits(tmp_path):
    frames = np.random.default_rng(0).integers(0, 65536, (2, 48, 64), np.uint16)
    read = video.opened(film(tmp_path / "a.mkv", "ffv1", "gray16le", frames, "gray16le"))
    assert np.array_equal(read.read(1).pixels, frames[1])


@pytest.mark.parametrize("name", ["a.avi", "a.mp4", "a.ser"])
def test_a_damaged_film_gives_frames_or_our_own_errors(tmp_path, name):
    path, rng = tmp_path / name, np.random.default_rng(0)
    whole = (
        ser(path, FRAMES, 100) if "ser" in name else film(path, "mpeg4", "yuv420p")
    ).read_bytes()
    outcomes = set()
    for trial in range(30):
        data = np.frombuffer(whole, np.uint8).copy()
        data[rng.integers(16, 178 if "ser" in name else len(data), 5)] = rng.integers(0, 256, 5)
        path.write_bytes(data[: rng.integers(20, len(data)) if trial % 2 else None])
        try:
            read = video.opened(path)
            for at in range(read.count):
                outcomes.add(read.read(at).pixels.dtype.kind)
        except DeblurError:
            outcomes.add("refused")
    assert outcomes == {"u", "refused"}
