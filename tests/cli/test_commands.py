import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image
from scipy import ndimage, signal
from support import LOPSIDED, ROOT, convolve, data, observe, psnr, scene, star_field

from deblur.errors import SettingsError
from deblur.evaluate.experiments import spec
from deblur.evaluate.experiments.results import Cell, Measured
from deblur.io import documents, kernels
from deblur.methods import NAMES
from deblur.psf import descriptions


@pytest.mark.parametrize(
    ("boundary", "mode"), [("reflexive", "symmetric"), ("periodic", "wrap"), ("unknown", None)]
)
def test_simulate(cli, boundary, mode):
    np.save("x.npy", sharp := scene())
    expected = (
        convolve(sharp, LOPSIDED, mode) if mode else signal.convolve(sharp, LOPSIDED, "valid")
    )
    cli(f"simulate x.npy --kernel k.npy --boundary {boundary} --noise 0 -o y.npy")
    np.testing.assert_allclose(np.load("y.npy"), expected)
    sigma = json.loads(
        cli(f"simulate x.npy --kernel k.npy --boundary {boundary} --bsnr 20 -o y.npy").stdout
    )["noise_sigma"]
    assert sigma == pytest.approx(expected.std() / 10)
    assert np.std(np.load("y.npy") - expected) == pytest.approx(sigma, rel=0.05)


@pytest.mark.parametrize(
    ("scale", "dtype", "peak"), [(1, float, 1), (60000, np.uint16, 65535), (500, float, 250)]
)
def test_score(cli, scale, dtype, peak):
    truth = np.linspace(0.25, 0.75, 400).reshape(20, 20) * scale
    for name, error in {"truth": 0, "near": 0.01, "far": 0.1}.items():
        np.save(f"{name}.npy", (truth + error * scale).astype(dtype))
    scores = json.loads(cli("score near.npy --reference truth.npy --observed far.npy").stdout)
    assert (scores["psnr"], scores["isnr"]) == pytest.approx(
        (20 * np.log10(peak / (0.01 * scale)), 20), abs=0.01
    )
    assert json.loads(cli("score truth.npy --reference truth.npy").stdout)["psnr"] is None


def test_algos(cli):
    assert [each["name"] for each in json.loads(cli("algos --json").stdout)] == list(NAMES)
    assert "Yun and Woo" in cli("algos lpama").stdout


@pytest.mark.parametrize("suffix", ["npy", "tif", "fits", "txt", "csv", "png"])
def test_kernel_make(cli, suffix):
    cli(f"kernel make motion:9,30 -o made.{suffix}")
    made = kernels.read(f"made.{suffix}")
    np.testing.assert_allclose(made / made.sum(), descriptions.make("motion:9,30"), atol=1e-5)


def test_the_shipped_kernels_are_what_the_makefile_makes():
    (line,) = (
        line for line in (ROOT / "Makefile").read_text().splitlines() if line.startswith("KERNELS")
    )
    for description in line.split()[2:]:
        np.testing.assert_allclose(
            np.load(ROOT / "kernels" / f"{description.partition(':')[0]}.npy"),
            descriptions.make(description),
            atol=1e-12,
        )


def test_kernel_show(cli):
    np.save("off.npy", 3 * np.pad(descriptions.make("gaussian:2"), [(12, 0), (0, 0)]))
    facts = json.loads(cli("kernel show off.npy --json -o figure.png").stdout)
    assert (facts["size"], facts["sum"]) == ([29, 17], pytest.approx(3))
    assert facts["offset"] == pytest.approx([6, 0], abs=0.01)
    assert facts["fwhm"] == pytest.approx([4.71, 4.71], rel=0.05)
    assert Image.open("figure.png").width > 500
    assert "off centre" in cli("kernel show off.npy").stdout


