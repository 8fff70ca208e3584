"""Keeps JAX's compiled programs between runs of the command.

They are machine code, so the folder is used only if nobody else can write to it, and each file only
if it has the checksum that it was made with. Anything amiss costs a compilation and no more.
"""

import os
import platform
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from platformdirs import user_cache_dir

from bayes_posi._support.global_state import ignoring
from bayes_posi.kernels.kept_programs import KeptProgram

VARIABLE = "BAYES_POSI_CACHE"

_OFF = ("off", "0", "false", "no", "none")
_MOST_BYTES = 64 * 2**20
_SEAL = ".crc"
_FAILURES = "Error (reading|writing) persistent compilation cache"


@contextmanager
def keeping_programs() -> Iterator[None]:
    """Use the cache, in a process that has yet to import JAX and has no cache of its own."""
    folder = None if "JAX_COMPILATION_CACHE_DIR" in os.environ else checked_folder()
    if folder is None:
        yield
        return
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    KeptProgram.folder = folder
    try:
        with ignoring(UserWarning, _FAILURES, any_thread=True):
            yield
    finally:
        KeptProgram.folder = None
        with suppress(OSError):
            seal(folder)


def checked_folder() -> Path | None:
    """The cache's folder, rid of damaged and old programs. None if there can be no cache."""
    choice = os.environ.get(VARIABLE, "")
    if choice.lower() in _OFF:
        return None
    try:
        base = Path(choice or user_cache_dir("bayes-posi", appauthor=False)).expanduser().resolve()
        base.mkdir(0o700, parents=True, exist_ok=True)
        folder = base / f"programs-{_processor()}"
        folder.mkdir(0o700, exist_ok=True)
        if not _is_private(folder):
            return None
        total = 0
        for path in sorted(_programs(folder), key=lambda path: -path.stat().st_mtime):
            total += path.stat().st_size
            if total > _MOST_BYTES or not _is_sealed(path):
                path.unlink(missing_ok=True)
                _seal_of(path).unlink(missing_ok=True)
    except (OSError, RuntimeError):  # the second, if there is no home folder
        return None
    return folder


def seal(folder: Path) -> None:
    for path in _programs(folder):
        if not _seal_of(path).exists():
            _seal_of(path).write_bytes(_checksum(path))


def _programs(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if path.suffix != _SEAL and path.is_file()]


def _is_sealed(path: Path) -> bool:
    return _seal_of(path).exists() and _seal_of(path).read_bytes() == _checksum(path)


def _seal_of(path: Path) -> Path:
    return path.with_name(path.name + _SEAL)


def _checksum(path: Path) -> bytes:
    return zlib.crc32(path.read_bytes()).to_bytes(4)


def _is_private(folder: Path) -> bool:
    """Nobody else can enter it, or put another folder in its place."""
    if not hasattr(os, "getuid"):  # Windows keeps a user's cache private by other means
        return True
    own = folder.lstat()
    if own.st_uid != os.getuid() or not stat.S_ISDIR(own.st_mode) or own.st_mode & 0o077:
        return False
    for above in (parent.stat() for parent in folder.parents):
        # Many systems give each user a group of their own, with the same number.
        others = stat.S_IWOTH | stat.S_IWGRP * (above.st_gid != os.getuid())
        replaceable = above.st_mode & others and not above.st_mode & stat.S_ISVTX
        if replaceable or above.st_uid not in (0, os.getuid()):
            return False
    return True


def _processor() -> str:
    """Machines that share a home folder may not have each other's instructions."""
    kind = platform.node()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        kind = next(line for line in lines if line.startswith(("flags", "Features")))
    return f"{zlib.crc32((platform.machine() + kind).encode()):08x}"
