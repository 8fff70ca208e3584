"""A file of any kind that people save, to a frame of its observations."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO

import pandas as pd

from bayes_posi._support.errors import InputError
from bayes_posi.design.columns import places
from bayes_posi.design.summary_rows import summary_rows
from bayes_posi.io import (
    arrow_files,
    declared,
    delimited,
    matrix_files,
    plink_files,
    r_files,
    reshaping,
    sheets,
)
from bayes_posi.io.matrices import Matrix
from bayes_posi.io.packing import opened
from bayes_posi.io.reading import ROW_NAMES, Reading
from bayes_posi.io.readstat_files import read_transport, read_with

Reader = Callable[[IO[bytes], Reading], pd.DataFrame | Matrix]

# These find a header among their cells, and transpose those.
_GRIDS: dict[str, Reader] = {
    "text": delimited.read_text,
    "xlsx": sheets.read_xlsx,
    "xls": sheets.read_xls,
    "ods": sheets.read_ods,
}
_MATRICES: dict[str, Reader] = {
    "Matrix Market": matrix_files.read_market,
    "SciPy": matrix_files.read_npz,
    "NumPy": matrix_files.read_npy,
    "PLINK": plink_files.read_bed,
}
_READERS: dict[str, Reader] = {
    **_GRIDS,
    **_MATRICES,
    "Parquet": arrow_files.read_parquet,
    "Feather": arrow_files.read_feather,
    "Stata": partial(read_with, "read_dta"),
    "SPSS": partial(read_with, "read_sav"),
    "SPSS portable": partial(read_with, "read_por"),
    "SAS": partial(read_with, "read_sas7bdat"),
    "SAS transport": read_transport,
    "R": r_files.read_r,
}
_WITH_SHEETS = ("xlsx", "xls", "ods", "R", "SAS transport")


def read_frame(path: Path, reading: Reading) -> pd.DataFrame:
    """If the file holds a `Matrix`, that goes to `reading.matrix`, and the frame has the rest."""
    with opened(path, reading) as (file, kind):
        frame = _read(file, kind, reading)
    if isinstance(frame, Matrix):
        frame = _beside(frame, reading)
    elif not frame.size:
        raise InputError(f"{reading.source} has no data. Check the file.")
    elif reading.transpose and kind not in _GRIDS:
        frame = reshaping.transposed(frame, reading)
    return _observations(declared.with_gaps(frame, reading), reading)


def _beside(matrix: Matrix, reading: Reading) -> pd.DataFrame:
    """The names of its rows, and any vectors that came with it."""
    if reading.transpose:
        if matrix.vectors is not None:
            raise InputError(
                f"{reading.source} has vectors that match its matrix's rows. Leave out --transpose."
            )
        matrix = reshaping.transposed_matrix(matrix, reading)
    matrix.mark_missing(declared.numbers_among(reading.na_values.get(None, ())))
    reading.matrix, reading.unnamed_rows = matrix, matrix.rows is None
    frame = pd.DataFrame(index=range(len(matrix))) if matrix.vectors is None else matrix.vectors
    if matrix.rows is not None:
        frame.insert(0, ROW_NAMES, matrix.rows)
    return frame


def _read(file: IO[bytes], kind: str, reading: Reading) -> pd.DataFrame | Matrix:
    source = reading.source
    if kind not in _READERS:
        raise InputError(
            f"{source} is in the {kind} format, which is not read. Save the table as CSV, xlsx or "
            "Parquet."
        )
    if reading.sheet is not None and kind not in _WITH_SHEETS:
        raise InputError(
            "--sheet chooses among the tables in a workbook, an archive, an R file or a SAS "
            f"transport file, and {source} has none named {reading.sheet!r}. Leave it out."
        )
    try:
        return _READERS[kind](file, reading)
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:  # each library fails on a damaged file in many ways of its own
        if kind == "text":
            raise
        if kind in _MATRICES:
            raise InputError(
                f"{source} is a damaged {kind} file ({error}). Copy it or save it again."
            ) from None
        mend = (
            "give its --encoding" if "encod" in repr(error).lower() else "save it again, or as CSV"
        )
        raise InputError(
            f"{source} is a damaged {kind} file, or has a password or a feature that is not read "
            f"({str(error) or type(error).__name__}). Check it, and {mend}."
        ) from None


def _observations(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    certain, doubtful = summary_rows(frame) if frame.size else ([], [])
    if certain:
        reading.problems.append(
            f"In {reading.source}, {places(frame.index, certain)} looks like totals, means or "
            "another summary of other rows. Delete every such row. If an observation is merely "
            "named like one, rename it."
        )
    if doubtful:
        reading.notes.append(
            f"In {reading.source}, {places(frame.index, doubtful)} may be a summary of other rows, "
            "such as their mean, and was used as an observation. If it is none, delete it."
        )
    return frame.drop(index=frame.index[certain]) if certain and not reading.matrix else frame
