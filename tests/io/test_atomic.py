import errno
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import OpenEXR
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from deblur.errors import SettingsError
from deblur.io import atomic


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "line",
    [
        "-o img.png",
        "-o k.npy",
        "-o link.png",
        "-o hard.png",
        "--log img.png",
        "-o sharp.png --reference sharp.png",
        "-o a.png --log a.png",
    ],
)
def test_an_input_is_never_replaced(cli, folder, line):
    Path("link.png").symlink_to("img.png")
    Path("hard.png").hardlink_to("img.png")
    before = contents(folder)
    assert "will not write" in cli(f"run img.png --kernel k.npy {line}", status=2).stderr
    assert contents(folder) == before


@pytest.mark.parametrize("suffix", ["png", "tif", "npy", "fits"])
def test_a_full_disk_leaves_the_earlier_output(cli, folder, suffix):
    line = f"run img.png --kernel k.npy -o out.{suffix} --algo wiener"
    cli(line)
    before = contents(folder)
    limited = subprocess.run(
        ["deblur", *line.split(), "--strength", "2"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
        capture_output=True,
        text=True,
    )
    assert (limited.returncode, limited.stderr[:24]) == (1, "Error: cannot write out.")
    assert contents(folder) == before


def test_a_kill_while_writing_leaves_the_earlier_output(folder):
    before = contents(folder)
    script = """
import os, pathlib
from deblur.io import atomic
with atomic.replacing(pathlib.Path("img.png")) as file:
    file.write(bytes(100000))
    os.kill(os.getpid(), 9)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert contents(folder).items() >= before.items()


def test_without_nameless_files_nothing_is_left_either(folder, monkeypatch):
    monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    before = contents(folder)
    with pytest.raises(KeyboardInterrupt), atomic.replacing(Path("img.png")) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert contents(folder) == before
    atomic.write_text(Path("img.png"), "whole")
    assert contents(folder) == before | {"img.png": b"whole"}


def test_a_folder_that_cannot_be_written_is_found_before_the_solve(cli, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("deblur.cli.task.run", lambda *_: pytest.fail("the solve began"))
    assert "cannot write" in cli("run img.png --kernel k.npy -o k.npy/out.png", status=1).stderr
    # The superuser ignores permissions, so the system's refusal is played here.
    monkeypatch.setattr("pathlib.Path.touch", refuse)
    assert "Read-only" in cli("run img.png --kernel k.npy", status=1).stderr


@pytest.mark.parametrize("platform", ["darwin", "win32"])
def test_outputs_that_differ_only_in_case_may_be_one_file(folder, monkeypatch, platform):
    monkeypatch.setattr("sys.platform", platform)
    guard = atomic.OverwriteGuard()
    guard.reserve(Path("out.png"))
    with pytest.raises(SettingsError, match="is an output"):
        guard.reserve(Path("OUT.png"))


def test_a_folder_that_is_no_zarr_store_is_not_replaced(cli):
    Path("out.zarr").mkdir()
    Path("out.zarr/notes.txt").write_text("mine")
    cli("run img.png --kernel k.npy -o out.zarr", status=1)
    assert Path("out.zarr/notes.txt").read_text() == "mine"


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_interrupt_gives_130_and_no_output(folder, jobs):
    np.save("flat.npy", np.ones((9, 9)))
    line = f"deblur run flat.npy img.png --kernel k.npy --algo tv-md --jobs {jobs}"
    line += " --set tol=0 --set max_iter=1e9"
    with subprocess.Popen(
        line.split(),
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert not list(folder.glob("img.deblurred*"))


def tree(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def stores(folder):
    zarr = pytest.importorskip("zarr")
    pixels = np.random.default_rng(0).random((24, 24))
    group = zarr.open_group("all.zarr", mode="w")
    group.create_array("raw", data=pixels)
    group.create_array("psf", data=np.ones((3, 3)))
    for name in ("one.zarr", "noted.zarr"):
        zarr.create_array(name, data=pixels)
    (folder / "noted.zarr/notes.txt").write_text("keep me")
    (folder / "link.zarr").symlink_to("all.zarr")
    return folder


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run all.zarr/raw --kernel k.npy -o all.zarr", "holds an input"),
        ("run all.zarr/raw --kernel k.npy -o link.zarr", "holds an input"),
        ("run img.png --kernel all.zarr/psf -o all.zarr", "holds an input"),
        ("simulate all.zarr/raw --kernel k.npy --noise 0 -o all.zarr", "holds an input"),
        ("run img.png --kernel k.npy -o all.zarr", "also holds psf, raw"),
        ("run img.png --kernel k.npy -o noted.zarr", "also holds notes.txt"),
        ("run one.zarr --kernel k.npy -o one.zarr/out.zarr", "inside an input"),
        ("run one.zarr --kernel k.npy --log one.zarr/zarr.json", "inside an input"),
        ("compare one.zarr --kernel k.npy -o one.zarr/c/0/0", "inside an input"),
        ("run img.png --kernel k.npy -o one.zarr --log one.zarr/log", "inside an output"),
    ],
)
def test_an_output_removes_nothing_that_it_does_not_replace(cli, stores, line, cause):
    before = tree(stores)
    assert cause in cli(line, status=2).stderr
    assert tree(stores) == before


def test_a_store_of_one_image_is_replaced_and_a_group_takes_a_new_member(copy, stores):
    zarr = pytest.importorskip("zarr")
    copy("img.png", "-o", "one.zarr")
    assert zarr.open("one.zarr").dtype == np.uint8
    copy("all.zarr/raw", "-o", "all.zarr/restored.zarr")
    assert sorted(zarr.open("all.zarr")) == ["psf", "raw", "restored.zarr"]


PLANE = np.random.default_rng(0).random((24, 24), "f4")
TABLE = np.zeros(5, [("cell", "i4"), ("area", "f8")])


def hdf5_with(**members):
    def write(path):
        with h5py.File(path, "w") as file:
            file.update(members)

    return write


def two_parts(path):
    parts = [OpenEXR.Part({}, {"Y": PLANE}, name) for name in ("left", "right")]
    OpenEXR.File(parts).write(path)


def zarr_with(**options):
    return lambda path: pytest.importorskip("zarr").open(path, mode="w", **options)


CONTAINERS = {
    "table.h5": hdf5_with(results=TABLE),
    "link.h5": hdf5_with(image=PLANE, frames=h5py.ExternalLink("other.h5", "/")),
    "alias.h5": hdf5_with(image=PLANE, latest=h5py.SoftLink("/image")),
    "table.fits": lambda path: fits.writeto(path, TABLE),
    "two.fits": lambda path: fits.HDUList([fits.PrimaryHDU(PLANE), fits.ImageHDU(PLANE)]).writeto(
        path
    ),
    "scans.tif": lambda path: Image.new("L", (9, 9)).save(
        path, save_all=True, append_images=[Image.new("L", (9, 9))]
    ),
    "stereo.exr": two_parts,
    "list.zarr": zarr_with(shape=(5,), dtype="f4"),
    "notes.zarr": zarr_with(attributes={"mouse": 7}),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_a_container_of_more_than_an_image_is_not_replaced(cli, folder, name):
    CONTAINERS[name](name)
    before = tree(folder)
    for line in (
        "run img.png --kernel k.npy --algo wiener -o",
        "run img.png --kernel k.npy --algo wiener --save-kernel",
        "simulate img.png --kernel k.npy --noise 0 -o",
        "kernel make gaussian:1 -o",
    ):
        if not name.endswith(".zarr") or "--save-kernel" not in line:
            assert "will not replace" in cli(line, name, status=2).stderr
    assert tree(folder) == before


def add_a_group(path):
    with h5py.File(path, "a") as file:
        file.create_group("sample").attrs["mouse"] = 7


@pytest.mark.parametrize(
    ("name", "add"),
    [
        ("out.h5", add_a_group),
        ("out.fits", lambda path: fits.append(path, TABLE)),
        ("out.tif", lambda path: tifffile.imwrite(path, PLANE, append=True)),
        ("out.ome.tif", lambda path: tifffile.imwrite(path, PLANE, append="force")),
    ],
)
def test_our_own_output_is_replaced_until_it_is_added_to(cli, copy, name, add):
    units = [fits.PrimaryHDU(np.stack([PLANE] * 5)), fits.BinTableHDU(TABLE)]
    fits.HDUList(units).writeto("in.fits")
    for source in ("in.fits", "img.png", "in.fits"):
        copy(source, "-o", name)
    add(name)
    assert "also holds" in cli("run in.fits --kernel k.npy -o", name, status=2).stderr


@pytest.mark.parametrize("image", ["out.png", "out.zarr"])
def test_every_output_keeps_the_mode_of_what_it_replaces(cli, folder, image):
    inputs = set(folder.iterdir())
    lines = (
        f"run img.png --kernel k.npy --algo wiener -o {image} --report --save-kernel used.txt",
        "compare img.png --kernel k.npy --algo wiener",
        "simulate img.png --kernel k.npy --noise 0 -o blurred.tif",
        "kernel make gaussian:1 -o made.npy",
    )
    for line in lines:
        cli(line)
    modes = {path: 0o750 if path.is_dir() else 0o640 for path in set(folder.rglob("*")) - inputs}
    for path, mode in modes.items():
        path.chmod(mode)
        os.utime(path, (0, 0))
    for line in lines:
        cli(line)
    assert {path: path.stat().st_mode & 0o777 for path in modes} == modes
    assert all(path.stat().st_mtime > 0 for path in modes)


@pytest.mark.parametrize("image", ["out.png", "out.zarr", "new/folder/out.png"])
def test_a_run_that_fails_at_its_last_file_changes_nothing(cli, folder, image):
    Path("used.npy").write_text("old")
    Path("out.png.html").write_text("old")
    before = tree(folder), set(folder.iterdir())
    line = f"run img.png --kernel k.npy --algo wiener -o {image} --report --save-kernel used.npy"
    assert "No space" in cli(f"{line} --log /dev/full", status=1).stderr
    assert (tree(folder), set(folder.iterdir())) == before


@pytest.mark.parametrize(("ending", "jobs"), [(signal.SIGTERM, 1), (signal.SIGHUP, 2)])
def test_termination_while_a_store_is_written_leaves_no_part(folder, ending, jobs):
    zarr = pytest.importorskip("zarr")
    for name in ("a.zarr", "b.zarr"):
        zarr.create_array(name, data=np.tile(PLANE, (300, 1, 1)))
    before = set(folder.iterdir())
    line = f"deblur run a.zarr b.zarr --kernel gaussian:1 --algo wiener --axes TYX --jobs {jobs}"
    with subprocess.Popen(
        line.split(), preexec_fn=lambda: signal.signal(ending, signal.SIG_DFL)
    ) as process:
        while process.poll() is None and not list(folder.glob(".deblur-*/c")):
            time.sleep(0.002)
        process.send_signal(ending)
        assert process.wait(60) == 128 + ending
    assert set(folder.iterdir()) == before
