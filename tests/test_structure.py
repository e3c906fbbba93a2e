import ast
import inspect
import json
import subprocess
import sys
from dataclasses import fields

from PIL import Image
from support import ROOT, bytes_of, flags, observe, scene

import deblur
from deblur import methods
from deblur.psf import descriptions
from deblur.settings import Settings

# From the top down. Each may import only those after it.
LAYERS = [
    "__main__",
    "cli",
    "evaluate",
    "io",
    "__init__",
    "merge",
    "restore",
    "frames",
    "pipeline",
    "astro",
    "micro",
    "photo",
    "planning",
    "settings",
    "methods",
    "schema",
    "psf",
    "estimate",
    "solvers",
    "priors",
    "fidelity",
    "operators",
    "image",
    "backend",
    "arrays",
    "limits",
    "errors",
    "version",
]


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    for path in (ROOT / "deblur").rglob("*.py"):
        own = LAYERS.index(path.relative_to(ROOT / "deblur").parts[0].removesuffix(".py"))
        used = {name.split(".")[1] for name in imported_by(path) if name.startswith("deblur.")}
        assert used <= set(LAYERS[own:]), path


def test_a_plain_run_loads_no_library_that_it_does_not_need(folder):
    Image.fromarray(bytes_of(observe(scene((270, 280)))[0])).save("img.png")
    script = "import sys; from deblur.cli.main import main\n"
    script += "main(standalone_mode=False); print(*sys.modules)"
    loaded = subprocess.check_output(
        [sys.executable, "-c", script, "run", "img.png", "--kernel", "k.npy"], text=True
    )
    unwanted = {
        "astropy",
        "dask",
        "matplotlib",
        "PIL",
        "scipy.fft",
        "scipy.ndimage",
        "scipy.signal",
        "tifffile",
        "tqdm",
        "zarr",
    }
    assert not unwanted & set(loaded.split())


def public_surface():
    return {
        "names": deblur.__all__,
        "arguments": [*inspect.signature(deblur.restore).parameters, *vars(Settings())],
        "merge's arguments": [*inspect.signature(deblur.merge).parameters],
        "log": [each.name for each in fields(deblur.Result)],
        **{f"deblur {name}": own for name, own in flags().items()},
        **{f"--algo {name}": list(methods.params_of(name)) for name in methods.NAMES},
        **{f"--kernel {name}": [descriptions.usage(name)] for name in descriptions.SHAPES},
    }


def test_the_public_surface_is_as_pinned():
    pinned = json.loads((ROOT / "tests" / "public.json").read_text())
    assert {key: " ".join(names) for key, names in public_surface().items()} == pinned
