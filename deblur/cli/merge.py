"""`deblur merge`"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import click

from deblur.cli import batch, inputs, options, task, terminal
from deblur.cli.help import GroupedCommand
from deblur.errors import DeblurError, SettingsError, about
from deblur.frames.series import Frame, frames_in
from deblur.frames.settings import MergeSettings
from deblur.image.observation import Observation
from deblur.io import atomic, formats, images, pages, strict_json, video
from deblur.io.output import Output
from deblur.pipeline import cluster
from deblur.planning.job import Job
from deblur.settings import RunSettings

_FOR_RUN = "out_dir", "jobs", "skip_existing", "save_kernel"  # they suit a file for each frame


@dataclass(frozen=True)
class _Settings(RunSettings, MergeSettings):
    """What `deblur merge` takes."""


def _settings(config: Path | None, flags: dict[str, Any]) -> _Settings:
    stored = {}
    if config:
        from deblur.io import config as configs  # late, since PyYAML is slow to import

        stored = configs.read(config).values
        with about(config):
            _Settings.checked(stored)
    settings = _Settings.of(stored, options.given(flags))
    if unsuited := [name for name in _FOR_RUN if getattr(settings, name)]:
        raise SettingsError(f"{config}: {unsuited[0]} is a setting of `deblur run`, not of merge")
    return settings


def _raise(error: DeblurError) -> Observation:
    raise error


def _frames(paths: Sequence[Path], settings: RunSettings) -> list[Frame]:
    """Return the frames of these files, in order. An unreadable file is one faulty frame."""

    @lru_cache(maxsize=1)
    def read(path: Path, page: pages.Page) -> Observation:
        return inputs.read_image(path, page, settings.axes)

    def frames_of(path: Path) -> list[Frame]:
        if clip := video.opened(path):
            return [Frame(f"{path}[{at}]", partial(clip.read, at)) for at in range(clip.count)]
        if settings.page != pages.ALL:
            return frames_in(str(path), partial(read, path, settings.page))
        names: dict[str, pages.Page] = {f"{path}[{at}]": at for at in images.pages_of(path)}
        names = names or {str(path): None}
        parts = (frames_in(name, partial(read, path, page)) for name, page in names.items())
        return [frame for part in parts for frame in part]

    frames = []
    for path in paths:
        try:
            with about(path):
                frames += frames_of(path)
        except DeblurError as error:
            if isinstance(error, SettingsError) or len(paths) == 1:
                raise
            # Only the message is kept, since a traceback would hold on to the file's pixels.
            frames.append(Frame(str(path), partial(_raise, DeblurError(str(error)))))
    return frames


def _merge(paths: Sequence[Path], settings: _Settings, files: dict[str, Path]) -> None:
    """Merge, write the `files` of each role, and say what was done."""
    from deblur.frames.merger import merged  # late, since it needs much of SciPy

    shared = inputs.Inputs.load(replace(settings, axes=None))

    def job_for(first: Observation) -> Job:
        return shared.job(first, Output.at(files["image"], first, settings.dtype).dtype)

    with terminal.Bar(1, settings.quiet) as bar, cluster.connect(settings.scheduler) as workers:
        result, first = merged(_frames(paths, settings), job_for, workers, partial(bar.advance, 0))
    used = [frame["name"] for frame in result.frames if not frame["left_out"]]
    count = f"{len(used)} of {len(result.frames)} frames"
    history = f"Merged from {count}", *task.history(result)
    picture = replace(first, pixels=result.image, origin=tuple(result.origin), history=history)
    output = Output.at(files["image"], first, settings.dtype)
    with atomic.together():
        lost = output.write(replace(picture, valid=None, variance=None), settings.quality)
        warnings = [*first.notes, *result.warnings, *lost]
        result = replace(result, output=str(output.path), warnings=warnings, input=used[0])
        result = replace(result, kernel=settings.kernel, settings=settings.stated())
        if "report" in files:
            from deblur.evaluate.report import weights

            atomic.write_text(files["report"], weights.render(output.path.name, result.frames))
        if "log" in files:
            atomic.write_text(files["log"], strict_json.to_json(result.log()))
    batch.announce(result, settings, output.path, f", from {count}")


def _option(name: str) -> options.Decorator:
    """Return the flag of a setting, with its help as it applies to several frames."""
    [field] = (each for each in fields(_Settings) if each.name == name)
    return options.option(field, _HELP.get(name))


_HELP = {
    "kernel": "A file, or a description such as gaussian:2. Repeat it for each frame.",
    "output": "The merged picture. It must be named.",
    "report": "Also write OUT.html, with the frames' weights.",
    "mask": "An image that is 0 at the pixels that every frame lacks.",
    "page": "Which of each file's images to read, from 0 or by name; all takes each as a frame.",
}


@click.command(cls=GroupedCommand)
@click.argument("paths", nargs=-1, type=options.PATH, metavar="FRAME...")
@options.config
@options.settings(*(name for name in options.FIELDS if name not in (*_FOR_RUN, *_HELP)))
@_option("kernel")
@_option("mask")
@_option("page")
@_option("output")
@_option("report")
@_option("keep")
def merge(paths: tuple[Path, ...], config: Path | None, **flags: Any) -> None:
    """Make one sharp picture from several frames of one scene.

    \b
    deblur merge burst/*.jpg -o sharp.jpg      a handheld burst
    deblur merge lights/*.fits -o m51.fits     a night's exposures
    deblur merge jupiter.ser -o jupiter.tif    a video: SER, AVI, MP4 or MOV
    """
    settings = _settings(config, flags)
    if not (paths and settings.output):
        raise SettingsError(
            "name the frames and the output, as in: deblur merge *.jpg -o sharp.jpg"
        )
    files = task.Task(paths[0], settings).files(Path(settings.output))
    formats.for_output(files["image"])
    guard = atomic.OverwriteGuard(*paths, *inputs.files_of(settings), config)
    for role, path in files.items():
        guard.reserve(path)
        if role != "image":
            atomic.check_writable(path)
    _merge(paths, settings, files)
