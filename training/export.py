"""Write the trained stages for the package: `python -m training.export RUN deblur/weights`."""

import copy
import io
import json
from pathlib import Path

import click
import numpy as np
import onnx
import torch
from torch import Tensor, nn

from deblur.priors.network.data_step import DataStep
from training.network import Denoiser, Unrolled, chroma_network, facts, grey_network
from training.train import GROWN, GROWN_CHROMA


class Stage(nn.Module):
    """A denoiser with the inputs that `deblur.solvers.learned` feeds it."""

    def __init__(self, denoiser: Denoiser) -> None:
        super().__init__()
        self.denoiser = denoiser

    def forward(
        self,
        images: Tensor,
        changes: Tensor,
        error: Tensor,
        spread: Tensor,
        blind: Tensor,
        misfit: Tensor,
        memory: Tensor,
    ) -> tuple[Tensor, Tensor]:
        return self.denoiser(images, changes, error, facts(error, spread, blind, misfit), memory)


def _graph(denoiser: Denoiser) -> onnx.ModelProto:
    """With its layers marked as external data, so that one graph serves every stage."""
    denoiser = copy.deepcopy(denoiser)
    for parameter in denoiser.parameters():
        nn.init.normal_(parameter)  # or the exporter would merge those that are equal
    channels = denoiser.tail.out_channels // 4
    planes = {"images": denoiser.head.in_channels // 2 - channels - 2, "changes": 2 * channels}
    planes |= {"error": 1, "spread": 1, "blind": 1, "misfit": 1}
    inputs = {key: torch.ones(1, count, 16, 16) for key, count in planes.items()}
    sizes = {key: {2: "rows", 3: "columns"} for key in inputs}
    inputs["memory"] = torch.ones(1, denoiser.head.out_channels, 8, 8)
    sizes["memory"] = {2: "half_rows", 3: "half_columns"}
    file = io.BytesIO()
    torch.onnx.export(
        Stage(denoiser).eval(),
        tuple(inputs.values()),
        file,
        input_names=list(inputs),
        output_names=["estimate", "next_memory"],
        dynamic_axes=sizes,
        opset_version=17,
        dynamo=False,
    )
    model = onnx.load_from_string(file.getvalue())
    for layer in model.graph.initializer:
        onnx.external_data_helper.set_external_data(layer, "given-when-loaded")
        layer.ClearField("raw_data")
        layer.name = layer.name.removeprefix("denoiser.")
    for node in model.graph.node:
        node.input[:] = [name.removeprefix("denoiser.") for name in node.input]
    return model


def export(network: Unrolled, name: str, folder: Path) -> list[dict[str, float]]:
    (folder / f"{name}.onnx").write_bytes(_graph(network.denoisers[0]).SerializeToString())
    for stage, denoiser in enumerate(network.denoisers):
        layers = {key: value.contiguous().numpy() for key, value in denoiser.state_dict().items()}
        np.savez(folder / f"{name}{stage}.npz", **layers)
    return [DataStep(*row)._asdict() for row in network.data_steps().tolist()]


@click.command(help=__doc__)
@click.argument("run", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def main(run: Path, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    steps = {}
    networks = ("grey", grey_network(), GROWN), ("chroma", chroma_network(), GROWN_CHROMA)
    for name, network, phase in networks:
        network.load_state_dict(torch.load(run / f"{phase.name}.pt")[1])
        steps[name] = export(network, name, folder)
    (folder / "steps.json").write_text(json.dumps(steps, indent=1) + "\n")


if __name__ == "__main__":
    main()
