"""Microscopy, from a file or an array to the result."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage, signal
from support import data

import deblur
from deblur.psf import descriptions

FRAME = (12, 40, 44)
CONFOCAL = "confocal:1.2,520,100,300,1.333,1,488,depth=13"
WIDEFIELD = "widefield:1.2,520,100,300,1.333,size=41,depth=13"


@cache
def dye(seed=0):
    """Threads and spots with a peak of 1."""
    rng = np.random.default_rng(seed)
    sharp = np.zeros(FRAME)
    for _ in range(6):
        path = np.linspace(*rng.uniform(0, FRAME, (2, 3)), 100)
        sharp[tuple(path.astype(int).T)] = 1
    sharp[tuple(rng.integers(0, FRAME, (15, 3)).T)] = 4
    sharp = ndimage.gaussian_filter(sharp, (0.5, 0.7, 0.7), mode="constant")
    return sharp / sharp.max()


def counts(sharp, kernel=CONFOCAL, seed=0):
    """What a camera with an offset of 100 records."""
    rng = np.random.default_rng(seed)
    kernel = descriptions.make(kernel) if isinstance(kernel, str) else kernel
    light = signal.fftconvolve(sharp, kernel, "same").clip(0)
    return (rng.poisson(light) + rng.normal(100, 1.5, light.shape)).astype(np.float32)


def error(image, sharp):
    return np.sqrt(1 - np.corrcoef(image.ravel(), sharp.ravel())[0, 1] ** 2)


def write_ome(image, axes="ZYX", na=1.2, pixel=0.1, channels=({},)):
    """cells.ome.tif, with the optics of CONFOCAL unless a channel's attributes say otherwise."""
    usual = {
        "AcquisitionMode": "LaserScanningConfocalMicroscopy",
        "EmissionWavelength": 520,
        "ExcitationWavelength": 488,
        "PinholeSize": 1.22 * 0.52 / 1.2,
    }
    sizes = dict.fromkeys("TCZ", 1) | dict(zip(axes, image.shape, strict=True))
    tags = "".join(
        f'<Channel ID="Channel:{at}" SamplesPerPixel="1" '
        + " ".join(f'{key}="{value}"' for key, value in (usual | own).items() if value)
        + "/>"
        for at, own in enumerate(channels)
    )
    xml = f"""<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
    <Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="{na}" Immersion="Water"/>
    </Instrument><Image ID="Image:0"><InstrumentRef ID="Instrument:0"/>
    <ObjectiveSettings ID="Objective:0"/><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="float"
    {" ".join(f'Size{letter}="{n}"' for letter, n in sizes.items())} PhysicalSizeX="{pixel}"
    PhysicalSizeY="{pixel}" PhysicalSizeZ="0.3">{tags}<TiffData/></Pixels></Image></OME>"""
    tifffile.imwrite(
        "cells.ome.tif", image, description=xml, metadata=None, photometric="minisblack"
    )


def write_psf(kernel, pixel, step):
    metadata = {"axes": "ZYX", "spacing": step, "unit": "um"}
    options = {"imagej": True, "resolution": (1 / pixel,) * 2, "metadata": metadata}
    tifffile.imwrite("psf.tif", kernel.astype(np.float32), **options)


@pytest.mark.parametrize("kernel", [CONFOCAL, WIDEFIELD])
@pytest.mark.parametrize("peak", [200, 5000])
def test_it_is_near_richardson_lucy_stopped_with_the_truth_in_hand(kernel, peak):
    observed = counts(peak * dye(), kernel)
    result = deblur.restore(observed, kernel)
    lucy = (
        deblur.restore(observed, kernel, algo="richardson-lucy", params={"max_iter": n}).image
        for n in (8, 20, 50)
    )
    assert (result.scene, result.method, result.warnings) == ("micro", "poisson-tv", [])
    assert error(result.image, dye()) < 1.15 * min(error(each, dye()) for each in lucy)


@pytest.mark.parametrize("kernel", [CONFOCAL, WIDEFIELD])
def test_more_iterations_change_little(kernel):
    observed = counts(300 * dye(), kernel)
    usual = deblur.restore(observed, kernel)
    long = deblur.restore(observed, kernel, params={"max_iter": 4 * usual.iterations, "tol": 0})
    assert error(long.image, dye()) == pytest.approx(error(usual.image, dye()), rel=0.05)


@pytest.mark.parametrize("kernel", [CONFOCAL, WIDEFIELD])
def test_flux_is_kept_in_every_channel_and_time_point(kernel):
    peaks = np.outer([1, 0.4], [20000, 4000])
    cells = [np.pad(dye(seed), [(4, 4), (8, 8), (8, 8)]) for seed in (0, 1)]
    sharp = peaks[..., None, None, None] * cells
    observed = np.array([[counts(each, kernel) for each in row] for row in sharp])
    result = deblur.restore(observed, kernel, axes="TCZYX")
    flux = (result.image - 100.0).sum(axis=(2, 3, 4))
    np.testing.assert_allclose(flux, sharp.sum(axis=(2, 3, 4)), rtol=0.01)


