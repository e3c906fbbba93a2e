import json
from pathlib import Path

import av
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from PIL import ExifTags, Image
from support import bytes_of, convolve, psnr, scene

from benchmarks import bursts
from deblur.psf import descriptions

SHARP = scene((96, 112), 3)
QUICK = "--algo tv-md --no-linear --threads 1"


@pytest.fixture
def frames(folder):
    """Three shaken frames, which are also 0.png to 2.png."""
    rng, found = np.random.default_rng(0), []
    for at in range(3):
        blurred = convolve(SHARP, descriptions.make(f"shake:9,{at}")[..., None], "reflect")
        found.append(bytes_of(blurred + rng.normal(0, 0.005, SHARP.shape)))
        exif = Image.Exif()
        exif[ExifTags.Base.Artist] = f"artist {at}"
        Image.fromarray(found[-1]).save(f"{at}.png", exif=exif)
    return found


def pixels(name):
    return np.asarray(Image.open(name))


def test_files_a_stack_and_a_video_give_one_picture(cli, frames):
    tifffile.imwrite("all.tif", np.stack(frames), photometric="rgb")
    with av.open("all.avi", "w") as container:
        stream = container.add_stream("rawvideo", 25, width=112, height=96, pix_fmt="bgr24")
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
    for at, inputs in enumerate(["0.png 1.png 2.png", "all.tif", "all.avi"]):
        assert "from 3 of 3 frames" in cli(f"merge {inputs} -o out{at}.png {QUICK}").stderr
        assert np.array_equal(pixels(f"out{at}.png"), pixels("out0.png"))
    assert psnr(pixels("out0.png") / 255, SHARP) > max(psnr(it / 255, SHARP) for it in frames) + 4
    assert Image.open("out0.png").getexif()[ExifTags.Base.Artist] == "artist 0"


def test_a_damaged_frame_is_named_and_the_page_keeps_names_as_text(cli, frames):
    Path("<b>.png").write_bytes(Path("1.png").read_bytes()[:300])
    said = cli(f"merge '<b>.png' 0.png gone.png 2.png -o out.png --report {QUICK}").stderr
    assert "<b>.png was left out: the PNG ends too early" in said
    assert "gone.png was left out: No such file" in said
    log = json.loads(Path("out.png.json").read_text())
    assert [frame["weight"] > 0 for frame in log["frames"]] == [False, True, False, True]
    assert log["input"] == "0.png"
    page = Path("out.png.html").read_text()
    assert "&lt;b&gt;.png" in page
    assert "<b>" not in page
    assert f"{log['frames'][1]['weight']:.2%}" in page


def test_settings_come_from_yaml_and_from_the_log(cli, frames):
    kernels = "kernel: ['shake:9,0', 'shake:9,1', 'shake:9,2']"
    Path("s.yaml").write_text(f"keep: 2\nalgo: wiener\noutput: a.png\n{kernels}")
    log = json.loads(cli("merge 0.png 1.png 2.png --config s.yaml --log -").stdout)
    assert (log["method"], log["kernel_source"]) == ("wiener", "given")
    assert sum(frame["weight"] > 0 for frame in log["frames"]) == 2
    Path("log.json").write_text(json.dumps(log))
    cli("merge 0.png 1.png 2.png --config log.json -o b.png")
    assert np.array_equal(pixels("a.png"), pixels("b.png"))


def test_stars_lie_where_the_first_frames_wcs_says(cli):
    exposures, stars = bursts.exposures(1, count=4, side=160)
    for at, exposure in enumerate(exposures):
        wcs = WCS(naxis=2)
        wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [150, 2]
        wcs.wcs.cdelt, wcs.wcs.crpix = [-3e-4, 3e-4], [80 + at, 80]
        fits.writeto(f"{at}.fits", exposure.astype(np.uint16), wcs.to_header())
    cli("merge 0.fits 1.fits 2.fits 3.fits -o out.fits --crop 10,20,140,130 --threads 1")
    image, header = fits.getdata("out.fits", header=True)
    assert image.dtype.kind == "f"
    assert "Merged from 4 of 4 frames" in str(header["HISTORY"])
    row, column, _ = stars[stars[:, 2].argmax()]
    x, y = WCS(header).world_to_pixel(WCS(fits.getheader("0.fits")).pixel_to_world(column, row))
    rows, columns = np.indices(image.shape)
    light = (image - np.median(image)) * (np.hypot(rows - y, columns - x) < 5)
    centre = [np.sum(light * axis) / light.sum() for axis in (rows, columns)]
    assert centre == pytest.approx([float(y), float(x)], abs=0.05)


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("0.png 1.png", 2, "name the frames and the output"),
        ("0.png -o out.png", 2, "two frames or more"),
        ("0.png 1.png -o 1.png", 2, "input"),
        ("0.png 1.png -o out.png --log 0.png", 2, "input"),
        ("0.png 1.png -o out.avi", 2, "cannot tell a format"),
        ("0.png 1.png -o out.png --keep 0%", 2, "keep must be"),
        ("0.png img.png -o out.png", 1, "img.png: it is"),
        ("gone.avi -o out.png", 1, "gone.avi: No such file"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(cli, frames, line, status, words):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    [said] = cli(f"merge {line}", status=status).stderr.splitlines()
    assert words in said
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
