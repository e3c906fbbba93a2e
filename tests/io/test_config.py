import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, star_field

from deblur import SettingsError
from deblur.io import documents
from deblur.settings import RunSettings

BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_flags_overrule_the_file_and_it_the_defaults(run, encoding):
    text = "# réglages\r\nalgo: tv-md\r\nkernel: k.npy\r\nsaturation: off\r\n"
    text += "params:\r\n  weight: 1e-4\r\n  max_iter: 010\r\n  relax: 1\r\n"
    Path("s.yaml").write_bytes(text.encode(encoding))
    params = run("img.png --config s.yaml --set relax=1.5")["params"]
    assert (params["weight"], params["max_iter"], params["relax"], params["threshold"]) == (
        1e-4,
        10,
        1.5,
        0.03,
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("algoo: tv-md", "did you mean 'algo'"),
        ("weight: 3", "under 'params'"),
        ("noise: 1\nnoise: 2", "line 2: 'noise' is given twice"),
        ("noise: 0,01", "not '0,01'"),
        ("params:\n\tweight: 1", "indent with spaces"),
        ("- algo", "names and values"),
        ("algo: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("a: &a [*a]", "contains itself"),
        ("a: " + "[" * 5000, "DEBLUR_MAX_YAML_DEPTH"),
        (BOMB, "DEBLUR_MAX_YAML_NODES"),
        ("#" * 1_100_000, "DEBLUR_MAX_YAML_BYTES"),
    ],
    ids=lambda text: text[:20],
)
def test_a_wrong_file_is_explained(cli, text, words):
    Path("s.yaml").write_text(text)
    (line,) = cli("run img.png --kernel k.npy --config s.yaml", status=2).stderr.splitlines()
    assert line.startswith("Error: s.yaml: ")
    assert words in line


def test_a_kernel_beside_the_file_is_found_but_never_confused(cli, run):
    Path("sub").mkdir()
    Path("k.npy").rename("sub/k.npy")
    Path("sub/s.yaml").write_text("kernel: k.npy")
    assert run("img.png --config sub/s.yaml")["kernel"] == "sub/k.npy"
    shutil.copy("sub/k.npy", "k.npy")
    assert "could be" in cli("run img.png --config sub/s.yaml", status=2).stderr


def test_a_log_repeats_its_run(cli):
    cli(
        "run img.png --kernel k.npy --algo lpama --set max_iter=5 --strength 2 "
        "--crop 1,2,30,40 --history -o a.png"
    )
    first = Path("a.png").read_bytes()
    cli("run img.png --config a.png.json -o b.png")
    Path("a.png").unlink()
    cli("run --config a.png.json")
    assert Path("a.png").read_bytes() == Path("b.png").read_bytes() == first


def test_a_log_of_format_1_stays_readable(run):
    stored = ROOT / "tests" / "io" / "log_format_1.json"
    assert run("--config", stored)["settings"] == json.loads(stored.read_text())["settings"]


WORDS = [
    *vars(RunSettings()),
    ": ",
    ": ",
    "\n",
    "\n  ",
    "1e400",
    "-1",
    "auto",
    "[",
    "]",
    "{",
    "}",
    ",",
    "&a ",
    "*a",
    "<<",
    "!!int ",
    "2%",
    "? ",
    "~",
]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(WORDS + WORDS[-19:] * 2), max_size=10))
def test_any_text_gives_settings_or_a_clear_error(words):
    try:
        assert RunSettings.of(documents.parse("".join(words))).strength > 0
    except SettingsError as error:
        assert "\n" not in str(error)


def test_a_tilde_is_the_home_folder_for_outputs_too(cli, folder, monkeypatch):
    monkeypatch.setenv("HOME", str(folder / "home"))
    Path("s.yaml").write_text("out-dir: ~/results\nlog: ~/a.json\nsave_kernel: ~/k.npy\n")
    cli("run img.png --kernel k.npy --algo wiener --config s.yaml")
    written = sorted(path.name for path in (folder / "home").rglob("*.*"))
    assert written == ["a.json", "img.deblurred.png", "k.npy"]
    assert not Path("~").exists()


def test_a_log_of_auto_from_before_scenes_runs_as_a_new_command_would(run):
    np.save("stars.npy", star_field()[0])
    old = {"format": 1, "settings": {"kernel": "gaussian:1.27"}}
    Path("old.json").write_text(json.dumps(old))
    assert run("stars.npy --config old.json")["settings"] == old["settings"]
