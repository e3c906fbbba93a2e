import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import specimens
import tifffile


def test_facts_come_with_their_sources(cli):
    specimens.lif("in.lif")
    facts = json.loads(cli("info in.lif --json").stdout)
    assert (facts["format"], facts["axes"], facts["shape"]) == ("LIF", "CZYX", [2, 3, 12, 14])
    assert facts["voxel"] == pytest.approx([0.3, 0.1, 0.1])
    assert (facts["optics"][1]["na"], facts["sources"]["voxel"]) == (1.4, "the LIF's XML")
    assert "0.3 x 0.1 x 0.1 um" in cli("info in.lif").stdout
    assert "a guess" in json.loads(cli("info k.npy --json").stdout)["sources"]["axes"]


def test_a_name_beyond_the_output_s_code_page_is_escaped(folder):
    channels = {"axes": "YX", "Channel": {"Name": ["\u03b2-actin"]}}
    tifffile.imwrite("in.ome.tif", specimens.STACK[0, 0], metadata=channels)
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = subprocess.check_output(["deblur", "info", "in.ome.tif"], env=environment)
    assert rb"\u03b2-actin" in printed


@pytest.mark.parametrize(
    ("start", "words"),
    [
        (b"LUCAM-RECORDER", "SER"),
        (b"RIFF\0\0\0\0AVI LIST", "ffmpeg"),
        (b"\0\0\0\x18ftypisom", "ffmpeg"),
        (b"\x1aE\xdf\xa3", "ffmpeg"),
    ],
)
def test_what_is_not_read_is_refused_by_name(cli, start, words):
    Path("in.dat").write_bytes(start + bytes(300))
    assert words in cli("info in.dat", status=1).stderr
    assert words in cli("run img.png --kernel in.dat", status=1).stderr


@pytest.mark.parametrize(
    ("suffix", "library", "extra"),
    [
        (".heic", "pi_heif", "heic"),
        (".dng", "rawpy", "raw"),
        (".lif", "liffile", "microscopy"),
        (".h5", "h5py", "hdf5"),
        (".exr", "OpenEXR", "exr"),
    ],
)
def test_a_missing_library_gives_its_install_command(cli, monkeypatch, suffix, library, extra):
    specimens.WRITERS[suffix](f"in{suffix}")
    monkeypatch.setitem(sys.modules, library, None)
    for name in [name for name in sys.modules if name.startswith("deblur.io.formats.")]:
        monkeypatch.delitem(sys.modules, name)
    assert f"pip install '.[{extra}]'" in cli(f"info in{suffix}", status=1).stderr
