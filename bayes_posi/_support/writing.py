"""Writing a file whole, or not at all."""

import errno
import os
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bayes_posi._support.errors import InputError

_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")
_MENDS = {
    errno.ENOENT: "Name a file in a folder that exists.",
    errno.ENOTDIR: "Name a file in a folder that exists.",
    errno.EISDIR: "Name a file in a folder that exists.",
    errno.ENOSPC: "Free some space, or choose another disk.",
}


@contextmanager
def replacing(path: Any) -> Iterator[Path]:
    """A file beside `path` that is then renamed, so that a failure leaves any older one whole.

    The older one's permissions are kept, and a symbolic link is followed. A device or a pipe is
    never replaced: it is sent the finished file.
    """
    path = as_path(path)
    with _explained(path):
        if _is_stream(path):
            with tempfile.TemporaryDirectory() as folder:
                yield Path(folder, "partial")
                with Path(folder, "partial").open("rb") as source, path.open("ab") as stream:
                    shutil.copyfileobj(source, stream)
            return
        target = Path(os.path.realpath(path))
        with _file_beside(target) as partial:
            yield partial
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                _copy_permissions(target, partial)
            partial.replace(target)


def check_writable(path: Any) -> None:
    """Raise now what `replacing` would raise after the work, as far as that can be known."""
    path = as_path(path)
    with _explained(path):
        if not _is_stream(path):
            with _file_beside(Path(os.path.realpath(path))) as partial:
                partial.write_bytes(b"\0")  # an empty file fits on a full disk


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f'path must be the name of a file, such as "fit.nc"; got {path!r}.')
    return Path(os.path.expanduser(path))


def _is_stream(path: Path) -> bool:
    """It raises if something is there that must not be written."""
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        return False
    if stat.S_ISDIR(mode):
        raise OSError(errno.EISDIR, "")
    if not os.access(path, os.W_OK):  # a rename would not ask
        raise OSError(errno.EACCES, "")
    return not stat.S_ISREG(mode) or str(path).startswith(_DESCRIPTORS)


@contextmanager
def _file_beside(target: Path) -> Iterator[Path]:
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        # What will replace a private file must not be open to others in the meantime.
        partial.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        yield partial
    finally:
        with suppress(OSError):
            partial.unlink()


def _copy_permissions(older: Path, partial: Path) -> None:
    """As far as the user and the file system are able to."""
    status = older.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(partial, owner, group)
    with suppress(OSError):
        shutil.copystat(older, partial)  # with any access control list
    with suppress(OSError):
        os.utime(partial)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        mend = _MENDS.get(error.errno or 0, "Choose another path.")
        raise InputError(f"Cannot write {path}: {cause}. {mend}") from None