def test_kernel_extract_among_clipped_and_crowded_stars(cli):
    def star(down, across):
        return 0.04 * (1 + (down**2 + 0.6 * across**2 + 0.4 * down * across) / 6) ** -3

    rng, (down, across) = np.random.default_rng(0), np.indices((400, 400))
    light = (
        200
        + 0.1 * across
        + sum(
            flux * star(down - y, across - x)
            for y, x, flux in zip(
                *rng.uniform(0, 400, (2, 60)), np.geomspace(1e4, 8e6, 60), strict=True
            )
        )
    )
    tifffile.imwrite("stars.tif", rng.poisson(light).clip(0, 65535).astype(np.uint16))
    message = cli("kernel extract stars.tif --size 21 -o psf.npy").stderr
    true = star(*np.indices((21, 21)) - 10)
    assert np.abs(np.load("psf.npy") - true / true.sum()).sum() < 0.1
    assert " 0 clipped" not in message
    assert "no usable star" in cli("kernel extract img.png --size 69 -o psf.npy", status=1).stderr


def test_kernel_extract_on_the_real_bead(cli):
    assert (
        "used: 1;"
        in cli(
            "kernel extract --size 41 -o psf.tif",
            data("real", "micro", "bead_blurred.tif"),
        ).stderr
    )
    kernel = tifffile.imread("psf.tif")
    assert kernel.shape == (41, 41, 41)
    assert kernel[10:31, 10:31, 10:31].sum() > 0.3


@pytest.mark.parametrize(
    "path", sorted((ROOT / "configs" / "papers").glob("*.yaml")), ids=lambda path: path.name
)
def test_every_experiment_file_is_valid(path):
    assert spec.read(documents.parse(path.read_text()))[1]


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ({"base": {"tune": "tvmd"}}, "tv-md"),
        ({"findings": 3}, "must be a list"),
        ({"findings": [{"claim": "c", "measure": "isnr", "of": "(", "against": "b"}]}, "regular"),
    ],
)
def test_a_faulty_experiment_is_refused_in_words(extra, words):
    table = {"columns": {"a": {}}, "rows": {"r": {"images": "x.png"}}} | extra
    with pytest.raises(SettingsError, match=words):
        spec.read({"paper": "Test", "tables": {"One": table}})


def test_a_run_that_diverges_is_not_faster():
    finding = spec.Finding("a is faster", "seconds", "/ a", "/ b", (0, 1))
    cells = {("r", "a"): Cell({"seconds": np.nan}), ("r", "b"): Cell({"seconds": 1.0})}
    [(_, _, holds)] = Measured(
        spec.Table("One", (), ["a", "b"], [], [finding]), cells
    ).tested_findings()
    assert not holds


def test_an_experiment_cuts_its_pictures_and_finds_and_resizes_its_kernels(cli):
    Path("paper").mkdir()
    np.savetxt("paper/flat.txt", np.ones((9, 9)))
    np.save("middle.npy", np.asarray(Image.open("sharp.png"))[15:55, 18:58])
    Path("paper/e.yaml").write_text(
        """
        paper: Test
        base: {algo: wiener, sigma: 0.01}
        tables:
          One:
            columns: {only: {}}
            rows:
              made: {images: sharp.png, side: 40, kernels: flat.txt@3}
              stated: {images: middle.npy, kernels: "box:3"}
        """
    )
    cli("reproduce paper/e.yaml --data . --json e.json")
    made, stated = json.loads(Path("e.json").read_text())["tables"][0]["cells"]
    assert made["ours"]["psnr"] == pytest.approx(stated["ours"]["psnr"], abs=1e-3)