def test_a_colour_does_not_leak_into_another():
    stains = np.stack([counts(peak * dye(at)) for at, peak in enumerate([9000, 100, 0])], axis=-1)
    together = deblur.restore(stains, CONFOCAL, axes="ZYXS").image
    np.testing.assert_array_equal(together[..., 1], deblur.restore(stains[..., 1], CONFOCAL).image)


def test_the_cameras_units_do_not_matter():
    observed = counts(500 * dye())
    plain = deblur.restore(observed, CONFOCAL)
    scaled = deblur.restore(7 * observed - 2000, CONFOCAL)
    assert plain.gain == pytest.approx(1, rel=0.15)
    assert plain.background == pytest.approx(100, abs=2.5)
    np.testing.assert_allclose((scaled.image + 2000) / 7, plain.image, rtol=2e-3)


def test_a_stated_gain_and_background_are_used():
    result = deblur.restore(counts(500 * dye()), CONFOCAL, gain=2, background=99)
    assert (result.gain, result.background) == pytest.approx((2, 99))


def test_the_files_optics_do_as_well_as_the_true_psf(run):
    observed = counts(1000 * dye())
    write_ome(observed)
    log = run("cells.ome.tif -o out.npy --save-kernel used.npy")
    true = deblur.restore(observed, CONFOCAL).image
    assert (log["kernel_source"], log["scene"]) == ("optics", "micro")
    assert log["blur"]["optics"][0]["na"] == {"value": 1.2, "source": "file"}
    assert log["blur"]["optics"][0]["sample_index"]["source"] == "assumed"
    assert error(np.load("out.npy"), dye()) == pytest.approx(error(true, dye()), rel=0.02)
    run("cells.ome.tif -o again.npy --kernel used.npy")
    np.testing.assert_allclose(np.load("again.npy"), np.load("out.npy"), rtol=1e-4)


def test_each_channel_has_its_own_psf_and_transmitted_light_none(run):
    red = "confocal:1.2,680,100,300,1.333,0.765,640"
    stack = np.stack([counts(900 * dye()), counts(900 * dye(1), red), counts(900 * dye(2))])
    far_red = {"EmissionWavelength": 680, "ExcitationWavelength": 640}
    write_ome(stack, "CZYX", channels=[{}, far_red, {"AcquisitionMode": "BrightField"}])
    for kernels in ("", f"--kernel {CONFOCAL} --kernel {red} --kernel {red}"):
        log = run(f"cells.ome.tif -o out.ome.tif {kernels}")
        restored = tifffile.imread("out.ome.tif")
        assert "channel 2 is transmitted light, and was left as it is" in log["warnings"]
        np.testing.assert_array_equal(restored[2], stack[2])
        np.testing.assert_allclose(restored[1], deblur.restore(stack[1], red).image, rtol=0.02)


def test_a_single_plane_is_restored_with_the_plane_of_focus(run):
    sharp = 2000 * dye().max(axis=0)
    plane = counts(sharp, descriptions.make(CONFOCAL.replace("depth=13", "depth=1"))[0])
    write_ome(plane, "YX")
    assert run("cells.ome.tif -o out.npy")["kernel_source"] == "optics"
    assert error(np.load("out.npy"), sharp) < 0.7 * error(plane, sharp)


def test_an_absurd_value_is_named_and_can_be_given_alone(cli, run):
    write_ome(counts(300 * dye()), na=63)
    message = cli("run cells.ome.tif", status=2).stderr
    assert "NA of 63 (file) cannot be right" in message
    assert "--optics na=" in message
    used = run("cells.ome.tif --optics na=1.2")["blur"]["optics"][0]
    assert (used["na"]["source"], used["emission"]["source"]) == ("--optics", "file")


def test_a_channel_without_a_wavelength_is_left_and_named(run):
    blank = {"EmissionWavelength": None, "ExcitationWavelength": None}
    write_ome(np.stack([counts(300 * dye())] * 2), "CZYX", channels=[blank, {}])
    log = run("cells.ome.tif")
    assert [each["method"] for each in log["channels"]] == ["none", "poisson-tv"]
    assert any("channel 0" in each and "--optics emission=" in each for each in log["warnings"])
    log = run("cells.ome.tif -o other.ome.tif --optics emission=450,")
    assert [each["emission"]["value"] for each in log["blur"]["optics"]] == [450, 520]


@pytest.mark.parametrize(
    ("optics", "words"),
    [
        ({}, "the pixel size is missing, the z step is missing, the NA is missing"),
        ({"emission": 0.52}, "must be from 250 to 1600 nm"),
        ({"na": "nan"}, "must be from"),
        ({"modality": "tirf"}, "one of widefield"),
        ({"na": "1,1.2"}, "2 values, but the image has 1 channel"),
        ({"pinhol": 1}, "did you mean 'pinhole'"),
    ],
)
def test_bad_optics_are_refused(optics, words):
    with pytest.raises(deblur.SettingsError, match=words):
        deblur.restore(dye(), optics=optics)


