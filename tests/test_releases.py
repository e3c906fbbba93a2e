"""What each release offered, shipped and wrote, kept as it was in `releases/`, still works."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import LOPSIDED, ROOT, observe, scene, star_field

import deblur
from deblur.evaluate.experiments import spec
from deblur.io import documents

FOLDER = ROOT / "tests" / "releases"
RELEASES = OLD, *LATER = sorted(FOLDER.iterdir())
LOGS = [
    json.loads(line) for it in RELEASES for line in (it / "logs.jsonl").read_text().splitlines()
]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_every_name_is_still_public(release):
    old, new = (
        json.loads((each / "public.json").read_text()) for each in (release, ROOT / "tests")
    )
    lost = {key: set(names.split()) - set(new[key].split()) for key, names in old.items()}
    assert not any(lost.values()), lost


@pytest.mark.parametrize("old", LOGS, ids=lambda log: log["algo"])
def test_a_log_repeats_its_run(run, old):
    shutil.copy(FOLDER / "0.2" / "field.npy", ".")
    Path("old.json").write_text(json.dumps(old))
    new = run("--config old.json")
    assert set(old) <= set(new)
    for name in ("method", "boundary", "origin", "output"):
        assert new[name] == old[name]
    if old["method"] in ("learned", "poisson-tv"):  # ours, which may improve
        assert new["psnr"] > old["psnr"] - 0.3
    else:
        assert new["psnr"] == pytest.approx(old["psnr"], abs=0.05)


@pytest.mark.parametrize("name", ["astronomy", "default", "lpama", "microscopy", "photo", "tv-md"])
def test_shipped_settings_still_restore(run, name):
    if name == "astronomy":
        blurred, sharp, kernel = star_field(side=96, count=8)
        sharp += 100
    else:
        is_stack = name == "microscopy"
        kernel = np.multiply.outer([0.2, 0.6, 0.2], LOPSIDED) if is_stack else LOPSIDED
        blurred, sharp = observe(scene((10, 36, 40) if is_stack else (48, 52)), kernel)
    if name == "photo":
        blurred, sharp = blurred ** (1 / 2.2), sharp ** (1 / 2.2)
    for file, values in {"in": blurred, "truth": sharp, "k": kernel}.items():
        np.save(file, values)
    log = run("in.npy --kernel k.npy --reference truth.npy --config", OLD / f"{name}.yaml")
    assert log["isnr"] > 1


@pytest.mark.parametrize(
    "path",
    [path for release in LATER for path in sorted(release.glob("*.yaml"))],
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_later_releases_settings_still_run(run, path):
    log = run("img.png --kernel k.npy --config", path)
    assert log["iterations"]
    assert log["settings"].get("dtype", "auto") == documents.parse(path.read_text()).get(
        "dtype", "auto"
    )


def test_a_stored_field_gives_each_frame_its_kernel():
    kernels = LOPSIDED, LOPSIDED[::-1, ::-1]
    frames = np.stack([observe(scene(), kernel)[0] for kernel in kernels])
    settings = {"algo": "wiener", "noise": 0.01, "params": {"weight": 0.01}}
    both = deblur.restore(frames, np.load(FOLDER / "0.3" / "frames.npy"), axes="TYX", **settings)
    for frame, kernel, restored in zip(frames, kernels, both.image, strict=True):
        assert restored == pytest.approx(deblur.restore(frame, kernel, **settings).image, abs=1e-3)


def test_a_stored_field_keeps_its_depths():
    stored = np.load(FOLDER / "0.3" / "depths.npy")
    used = deblur.restore(scene((10, 36, 40)), stored, algo="poisson-tv").psf
    assert used["plane"].tolist() == [2, 7]
    assert used["kernel"] == pytest.approx(stored["kernel"], abs=1e-6)


@pytest.mark.parametrize("name", ["he", "yun-woo"])
def test_experiments_are_still_read(name):
    document = documents.parse((OLD / f"paper-{name}.yaml").read_text())
    assert [table.title for table in spec.read(document)[1]] == list(document["tables"])


def test_the_changelog_and_the_citation_name_this_version():
    assert f"\n## {deblur.__version__}\n" in (ROOT / "CHANGELOG.md").read_text()
    assert f"\nversion: {deblur.__version__}\n" in (ROOT / "CITATION.cff").read_text()
