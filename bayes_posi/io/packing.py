"""A path or standard input to an open file, unpacked, and of a size that can be held."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi.design import limits
from bayes_posi.io.reading import Reading

MOST_BYTES = 12 * 10**9
_IN_MEMORY = 2**27
_CHUNK = 2**22
_DEEPEST = 4
_STARTS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb".{257}ustar(\x0000|  \x00)",
    "xls": rb"\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[\x00-\x08\x15]",
    "Feather": rb"ARROW1\x00|FEA1\x00",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01[\x00-\x08]",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb".{40}ASCII SPSS PORT FILE",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]|A\n[23]\n\d{6}\n\d{6}\n",
    "Matrix Market": rb".{0,8}\s*%(?i:MatrixMarket|\0M\0a\0t\0r\0i\0x\0M)",
    "NumPy": rb"\x93NUMPY",
    "PLINK": rb"l\x1b",
    "PDF": rb"%PDF",
    "HDF5": rb"\x89HDF",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "7z": rb"7z\xbc\xaf",
}
_STREAMS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_DOCUMENT = re.compile(
    r"(?i:(readme|licen[cs]).*\.(markdown|[rq]?md|rst|rtf|html?|pdf|docx?|odt|1st))"
    r"|(?i:licen[cs]e[-_.](mit|[al]?gpl|bsd|apache|mpl|odbl|cc[-_]?(0|by))(?![a-u]).*)"
    r"|((?i:readme)[^.]*|(?i:licen[cs]e)|LICEN[CS]E[-_][^.]*)(?i:\.txt)?"  # text may be a table
)
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)


@contextmanager
def opened(path: Path, reading: Reading) -> Iterator[tuple[IO[bytes], str]]:
    """The innermost file, which can seek, and its kind."""
    with ExitStack() as stack:
        try:
            found = _unpacked(path, reading, stack)
        except _DAMAGE as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"Cannot read {reading.source}: {cause}. Check the path and the file."
            ) from None
        yield found


def _kind_of(file: IO[bytes]) -> str:
    """The kind of a file, from its content and not its name. It leaves the file at its start."""
    file.seek(0)
    start = file.read(512)
    kind = next((kind for kind, mark in _STARTS.items() if re.match(mark, start, re.S)), "text")
    if kind == "zip" and zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            names = set(archive.namelist())
        if "[Content_Types].xml" in names:
            kind = "xlsb" if "xl/workbook.bin" in names else "xlsx"
        elif {"mimetype", "content.xml"} <= names:
            kind = "ods"
        elif {"format.npy", "shape.npy", "data.npy"} <= names:
            kind = "SciPy"
    elif kind == "zip" and re.search(rb"\[Content_Types\]|docProps/|xl/|_rels/", start):
        kind = "xlsx"  # cut short, which its reader will say
    file.seek(0)
    return kind


def _unpacked(path: Path, reading: Reading, stack: ExitStack) -> tuple[IO[bytes], str]:
    piped = str(path) == "-"
    if piped and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("'-' reads standard input, and nothing is piped to it. Name a file.")
    file: IO[bytes] = sys.stdin.buffer if piped else stack.enter_context(path.open("rb"))
    if piped or not file.seekable():
        copy = stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))  # noqa: SIM115
        copy.writelines(_measured(file, reading.source))
        file = copy
    refuse_large(reading.source, file.seek(0, io.SEEK_END))
    for depth in range(_DEEPEST):
        kind = _kind_of(file)
        if kind in _STREAMS:
            file = stack.enter_context(_STREAMS[kind](file))
        elif kind in ("zip", "tar"):
            file = stack.enter_context(_member(file, kind, reading, stack))
        elif depth:
            return _held(file, reading.source, stack), kind
        else:
            if kind == "text" and file.seek(0, io.SEEK_END) > limits.MOST_ENTRIES:
                file.seek(0)
                sum(map(len, _measured(file, reading.source)))
            file.seek(0)
            return file, kind
    raise InputError(f"{reading.source} is packed several times over. Unpack it.")


def _member(file: IO[bytes], kind: str, reading: Reading, stack: ExitStack) -> Any:
    if kind == "zip":
        archive = stack.enter_context(zipfile.ZipFile(file))
        sizes = {item.filename: item.file_size for item in archive.infolist() if not item.is_dir()}
        extract: Any = archive.open
    else:
        tar = stack.enter_context(tarfile.open(fileobj=file, mode="r:"))  # noqa: SIM115
        sizes, extract = {}, tar.extractfile
        for item in tar:
            refuse_large(reading.source, item.offset + item.size)
            sizes |= {item.name: item.size} if item.isfile() else {}
    shown = [name for name in sizes if not _is_hidden(name)] or list(sizes)
    names = [name for name in shown if not _DOCUMENT.fullmatch(PurePosixPath(name).name)] or shown
    if reading.sheet in sizes:
        names, reading.sheet = [reading.sheet], None
    elif len(names) == 1 < len(shown):
        rest = checks.listing(name for name in shown if name not in names)
        reading.notes.append(
            f"{names[0]!r} was read from {reading.source}, and not {rest}. --sheet chooses a file."
        )
    if len(names) != 1:
        held = f"several files: {checks.listing(names)}. Choose one with --sheet"
        raise InputError(f"{reading.source} holds {held if names else 'no file. Check it'}.")
    refuse_large(reading.source, sizes[names[0]])
    try:
        return extract(names[0])
    except (RuntimeError, NotImplementedError):
        raise InputError(
            f"{reading.source} has a password, or is packed in a rare way. Unpack it."
        ) from None


def _is_hidden(name: str) -> bool:
    path = PurePosixPath(name.lower())
    return "__macosx" in path.parts or path.name.startswith(".")


def _held(stream: IO[bytes], source: str, stack: ExitStack) -> IO[bytes]:
    """A large stream is measured first and unpacked again, so a refusal costs no memory or disk."""
    held: IO[bytes] = io.BytesIO()
    size = 0
    for chunk in _measured(stream, source):
        size += len(chunk)
        if size <= _IN_MEMORY:
            held.write(chunk)
    if size > _IN_MEMORY:
        held = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        stream.seek(0)
        shutil.copyfileobj(stream, held, _CHUNK)
    held.seek(0)
    return held


def _measured(stream: IO[bytes], source: str) -> Iterator[bytes]:
    """Its chunks, until they pass a limit."""
    chunk = stream.read(_CHUNK)
    kind, delimiter = _kind_of(io.BytesIO(chunk)), _delimiter(chunk)
    size = entries = 0
    while chunk:
        size += len(chunk)
        refuse_large(source, size, kind)
        if kind == "text":
            entries += _count_entries(chunk, delimiter)
            limits.refuse_too_many(source, entries)
        yield chunk
        chunk = stream.read(_CHUNK)


def _delimiter(start: bytes) -> int | None:
    """One that most lines have. None stands for spaces."""
    lines = start.splitlines()[:1000]
    found = (mark for mark in b"\t;|," if 2 * sum(mark in line for line in lines) >= len(lines))
    return next(found, None)


def _count_entries(chunk: bytes, delimiter: int | None) -> int:
    codes = np.frombuffer(chunk.replace(b"\0", b""), np.uint8)  # UTF-16 pads with zeros
    if delimiter is None:
        blank = codes <= ord(" ")
        return int(np.count_nonzero(blank[1:] & ~blank[:-1]))
    return int(np.count_nonzero(codes == delimiter) + np.count_nonzero(codes == ord("\n")))


def refuse_large(source: str, size: int, kind: str = "") -> None:
    # An R file does not give its shape beforehand, and takes at least 4 bytes an entry.
    most = min(MOST_BYTES, 4 * limits.MOST_ENTRIES) if kind == "R" else MOST_BYTES
    if size > most:
        raise InputError(
            f"{source} is too large: the limit is {most / 1e9:g} GB, once unpacked. Use fewer rows "
            "or columns, or save it as Parquet."
        )
