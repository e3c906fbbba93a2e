"""Write files so that a name only ever holds a whole one, and a failure changes nothing."""

import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from deblur.errors import DeblurError, SettingsError

_INPUT = "an input"


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or f"the disk may be full ({error})"
        raise DeblurError(f"cannot write {path}: {cause}") from error


def folder_for(path: Path) -> Path:
    """The nearest folder above `path` that exists. The others are made with the output."""
    return next(folder for folder in path.resolve().parents if folder.exists())


def _hidden_beside(path: Path) -> Path:
    return folder_for(path) / f".deblur-{secrets.token_hex(6)}.part"


def _is_stream(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()


def is_file(path: Path) -> bool:
    """Whether `path` is a file; a name that the system refuses is an error about writing it."""
    with _explained(path):
        return path.is_file()


def is_store(path: Path) -> bool:
    """Whether `path` is a Zarr array or group, the only kind of folder that is an image."""
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def check_writable(path: Path, folder: bool = False) -> None:
    """Fail now rather than after the solve."""
    with _explained(path):
        if _is_stream(path):
            return
        if path.is_dir() and not folder:
            raise DeblurError(f"cannot write {path}: it is a folder; name a file, or use --out-dir")
        # Not with tempfile, which on Windows goes on trying other names when it is refused.
        probe = _hidden_beside(path)
        probe.touch(exist_ok=False)
        probe.unlink()


@dataclass
class _Group:
    """The outputs that wait for their names. Steps that may fail come before any rename."""

    cleanup: ExitStack
    preparations: list[tuple[Path, Callable[[], None]]] = field(default_factory=list)
    renames: list[tuple[Path, Callable[[], object]]] = field(default_factory=list)


_group: ContextVar[_Group] = ContextVar("group")


@contextmanager
def together() -> Iterator[_Group]:
    """All that is written in the block takes its name when it ends without an error, or none does.

    What was written first is named last.
    """
    if group := _group.get(None):
        yield group
        return
    with ExitStack() as cleanup:
        group = _Group(cleanup)
        cleanup.callback(_group.reset, _group.set(group))
        yield group
        for path, step in [*group.preparations, *reversed(group.renames)]:
            with _explained(path):
                step()


def _inherit(new: Path, old: Path) -> None:
    """Give `new` the owner, mode and access list of `old`, which writing over it would keep."""
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode)
    if os.name == "posix":
        try:
            os.chown(new, -1, status.st_gid)
        except OSError:
            mode &= ~stat.S_IRWXG  # they were another group's rights
    # Some file systems have no modes, and only the superuser may give a file away.
    with suppress(OSError):
        shutil.copystat(old, new)
        os.utime(new)
        new.chmod(mode)
        if os.name == "posix":
            os.chown(new, status.st_uid, -1)


def _open_nameless(folder: Path, mode: int) -> BinaryIO | None:
    """On Linux a file can go without a name until it is whole, so even a kill leaves nothing."""
    if hasattr(os, "O_TMPFILE") and Path("/proc/self/fd").is_dir():
        with suppress(OSError):
            return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, mode), "r+b")
    return None


def _create(path: Path, mode: int) -> BinaryIO:
    path.touch(mode, exist_ok=False)
    return path.open("r+b")


def _give_name(file: BinaryIO, path: Path, mode: int) -> None:
    """Link a nameless file to `path`, or copy it there if the system cannot."""
    try:
        # Only with a folder's descriptor does Python call linkat, which follows /proc's link.
        source = f"/proc/self/fd/{file.fileno()}"
        os.link(source, path, src_dir_fd=file.fileno(), follow_symlinks=True)
    except OSError:
        file.seek(0)
        with _create(path, mode) as copy:
            shutil.copyfileobj(file, copy)


