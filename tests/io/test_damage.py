import os
import re
import shutil
import struct
import subprocess
import sys
from functools import partial
from pathlib import Path

import h5py
import pytest
import specimens
import zarr
from support import data

from deblur import DeblurError
from deblur.io import isolation


def mutate(count, names):
    script = Path(__file__).with_name("mutate.py")
    done = subprocess.run(
        [sys.executable, script, str(count), *names],
        capture_output=True,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"},
    )
    lines = done.stdout.splitlines()
    assert done.returncode == 0, (lines[-1:], done.stderr)
    assert len(lines) == count * len(names), [line for line in lines if "trying" not in line]


def test_a_damaged_file_is_read_or_gets_one_line_and_no_output(folder):
    for suffix, write in specimens.WRITERS.items():
        write(f"in{suffix}")
    mutate(16, [f"in{suffix}" for suffix in specimens.WRITERS])


def test_the_same_of_the_formats_that_no_library_writes(folder):
    names = "example-zstack.nd2", "test.lsm"
    mutate(12, [shutil.copyfile(data("microscope", name), name) for name in names])


@pytest.mark.parametrize("suffix", sorted(set(specimens.WRITERS) - {".zarr", ".mpo"}))
def test_a_file_that_lost_its_end_is_never_read_short(cli, suffix):
    path = Path(f"in{suffix}")
    specimens.WRITERS[suffix](str(path))
    path.write_bytes(path.read_bytes()[: int(0.7 * path.stat().st_size)])
    assert cli("info", path, status=1).stderr.startswith(f"Error: {path}: ")


def test_a_huge_claim_is_refused_by_its_limit(cli):
    Path("in.ppm").write_bytes(b"P6 900000 900000 255\n")
    Path("in.pfm").write_bytes(b"PF 900000 900000 -1\n")
    Path("in.jxl").write_bytes(
        b"\xff\x0a" + (6 | 2**29 << 3 | 1 << 33 | 1 << 36).to_bytes(9, "little")
    )
    zarr.create_array("in.zarr", shape=(10**6, 10**6), dtype="u1")
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("a", (10**6, 10**6), "u1", chunks=True)
    zarr.create_array("in.sparse.zarr", shape=(20_000, 20_000), dtype="u1")
    specimens.WRITERS[".jpg"]("in.jpg")
    frame = re.compile(rb"(\xff\xc0...)....", re.DOTALL)
    Path("in.jpg").write_bytes(frame.sub(rb"\g<1>@@@@", Path("in.jpg").read_bytes(), count=1))
    specimens.mrc("in.mrc")
    with Path("in.mrc").open("r+b") as file:
        file.write(struct.pack("<2i", 10**6, 10**6))
    for path in Path().glob("in.*"):
        assert "DEBLUR_MAX_" in cli("info", path, status=1).stderr


@pytest.mark.parametrize(
    "reader", [os.abort, partial(sum, range(10**15))], ids=["crash", "endless loop"]
)
def test_a_library_that_dies_or_hangs_costs_only_its_file(monkeypatch, reader):
    monkeypatch.setattr(isolation, "_SECONDS", 1)
    with pytest.raises(DeblurError, match="crashed or got stuck"):
        isolation.read(reader, 0)


def test_isolated_readers_work_from_several_threads(cli):
    specimens.hdf5("a.h5")
    specimens.dng("b.dng")
    totals = cli("run a.h5 b.dng --kernel box:1 --algo wiener --jobs 2").stderr
    assert "2 restored" in totals
