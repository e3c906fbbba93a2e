"""What cibuildwheel asks of each wheel. It needs the base package alone, and any compiler."""

import json
import subprocess

import numpy as np
from PIL import Image
from support import bytes_of, observe, psnr, scene

from deblur.psf import descriptions


def test_the_installed_command_restores_a_photograph_with_the_compiled_core(folder, monkeypatch):
    monkeypatch.delenv("DEBLUR_BACKEND", raising=False)
    blurred, sharp = observe(scene((200, 220), 3), descriptions.make("shake:17,2"), 0.004)
    Image.fromarray(bytes_of(blurred)).save("photo.jpg", quality=95)
    log = json.loads(subprocess.check_output(["deblur", "run", "photo.jpg", "--log", "-"]))
    assert (log["backend"], log["kernel_source"]) == ("native", "blind")
    restored = np.asarray(Image.open("photo.deblurred.jpg")) / 255
    assert psnr(restored, sharp) > psnr(blurred, sharp) + 3
