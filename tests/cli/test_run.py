import json
import os
import pty
import shutil
import subprocess
import sys
import termios
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import metrics

import deblur
from deblur.psf.model import PSF


def test_the_main_job_from_the_installed_command(folder):
    done = subprocess.run(
        [
            "deblur",
            "run",
            "img.png",
            "--kernel",
            "k.npy",
            "--algo",
            "lpama",
            "--reference",
            "sharp.png",
        ],
        capture_output=True,
        check=True,
    )
    log = json.loads(Path("img.deblurred.png.json").read_text(), parse_constant=pytest.fail)
    blurred, restored, sharp = (
        np.asarray(Image.open(f"{name}.png")) for name in ("img", "img.deblurred", "sharp")
    )
    assert (done.stdout, len(done.stderr.splitlines())) == (b"", 1)
    assert np.array_equal(restored, deblur.restore(blurred, np.load("k.npy"), algo="lpama").image)
    assert log["psnr"] == pytest.approx(metrics.peak_signal_noise_ratio(sharp, restored))
    assert log["isnr"] == pytest.approx(
        log["psnr"] - metrics.peak_signal_noise_ratio(sharp, blurred)
    )
    assert log["ssim"] == pytest.approx(
        metrics.structural_similarity(
            sharp, restored, gaussian_weights=True, use_sample_covariance=False
        )
    )
    assert log["noise_sigma"] == pytest.approx(2.55, rel=0.15)
    assert log["isnr"] > 3


def test_the_bar_is_for_a_terminal(folder):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    subprocess.run(["deblur", "run", "img.png", "--kernel", "k.npy"], stderr=theirs, check=True)
    assert b"% |" in os.read(ours, 10000)


def test_a_history(run):
    log = run("img.png --kernel k.npy --algo tv-md --history --reference sharp.png --dtype float32")
    assert [step["iteration"] for step in log["history"]] == list(range(1, log["iterations"] + 1))
    assert log["history"][-1]["objective"] < log["history"][0]["objective"]
    assert log["history"][-1]["isnr"] == pytest.approx(log["isnr"], abs=1e-3)
    assert log["output"] == "img.deblurred.tif"


def test_a_mask_saved_in_colour(run):
    Image.fromarray(255 * (1 - np.eye(70, 76, dtype=np.uint8))).convert("RGB").save("mask.png")
    assert run("img.png --kernel k.npy --mask mask.png")["unobserved_pixels"] == 70


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--algo lpamma", "did you mean 'lpama'"),
        ("--algo tv-md --set wieght=1", "did you mean 'weight'"),
        ("--set weight", "KEY=VALUE"),
        ("--noise loud", "noise must be"),
        ("--algo tv-bc --boundary unknown", "use periodic"),
        ("--algo chambolle", "only denoises"),
        ("--boundary periodic --tile 32", "needs the unknown boundary"),
        ("--algo tv-md --background 3", "not tv-md"),
        ("--crop 0,0,500,5", "does not lie inside"),
        ("--axes ZYX", "names 3 axes"),
        ("-o out.xyz", "cannot tell a format"),
        ("-o out.png --dtype float32", "write a .tif"),
        ("sharp.png -o out.png", "use --out-dir"),
    ],
)
def test_wrong_settings_exit_with_2(cli, folder, line, words):
    (message,) = cli(f"run img.png --kernel k.npy {line}", status=2).stderr.splitlines()
    assert words in message
    assert len(list(folder.iterdir())) == 3


@pytest.mark.parametrize("jobs", [1, 3])
def test_a_batch_goes_on_past_bad_files_and_clashing_names(cli, jobs):
    Path("other").mkdir()
    shutil.copy("sharp.png", "other/img.png")
    Path("bad.png").write_text("no image")
    done = cli(
        f"run bad.png img.png other/img.png sharp.png --kernel k.npy --out-dir out --jobs {jobs}",
        status=1,
    )
    assert done.stderr.endswith(
        "2 restored, 0 left unchanged, 0 skipped, 2 failed: bad.png, other/img.png\n"
    )
    cli("run img.png --kernel k.npy -o alone.png")
    assert Path("out/img.deblurred.png").read_bytes() == Path("alone.png").read_bytes()


def test_skip_existing_and_quiet(cli):
    Path("img.deblurred.png").write_text("earlier")
    done = cli("run img.png sharp.png --kernel k.npy --skip-existing --quiet")
    assert done.output == ""
    assert Path("img.deblurred.png").read_text() == "earlier"
    assert Path("sharp.deblurred.png").exists()


def test_a_missing_extra_names_its_install_command(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    assert "pip install '.[fits]'" in cli("run img.png --kernel k.npy -o out.fits", status=1).stderr


def test_resuming_a_glob_adds_nothing(cli, folder):
    frames = [Image.open("img.png"), Image.open("sharp.png")]
    frames[0].save("film.gif", save_all=True, append_images=frames[1:])
    for _ in range(2):
        names = [path.name for path in folder.iterdir() if path.suffix in (".png", ".gif", ".tif")]
        totals = cli("run --kernel k.npy --algo wiener --skip-existing", *names).stderr
    assert "0 restored, 0 left unchanged, 6 skipped, 0 failed" in totals


def test_a_jpeg_that_is_left_unchanged_is_not_compressed_again(run, monkeypatch):
    monkeypatch.setattr("deblur.photo.modality.Photo.find_psf", lambda *_: PSF.none("it is sharp"))
    Image.open("sharp.png").save("in.jpg", quality=60)
    assert Path(run("in.jpg")["output"]).read_bytes() == Path("in.jpg").read_bytes()
    assert Image.open(run("in.jpg --crop 0,0,9,8")["output"]).size == (9, 8)
