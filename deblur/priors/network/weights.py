"""The trained numbers that ship with the package."""

import json
from functools import cache
from importlib import resources

import numpy as np

from deblur.arrays import Array
from deblur.priors.network.data_step import DataStep

_FOLDER = resources.files("deblur") / "weights"


@cache
def data_steps(network: str) -> list[DataStep]:
    """The learned constants of the data step before each stage."""
    return [DataStep(**step) for step in json.loads((_FOLDER / "steps.json").read_text())[network]]


@cache
def layers(network: str, stage: int) -> dict[str, Array]:
    """By PyTorch's names, and in its order: outputs x inputs x rows x columns."""
    with (_FOLDER / f"{network}{stage}.npz").open("rb") as file:
        return dict(np.load(file))


def graph(network: str) -> bytes:
    """The ONNX graph that all the stages share. It names the layers, and does not hold them."""
    return (_FOLDER / f"{network}.onnx").read_bytes()