def test_a_row_overrules_one_cell_and_isnr_may_start_from_the_tapered_picture(cli):
    np.save("truth.npy", sharp := scene((40, 44)))
    Path("e.yaml").write_text("""
paper: None
base: {images: truth.npy, kernels: "box:5", blur: unknown, algo: wiener, sigma: 1e-6}
tables:
  One:
    columns: {plain: {params: {weight: 1}}, tapered: {params: {weight: 1}, baseline: tapered}}
    rows: {same: {}, other: {cells: {tapered: {params: {weight: 2}}}}}
""")
    cli("reproduce e.yaml --data . --json e.json")
    cells = json.loads(Path("e.json").read_text())["tables"][0]["cells"]
    assert [cell["params"]["weight"] for cell in cells] == [1, 1, 1, 2]
    blurred, shown = observe(sharp, np.ones((5, 5)) / 25, sigma=0)
    # A box's autocorrelation is a triangle, which both ends of each side get.
    keep = np.outer(
        *(np.minimum(np.minimum(at, at[::-1]) / 5, 1) for at in map(np.arange, (36, 40)))
    )
    tapered = keep * blurred + (1 - keep) * ndimage.uniform_filter(blurred, 5, mode="wrap")
    gained = cells[1]["ours"]["isnr"] - cells[0]["ours"]["isnr"]
    assert gained == pytest.approx(psnr(blurred, shown) - psnr(tapered, shown), abs=1e-3)


def test_reproduce_marks_a_miss_and_judges_findings(cli):
    Path("e.yaml").write_text("""
paper: None
base: {images: sharp.png, kernels: k.npy, bsnr: 30, boundary: periodic}
tables:
  One:
    columns: {tuned: {algo: wiener, tune: wiener}, heavy: {algo: wiener, params: {weight: 1}}}
    rows: {row: {isnr: [1, 50]}}
    findings:
      - {claim: Heavy wins, measure: isnr, of: heavy, against: tuned}
""")
    printed = cli("reproduce e.yaml --data . --json e.json --plots plots").stdout
    assert "(50) miss" in printed
    assert "Heavy wins: does not hold" in printed
    assert [
        cell["miss"] for cell in json.loads(Path("e.json").read_text())["tables"][0]["cells"]
    ] == [False, True]
    assert Image.open("plots/e-1.png").width > 500


@pytest.mark.parametrize(
    ("name", "only"),
    [
        ("he", "defaults cameraman"),
        ("almeida-figueiredo", "variation cameraman, box, 40"),
    ],
)
def test_printed_figures_are_reached(cli, name, only):
    cli(
        "reproduce --json r.json",
        ROOT / "configs" / "papers" / f"{name}.yaml",
        "--data",
        data(),
        "--only",
        only,
    )
    (table,) = json.loads(Path("r.json").read_text())["tables"]
    assert not [cell for cell in table["cells"] if cell["miss"]]


def test_a_kernel_is_extracted_from_a_mosaic_s_colours_and_not_from_its_pattern(cli):
    stars, _, _ = star_field(fwhm=4.0)
    gains = np.tile([[1.0, 0.5], [0.5, 0.2]], (100, 100))
    fits.writeto("grey.fits", stars)
    fits.writeto("mosaic.fits", stars * gains, fits.Header({"BAYERPAT": "RGGB"}))
    for name in "grey", "mosaic":
        cli(f"kernel extract {name}.fits --size 15 -o {name}.npy")
    expected = np.load("grey.npy")
    np.testing.assert_allclose(np.load("mosaic.npy"), expected, atol=0.15 * expected.max())


def test_simulate_does_not_blur_no_data_into_the_picture(cli):
    pixels = np.ones((30, 30), np.float32)
    pixels[10:20, 10:20] = -9999
    tifffile.imwrite("in.tif", pixels, extratags=[(42113, "s", 0, "-9999")])
    cli("simulate in.tif --kernel box:3 --noise 0 -o out.tif")
    np.testing.assert_allclose(tifffile.imread("out.tif"), pixels, 1e-5)


def test_an_instrument_s_floats_are_scored_against_its_integers(cli, run):
    blurred, sharp = observe(scene())
    for name, pixels in {"in": blurred, "sharp": sharp}.items():
        tifffile.imwrite(f"{name}.ome.tif", np.rint(900 * pixels).astype(np.uint16))
    log = run("in.ome.tif --kernel k.npy --algo wiener --reference sharp.ome.tif")
    scored = json.loads(cli(f"score {log['output']} --reference sharp.ome.tif").stdout)
    assert scored["psnr"] == pytest.approx(log["psnr"])
