import re
import runpy
import shutil
import subprocess
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import specimens
import tifffile
from astropy.io import fits
from PIL import Image
from support import ROOT, bytes_of, data, flags, observe, scene, star_field

import deblur
from deblur import limits
from deblur.methods import NAMES
from deblur.psf import descriptions
from docs import generate

PAGES = {
    path.name: path.read_text() for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
}


def blocks(language):
    return [
        pytest.param(code, id=f"{name}-{at}")
        for name, text in PAGES.items()
        for at, code in enumerate(re.findall(f"```{language}\n(.*?)```", text, re.DOTALL))
    ]


@pytest.fixture
def examples(folder):
    Image.fromarray(bytes_of(observe(scene(channels=3))[0])).save("photo.jpg")
    shaken = observe(scene((150, 160), channels=3), descriptions.make("shake:11,1"))[0]
    Image.fromarray(bytes_of(shaken)).save("shaken.jpg", quality=95)
    fits.writeto("stars.fits", star_field()[0])
    tifffile.imwrite("stack.tif", scene((9, 30, 32)).astype(np.float32))
    specimens.lif("cells.lif")
    Path("frames").mkdir()
    for name in "abc":
        shutil.copy("img.png", f"frames/{name}.png")
    Path("configs").symlink_to(ROOT / "configs")


@pytest.mark.parametrize("code", blocks("sh"))
def test_the_commands_run(examples, code):
    if "DEBLUR_DATA" in code:
        data()
    done = subprocess.run(["bash", "-e", "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Error" not in done.stderr


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/*.yaml")), ids=lambda path: path.name)
def test_shipped_settings_run_as_their_first_line_says(examples, run, path):
    line = path.read_text().partition("\n")[0]
    assert f"--config configs/{path.name}" in line
    assert run(line.removeprefix("# deblur run "))["scene"]


@pytest.mark.parametrize("code", blocks("make"))
def test_the_makefile_runs_in_parallel_and_only_once(examples, code):
    Path("Makefile").write_text(code)
    subprocess.run(["make", "-j3"], check=True)
    assert len(list(Path("restored").iterdir())) == 6
    assert subprocess.run(["make", "--question"]).returncode == 0


@pytest.mark.parametrize("code", blocks("python"))
def test_the_python_runs(code, capsys):
    exec(code, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("code", blocks("yaml"))
def test_the_yaml_runs(run, code):
    Path("s.yaml").write_text(code)
    assert run("img.png --config s.yaml")["iterations"]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("reference.md", [f"deblur {name}" for name in flags()]),
        ("reference.md", [each.name for each in fields(deblur.Result) if each.repr]),
        ("methods.md", NAMES),
        ("formats.md", [f"{name}` | {value:,}" for name, value in limits.DEFAULTS.items()]),
    ],
)
def test_everything_is_documented(page, names):
    assert [name for name in names if not re.search(f"`{re.escape(name)}[` ]", PAGES[page])] == []


def test_the_reference_is_current_and_has_every_option():
    page = PAGES["reference.md"]
    assert page == generate.generated(), "run: python -m docs.generate"
    assert {flag for own in flags().values() for flag in own} <= set(re.findall(r"-[\w-]+", page))


def test_admm_solves_the_example_of_one_s_own_problem(capsys):
    runpy.run_path(str(ROOT / "examples" / "own_problem.py"))
    assert float(capsys.readouterr().out) < 0.005


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]+)#?([^):]*)\)", PAGES[page]):
        path = (ROOT if (ROOT / page).exists() else ROOT / "docs") / target
        assert path.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in path.read_text().lower().replace(
            "`", ""
        )
