import numpy as np
import pytest
from scipy import ndimage, signal

from deblur.micro.beads import less_bead, mean_bead
from deblur.pipeline.extraction import extract
from deblur.psf import descriptions

SIZE = 11, 15, 15


def beads(positions, shape=(15, 120, 120)):
    """Gaussians of unit flux, at positions between the voxels."""
    axes = np.ix_(*map(np.arange, shape))
    total = np.zeros(shape)
    for position in positions:
        bead = np.exp(-sum((at - c) ** 2 for at, c in zip(axes, position, strict=True)) / 4.5)
        total += bead / bead.sum()
    return total


@pytest.mark.parametrize("slope", [0, 1])
def test_the_mean_is_that_of_the_lone_beads_on_any_background(slope):
    rng = np.random.default_rng(0)
    lone = [rng.normal((7, y, x), 0.3) for y in (20, 60, 100) for x in (20, 60, 100)]
    pair = [(7, 40, 39), (7, 40, 42)]
    mean = 1e5 * beads(lone + pair) + 50 + slope * np.arange(120)
    found = mean_bead(rng.poisson(mean).astype(float), SIZE)
    point = np.zeros(SIZE)
    point[5, 7, 7] = 1
    true = ndimage.gaussian_filter(point, 1.5)
    assert found.dropped["of another shape"] == 1
    assert found.used == 9
    assert np.abs(found.kernel - true).max() < 0.04 * true.max()


def recorded(psf, peak):
    """Six beads of unequal brightness, far closer together than a widefield cone is wide."""
    rng = np.random.default_rng(1)
    points = np.zeros((21, 96, 96))
    points[10, [20, 22, 50, 52, 78, 75], [20, 70, 45, 85, 18, 66]] = rng.uniform(0.6, 1, 6)
    light = signal.fftconvolve(points, psf * peak / psf.max(), "same").clip(0)
    return np.rint(rng.poisson(light + 3) + rng.normal(100, 1.5, light.shape))


def test_a_widefield_psf_holds_the_whole_cone_without_its_neighbours():
    psf = descriptions.make("widefield:1.3,520,110,300,depth=21,size=95")
    kernel = extract(recorded(psf, 3000), None, None).kernel
    np.testing.assert_allclose(kernel.sum(axis=(1, 2)), psf.sum(axis=(1, 2)), rtol=0.12)
    assert np.abs(kernel - psf).sum() < 0.2


def test_a_confocal_psf_gets_no_cone_from_the_noise():
    psf = descriptions.make("confocal:1.3,520,110,300")
    kernel = extract(recorded(psf, 500), None, None).kernel
    assert kernel.min() >= 0
    assert kernel.max() == pytest.approx(psf.max(), rel=0.15)


def test_the_beads_own_size_is_taken_out():
    fine = descriptions.make("confocal:1.4,520,20,40,size=75,depth=63")
    z, y, x = np.ogrid[-6:7, -12:13, -12:13]
    sphere = np.sqrt((40 * z) ** 2 + (20 * y) ** 2 + (20 * x) ** 2) <= 100
    point, bead = (
        each[1::3, 1::3, 1::3] for each in (fine, signal.fftconvolve(fine, sphere, "same"))
    )
    point, bead = point / point.sum(), bead / bead.sum()
    corrected = less_bead(bead, 0.2, (0.12, 0.06, 0.06))
    assert np.abs(bead - point).max() > 0.25 * point.max()
    assert np.abs(corrected - point).max() < 0.03 * point.max()


def test_the_command_takes_the_diameter_and_says_what_it_lacks(cli):
    np.save("beads.npy", recorded(descriptions.make("confocal:1.3,520,110,300"), 2000))
    line = "kernel extract beads.npy --axes ZYX --size 11 -o"
    cli(f"{line} plain.npy")
    cli(f"{line} point.npy --bead-diameter 0.17 --voxel 300,110,110")
    assert np.load("point.npy").max() > 1.1 * np.load("plain.npy").max()
    assert "give --voxel" in cli(f"{line} a.npy --bead-diameter 0.17", status=2).stderr
    wrong = cli(f"{line} a.npy --bead-diameter 170 --voxel 300,110,110", status=2)
    assert "wider than its image" in wrong.stderr