@pytest.mark.parametrize(("pixel", "warned"), [(0.2, False), (0.24, True)])
def test_coarse_sampling_is_warned_of(run, pixel, warned):
    write_ome(counts(300 * dye()), pixel=pixel)
    assert any("too coarse" in each for each in run("cells.ome.tif")["warnings"]) == warned


def test_a_file_that_says_it_is_deconvolved_is_warned_of(run):
    log = run("--crop 0,0,8,8 --set max_iter=1 -o out.npy", data("microscope", "toxo.dv"))
    assert any("already deconvolved" in each for each in log["warnings"])


def test_a_bead_at_another_voxel_and_deeper_than_the_stack(cli):
    observed = counts(2000 * dye())
    write_ome(observed)
    bead = descriptions.make("confocal:1.2,520,65,100,1.333,1,488,size=33,depth=61")
    write_psf(counts(bead * 3000 / bead.max(), np.ones((1, 1, 1))), 0.065, 0.1)
    message = cli("run cells.ome.tif --kernel psf.tif -o out.npy").stderr
    blur = json.loads(Path("out.npy.json").read_text())["blur"]
    assert blur["pedestal"] == pytest.approx(100, abs=0.5)
    assert blur["resampled"]["to"] == pytest.approx([0.3, 0.1, 0.1])
    assert "resampled" in message
    assert error(np.load("out.npy"), dye()) < 1.1 * error(
        deblur.restore(observed, CONFOCAL).image, dye()
    )


def test_a_volume_with_even_noise_is_not_taken_for_fluorescence():
    rng = np.random.default_rng(0)
    volume = ndimage.gaussian_filter(rng.normal(size=FRAME), 2) + rng.normal(0, 0.005, FRAME)
    assert deblur.restore(volume, "gaussian:1,sigma_z=1").method == "tv-md"


def test_hot_voxels_do_not_spoil_it():
    observed = counts(2000 * dye(), WIDEFIELD)
    clean = deblur.restore(observed, WIDEFIELD)
    observed[[2, 5, 6, 9], [7, 30, 18, 25], [35, 9, 20, 12]] = [9000, 20000, 30000, 5000]
    result = deblur.restore(observed, WIDEFIELD)
    assert (clean.outlier_pixels, result.outlier_pixels) == (0, 4)
    assert error(result.image, dye()) < 1.1 * error(clean.image, dye())


@pytest.mark.parametrize("kernel", [CONFOCAL, WIDEFIELD])
def test_saturated_voxels_are_filled_in_from_their_surroundings(kernel):
    observed = counts(5000 * dye(), kernel)
    level = float(np.quantile(observed, 0.995))
    result = deblur.restore(observed.clip(None, level), kernel, saturation=level)
    unheeded = deblur.restore(observed.clip(None, level), kernel, saturation=1e9)
    assert result.saturated_pixels > 50
    assert error(result.image, dye()) < error(unheeded.image, dye())


def test_tiles_leave_no_seam():
    sharp = 3000 * np.concatenate([dye(seed) for seed in range(3)], axis=2)
    observed = counts(sharp, WIDEFIELD)
    whole = deblur.restore(observed, WIDEFIELD).image
    tiled = deblur.restore(observed, WIDEFIELD, tile=72)
    assert tiled.tiles == 2
    assert (tiled.image - whole)[..., 70:74].std() < 0.03 * whole.std()


def test_a_usual_stack_fits_in_300_mb_without_tiles():
    observed = np.random.default_rng(0).poisson(np.resize(100 * dye() + 5, (40, 128, 128)))
    kernel = "widefield:1.4,520,90,250,size=127,depth=39"
    settings = {"algo": "poisson-tv", "params": {"max_iter": 1}, "memory": "300MB"}
    assert deblur.restore(observed, kernel, **settings).tiles == 1


def test_a_single_plane_takes_the_plane_of_focus_of_a_given_volume():
    kernel = descriptions.make(CONFOCAL)[:, 12:-12, 12:-12]
    result = deblur.restore(counts(900 * dye())[5], kernel, scene="micro")
    np.testing.assert_allclose(result.psf, kernel[6] / kernel[6].sum())


def test_the_scene_beyond_the_faces_can_be_kept():
    result = deblur.restore(counts(900 * dye()), CONFOCAL, extend=True, params={"max_iter": 3})
    assert result.image.shape == tuple(np.add(FRAME, result.psf.shape) - 1)


@pytest.mark.parametrize(
    ("mode", "laser", "more", "modality"),
    [
        ("MultiPhotonMicroscopy", 920, "", "two-photon"),
        ("LaserScanningConfocalMicroscopy", 920, "", "two-photon"),
        ("STED", 488, "--optics resolution=120", "sted"),
        ("SPIM", 488, "--optics sheet=1", "light-sheet"),
    ],
)
def test_the_files_modality_chooses_the_psf(run, mode, laser, more, modality):
    channel = {"AcquisitionMode": mode, "ExcitationWavelength": laser}
    write_ome(counts(300 * dye()), channels=[channel])
    log = run(f"cells.ome.tif --algo poisson-tv --set max_iter=1 {more}")
    assert log["blur"]["optics"][0]["modality"] == {"value": modality, "source": "file"}