def _abandon(file: BinaryIO) -> None:
    """Closing flushes, which on a full disk would fail again and hide the first error."""
    with suppress(OSError):
        file.close()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the name `path` once the block, or `together` round it, has succeeded."""
    with together() as group, _explained(path):
        if _is_stream(path):
            with tempfile.TemporaryFile() as spool:
                yield spool
                spool.seek(0)
                path.write_bytes(spool.read())
            return
        target = path.resolve()
        hidden = _hidden_beside(target)
        mode = 0o600 if target.exists() else 0o666
        group.cleanup.callback(hidden.unlink, missing_ok=True)
        nameless = _open_nameless(hidden.parent, mode)
        file = nameless or _create(hidden, mode)
        group.cleanup.callback(_abandon, file)
        yield file
        file.flush()
        os.fsync(file.fileno())

        def prepare() -> None:
            if nameless:
                _give_name(file, hidden, mode)
            file.close()
            if target.exists():
                _inherit(hidden, target)
            target.parent.mkdir(parents=True, exist_ok=True)

        group.preparations.append((path, prepare))
        group.renames.append((path, lambda: hidden.replace(target)))


@contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """The same for a folder. No system swaps folders in one step, so the old one steps aside."""
    target = path.resolve()
    new = _hidden_beside(target)
    old = _hidden_beside(target)

    def prepare() -> None:
        if target.exists():
            model = next((each for each in target.iterdir() if each.is_file()), target)
            for each in [*new.rglob("*"), new]:
                _inherit(each, model if each.is_file() else target)
        target.parent.mkdir(parents=True, exist_ok=True)

    def swap() -> None:
        if target.exists():
            target.rename(old)
        new.rename(target)

    def clean() -> None:
        if old.exists() and not target.exists():
            old.rename(target)
        for spare in (new, old):
            shutil.rmtree(spare, ignore_errors=True)

    with together() as group, _explained(path):
        group.cleanup.callback(clean)
        new.mkdir(0o700 if target.exists() else 0o777)
        yield new
        group.preparations.append((path, prepare))
        group.renames.append((path, swap))


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 so that the name holds the old text or the whole new one."""
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def _identities(path: Path) -> list[object]:
    """Keys that are equal for two names of one file: its real path and, if it exists, its inode."""
    name = os.path.realpath(path)
    # The usual file systems of macOS and Windows ignore case.
    keys: list[object] = [name.casefold() if sys.platform in ("darwin", "win32") else name]
    with suppress(OSError):
        status = path.stat()
        if status.st_ino:  # some of Windows' network drives give 0 for every file
            keys.append((status.st_dev, status.st_ino))
    return keys


def _enclosing(path: Path) -> list[object]:
    """The identities of the folders that hold `path`, or the link by which it is named."""
    places = Path(os.path.realpath(path)), Path(os.path.realpath(path.parent), path.name)
    folders = {folder for place in places if place.name != ".." for folder in place.parents}
    return [key for folder in folders if not folder.is_file() for key in _identities(folder)]


class OverwriteGuard:
    """Refuses an output that is an input or another output, lies inside one, or holds one.

    A Zarr image is a folder, so nesting destroys data as surely as an equal name does.
    """

    def __init__(self, *inputs: str | Path | None) -> None:
        self._roles: dict[object, str] = {}
        self._contents: dict[object, str] = {}
        for path in filter(None, inputs):
            self._record(Path(path), _INPUT)

    def _record(self, path: Path, role: str) -> None:
        # A folder that is no image is refused as an input, and must not block outputs inside it.
        with suppress(OSError):
            if not path.is_dir() or is_store(path):
                self._roles |= dict.fromkeys(_identities(path), role)
            self._contents |= dict.fromkeys(_enclosing(path), role)

    def is_input(self, path: Path) -> bool:
        return _INPUT in map(self._roles.get, _identities(path))

    def reserve(self, path: Path, owner: object = "this run") -> None:
        """Record `path` as an output of `owner`, or raise `SettingsError` if it is not free."""
        with _explained(path):
            if _is_stream(path):
                return
            # Any other folder is never replaced, and `check_writable` gives better advice for it.
            contents = self._contents if is_store(path) or not path.is_dir() else {}
            conflicts = (
                ("is", self._roles, _identities(path)),
                ("lies inside", self._roles, _enclosing(path)),
                ("holds", contents, _identities(path)),
            )
            for relation, roles, keys in conflicts:
                for role in filter(None, map(roles.get, keys)):
                    raise SettingsError(
                        f"will not write {path}, which {relation} {role}; choose another name"
                    )
            self._record(path, f"an output of {owner}")
