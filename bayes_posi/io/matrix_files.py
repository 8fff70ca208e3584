"""Matrix Market files, SciPy's sparse npz and NumPy's npy."""

import io
import math
import re
import zipfile
from codecs import BOM_UTF8
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from bayes_posi._support.errors import InputError
from bayes_posi.io.matrices import Matrix, check_indices, check_shape
from bayes_posi.io.packing import refuse_large
from bayes_posi.io.reading import Reading

_MAPPED_BYTES = 2**27
_MARKET_HEADER = re.compile(rb"(?:[ \t\r]*(?:%.*)?\n)*+.*\n")
_INTEGER = "a whole number", rb"-?\d++"
_REAL = (
    "a number such as -1.5 or 2e-3",
    rb"-?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?|(?i:nan|inf(?:inity)?))",
)


def read_market(file: IO[bytes], reading: Reading) -> Matrix:
    from scipy.io import mminfo, mmread

    raw, source = file.read().removeprefix(BOM_UTF8).lstrip(), reading.source
    if b"\0" in raw[:4]:
        raise InputError(f"{source} is in UTF-16. Save it as plain ASCII or UTF-8.")
    raw += b"\n" * (not raw.endswith(b"\n"))  # SciPy's reader can crash without it
    rows, columns, entries, layout, field, symmetry = mminfo(io.BytesIO(raw))
    if field == "complex":
        raise _not_real(source, "complex numbers")
    check_shape(source, (rows, columns), reading.transpose)
    if symmetry != "general" and rows != columns:
        raise ValueError(f"it is {symmetry}, but not square")
    if layout == "array":
        triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
        entries = rows * columns if symmetry == "general" else triangle
    _check_lines(raw, entries, layout, field, source)
    values = mmread(io.BytesIO(raw), spmatrix=False)
    return Matrix(values if layout == "array" else _by_column(values, reading))


def _check_lines(raw: bytes, entries: int, layout: str, field: str, source: str) -> None:
    """SciPy ignores what follows a number, so it would read 1,5 as 1, and it crashes on a NUL."""
    start = header.end() if (header := _MARKET_HEADER.match(raw)) else 0
    if (lines := raw.count(b"\n", start)) < entries:
        raise EOFError(f"it is cut short: its header claims {entries:,} entries, not {lines:,}")
    parts = [("a row", rb"\d++"), ("a column", rb"\d++")] * (layout == "coordinate")
    if field != "pattern":
        parts.append(_INTEGER if "integer" in field else _REAL)
    entry = rb"[ \t]++".join(pattern for _, pattern in parts)
    sound = re.compile(rb"(?:[ \t]*+(?:%b)?[ \t\r]*+\n)*+" % entry).match(raw, start)
    if sound and (end := sound.end()) < len(raw):
        number = raw.count(b"\n", 0, end) + 1
        line = raw[end : end + 60].splitlines()[0].decode(errors="replace")
        raise InputError(
            f"Line {number} of {source} is {line!r}, but by the header each line holds just: "
            f"{', '.join(words for words, _ in parts)}. Correct the line or the header."
        )


def read_npz(file: IO[bytes], reading: Reading) -> Matrix:
    with zipfile.ZipFile(file) as archive:
        refuse_large(reading.source, sum(item.file_size for item in archive.infolist()))
        for item in archive.infolist():
            with archive.open(item) as member:
                kinds = "SU" if item.filename == "format.npy" else "biuf"
                _array_header(member, item.file_size, reading.source, kinds)
    file.seek(0)
    values = sparse.load_npz(file)
    check_shape(reading.source, _as_table(values.shape, reading.source), reading.transpose)
    check_indices(values)
    return Matrix(_by_column(values.reshape(values.shape[0], -1), reading))


def read_npy(file: IO[bytes], reading: Reading) -> Matrix:
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    shape, fortran, dtype = _array_header(file, size, reading.source, "biuf")
    check_shape(reading.source, shape := _as_table(shape, reading.source), reading.transpose)
    values: Any
    if size > _MAPPED_BYTES:  # with mode "c", a change to the frame never reaches the file
        values = np.memmap(file, dtype, "c", file.tell(), shape, "F" if fortran else "C")
    else:
        file.seek(0)
        values = npy.read_array(file, allow_pickle=False).reshape(shape)
    return Matrix(np.asarray(values, dtype.newbyteorder("=")))


def _array_header(file: IO[bytes], size: int, source: str, kinds: str) -> tuple[Any, ...]:
    """The shape, order and type. NumPy would allocate whatever the header claims."""
    is_first = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(file)
    if dtype.kind not in kinds:
        held = {"c": "complex numbers", "O": "Python objects, which are never unpickled"}
        raise _not_real(source, held.get(dtype.kind, f"values of type {dtype}"))
    if math.prod(shape) * dtype.itemsize > size - file.tell():
        raise EOFError(f"it is cut short: its header claims an array of shape {shape}")
    return shape, fortran, dtype


def _as_table(shape: tuple[int, ...], source: str) -> tuple[int, ...]:
    if len(shape) not in (1, 2):
        raise InputError(
            f"{source} holds an array of {len(shape)} dimensions. Save one with a row for each "
            "observation and a column for each feature."
        )
    return (*shape, 1)[:2]


def _by_column(values: Any, reading: Reading) -> Any:
    """Compressed along the features, with one entry for each cell."""
    entries = values.nnz
    matrix = sparse.csr_array(values) if reading.transpose else sparse.csc_array(values)
    matrix.sum_duplicates()
    if values.format == "coo" and (repeats := entries - matrix.nnz):
        reading.notes.append(
            f"{repeats:,} entries of {reading.source} are for a cell that has one already, and "
            "were added to it. If they are copies, save each cell once."
        )
    return matrix.astype(np.int8) if matrix.dtype == bool else matrix


def _not_real(source: str, held: str) -> InputError:
    return InputError(f"{source} holds {held}. Save it as a matrix of real numbers.")
