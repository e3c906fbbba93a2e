"""One input file, from its name to its written image, log and report."""

import time
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from deblur.arrays import Progress
from deblur.cli import options
from deblur.cli.inputs import Inputs, read_image
from deblur.errors import about
from deblur.image.observation import Observation
from deblur.io import atomic, formats, images, kernels, pages, strict_json
from deblur.io.output import Output, default_name
from deblur.pipeline.cluster import Cluster
from deblur.pipeline.result import Result
from deblur.pipeline.run import run
from deblur.planning.plan import UNCHANGED
from deblur.settings import RunSettings

_ROUGH_KERNEL = (
    "no kernel was needed, so the one saved is only a Gaussian of the blur's size; "
    "--kernel auto searches for its shape"
)


def history(result: Result) -> tuple[str, ...]:
    """What the run did, in lines for the output's header."""
    if result.method == UNCHANGED:
        return (f"Examined by deblur {result.version}, and left unchanged",)
    lines = (
        f"Deconvolved by deblur {result.version}",
        f"Method: {result.method}, {result.iterations} iterations",
        f"PSF: {result.kernel_source}",
    )
    summary = (result.blur or {}).get("summary")
    return (*lines, summary) if summary else lines


@dataclass(frozen=True)
class Task:
    """One input of `deblur run`, with the names of all that is written for it."""

    input: Path
    settings: RunSettings
    names_page: bool = False  # the output's name has the page's number

    @classmethod
    def for_file(cls, path: Path, settings: RunSettings) -> list["Task"]:
        """One task, or under `--page all` one for each image in the file."""
        if settings.page != pages.ALL:
            return [cls(path, settings)]
        numbers = images.pages_of(path)
        if len(numbers) < 2:
            return [cls(path, replace(settings, page=None))]
        return [cls(path, replace(settings, page=at), names_page=True) for at in numbers]

    def output(self, observation: Observation | None = None) -> Path:
        """The output's path. The image matters only if its own format cannot hold the result."""
        settings = self.settings
        if settings.output:
            return Path(settings.output)
        name = default_name(self.input, observation, settings.dtype)
        if self.names_page:
            stem, mark, suffix = name.rpartition(".deblurred")
            name = f"{stem}.page{settings.page}{mark}{suffix}"
        return Path(settings.out_dir or self.input.parent) / name

    def possible_outputs(self) -> set[Path]:
        """The usual path, and those for an image that needs a TIFF, or deep frames a PNG."""
        usual = self.output()
        others = [".tif", *[".png"] * (usual.suffix.lower() in (".avif", ".webp"))]
        return {usual} if self.settings.output else {usual, *map(usual.with_suffix, others)}

    def is_done(self) -> bool:
        """Whether its output exists. The image is read only if the name alone cannot tell."""
        if self.output().exists():
            return True
        if not any(path.exists() for path in self.possible_outputs()):
            return False
        return self.output(self._read()).exists()

    def files(self, output: Path) -> dict[str, Path]:
        """All that the run writes, by role."""
        settings = self.settings
        files = {"image": output}
        if settings.log != "-":
            files["log"] = Path(settings.log or f"{output}.json")
        if settings.report:
            files["report"] = Path(f"{output}.html")
        if settings.save_kernel:
            files["kernel"] = Path(settings.save_kernel)
        return files

    def _read(self) -> Observation:
        return read_image(self.input, self.settings.page, self.settings.axes)

    def reserve(self, guard: atomic.OverwriteGuard) -> None:
        """Check the outputs' names before any image is read."""
        formats.for_output(self.output())
        if self.settings.save_kernel:
            kernels.check_output(Path(self.settings.save_kernel))
        for path in self.files(self.output()).values():
            guard.reserve(path, self.input)

    def perform(
        self,
        inputs: Inputs,
        guard: atomic.OverwriteGuard,
        cluster: Cluster | None,
        jobs: int,
        progress: Progress,
    ) -> Result:
        """Read, restore and write. The result comes back without its arrays."""
        started = time.perf_counter()
        settings = self.settings
        inputs = replace(inputs, settings=settings)
        observation = self._read()
        with about(self.input):
            files = self.files(self.output(observation))
            for path in set(files.values()) - set(self.files(self.output()).values()):
                guard.reserve(path, self.input)
            output = Output.at(files.pop("image"), observation, settings.dtype)
            for role in files.keys() - {"kernel"}:
                atomic.check_writable(files[role])
            work = inputs.job(observation, output.dtype, jobs, for_page=settings.report)
            allocate = partial(output.allocate, memory=work.memory_for_files)
            solved = run(work, allocate, cluster, progress)
            result = inputs.annotate(solved, self.input, observation)
        restored = replace(
            observation, pixels=result.image, origin=tuple(result.origin), history=history(result)
        )
        if settings.fill:
            restored = replace(restored, valid=None)
        is_copy = result.method == UNCHANGED and settings.page is None and output.can_copy(restored)
        # The image takes its name last, so that make never finds it without its log.
        with atomic.together():
            lost = output.copy(self.input) if is_copy else output.write(restored, settings.quality)
            warnings = [*result.warnings, *lost]
            if "kernel" in files:
                blur = result.blur or {}
                row_order, voxel = observation.row_order, inputs.voxel_of(observation, blur)
                warnings += kernels.write_used(files["kernel"], result.psf, row_order, voxel)
                warnings += [_ROUGH_KERNEL] * (blur.get("family") == "map")
            result = replace(result, output=str(output.path), warnings=warnings)
            result = replace(result, seconds_total=time.perf_counter() - started)
            if "report" in files:
                from deblur.evaluate.report import page, view

                work.release_memory()
                command = options.command_line(self.input, result.settings)
                entry = view.entry(result.method, command, work, solved)
                html = page.render(self.input, observation.header, [entry])
                atomic.write_text(files["report"], html)
            if "log" in files:
                atomic.write_text(files["log"], strict_json.to_json(result.log()))
            progress(1)  # under --jobs, this is where a thread learns of an interrupt
        return replace(result, image=None, psf=None, blur_map=None)
