"""Write files so that a name only ever holds a whole one."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from deblur.errors import DeblurError, SettingsError

_INPUT = "is an input"


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or f"the disk may be full ({error})"
        raise DeblurError(f"cannot write {path}: {cause}") from error


def _hidden_beside(path: Path) -> Path:
    return path.with_name(f".deblur-{secrets.token_hex(6)}.part")


def _is_stream(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()


def check_writable(path: Path, folder: bool = False) -> None:
    """Make the parent folders, and fail now rather than after the solve."""
    with _explained(path):
        if _is_stream(path):
            return
        if path.is_dir() and not folder:
            raise DeblurError(f"cannot write {path}: it is a folder; name a file, or use --out-dir")
        parent = path.resolve().parent
        parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=parent).close()


def _open_nameless(folder: Path) -> BinaryIO | None:
    """On Linux a file can go without a name until it is whole, so even a kill leaves nothing."""
    if hasattr(os, "O_TMPFILE") and Path("/proc/self/fd").is_dir():
        with suppress(OSError):
            return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "r+b")
    return None


def _give_name(file: BinaryIO, path: Path) -> None:
    try:
        # Only with a folder's descriptor does Python call linkat, which follows /proc's link.
        source = f"/proc/self/fd/{file.fileno()}"
        os.link(source, path, src_dir_fd=file.fileno(), follow_symlinks=True)
    except OSError:
        file.seek(0)
        with path.open("xb") as copy:
            shutil.copyfileobj(file, copy)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the name `path` once the block ends without an error."""
    with _explained(path):
        if _is_stream(path):
            with tempfile.TemporaryFile() as spool:
                yield spool
                spool.seek(0)
                path.write_bytes(spool.read())
            return
        target = path.resolve()
        hidden, nameless = _hidden_beside(target), _open_nameless(target.parent)
        try:
            with nameless or hidden.open("x+b") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
                if nameless:
                    _give_name(file, hidden)
            hidden.replace(target)
        finally:
            hidden.unlink(missing_ok=True)


@contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """The same for a folder. No system swaps folders in one step, so the old one steps aside."""
    target = path.resolve()
    new, old = _hidden_beside(target), _hidden_beside(target)
    try:
        with _explained(path):
            yield new
            if target.exists():
                target.rename(old)
            new.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        for spare in (new, old):
            shutil.rmtree(spare, ignore_errors=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


class Claims:
    """Keeps outputs from replacing an input or one another, under whatever name or link."""

    def __init__(self, *inputs: str | Path | None) -> None:
        self._owners: dict[object, str] = {}
        for path in filter(None, inputs):
            self._owners |= dict.fromkeys(self._identities(Path(path)), _INPUT)

    @staticmethod
    def _identities(path: Path) -> list[object]:
        with suppress(OSError):
            status = path.stat()
            return [os.path.realpath(path), (status.st_dev, status.st_ino)]
        return [os.path.realpath(path)]

    def is_input(self, path: Path) -> bool:
        return _INPUT in map(self._owners.get, self._identities(path))

    def take(self, path: Path, owner: object = "this run") -> None:
        with _explained(path):
            identities = [] if _is_stream(path) else self._identities(path)
        for taken in filter(None, map(self._owners.get, identities)):
            raise SettingsError(f"will not write {path}, which {taken}; choose another name")
        self._owners |= dict.fromkeys(identities, f"is already an output of {owner}")
