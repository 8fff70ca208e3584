"""A file of any kind that people save, to a frame of its observations."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO

import pandas as pd

from bayes_posi._support.errors import InputError
from bayes_posi.design.columns import places
from bayes_posi.design.summary_rows import summary_rows
from bayes_posi.io import arrow_files, declared, delimited, r_files, reshaping, sheets
from bayes_posi.io.packing import opened
from bayes_posi.io.reading import Reading
from bayes_posi.io.readstat_files import read_transport, read_with

Reader = Callable[[IO[bytes], Reading], pd.DataFrame]

# These find a header among their cells, and transpose those.
_GRIDS: dict[str, Reader] = {
    "text": delimited.read_text,
    "xlsx": sheets.read_xlsx,
    "xls": sheets.read_xls,
    "ods": sheets.read_ods,
}
_READERS: dict[str, Reader] = _GRIDS | {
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
    with opened(path, reading) as (file, kind):
        frame = _read(file, kind, reading)
    if not frame.size:
        raise InputError(f"{reading.source} has no data. Check the file.")
    if reading.transpose and kind not in _GRIDS:
        frame = reshaping.transposed(frame, reading)
    return _observations(declared.with_gaps(frame, reading), reading)


def _read(file: IO[bytes], kind: str, reading: Reading) -> pd.DataFrame:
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
        mend = (
            "give its --encoding" if "encod" in repr(error).lower() else "save it again, or as CSV"
        )
        raise InputError(
            f"{source} is a damaged {kind} file, or has a password or a feature that is not read "
            f"({str(error) or type(error).__name__}). Check it, and {mend}."
        ) from None


def _observations(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    certain, doubtful = summary_rows(frame)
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
    return frame.drop(index=frame.index[certain]) if certain else frame
