"""Parquet and Feather files."""

from typing import IO, Any

import pandas as pd

from bayes_posi._support.checks import listing
from bayes_posi.design import containers, limits
from bayes_posi.io.reading import ROW_NAMES, Reading


def read_parquet(file: IO[bytes], reading: Reading) -> pd.DataFrame:
    from pyarrow.parquet import ParquetFile

    parquet = ParquetFile(file)
    facts = parquet.metadata
    limits.refuse_too_large(reading.source, facts.num_rows, facts.num_columns)
    table = parquet.read()
    if lost := containers.undeclared_categories(table):
        reading.notes.append(
            f"Parquet keeps no order for levels that are numbers, so those of {listing(lost)} were "
            "sorted."
        )
    return _frame(table)


def read_feather(file: IO[bytes], reading: Reading) -> pd.DataFrame:
    import pyarrow.dataset
    import pyarrow.feather

    if file.read(4) == b"FEA1":  # the first version, which is never compressed
        file.seek(0)
        return _frame(pyarrow.feather.read_table(file))
    file.seek(0)
    part = pyarrow.dataset.IpcFileFormat().make_fragment(pyarrow.py_buffer(file.read()))
    limits.refuse_too_large(reading.source, part.count_rows(), len(part.physical_schema))
    return _frame(part.to_table())


def _frame(table: Any) -> pd.DataFrame:
    return with_row_names(containers.from_arrow(table))


def with_row_names(frame: pd.DataFrame) -> pd.DataFrame:
    """The index, unless pandas made it up, as the column of row names."""
    index, frame = frame.index, frame.reset_index(drop=True)
    frame = frame.rename(columns=lambda name: str(name).strip())
    if "Unnamed: 0" in frame:
        index, frame = pd.Index(frame["Unnamed: 0"]), frame.drop(columns="Unnamed: 0")
    elif containers.is_unlabelled(index):
        return frame
    return pd.concat([pd.Series(index.to_flat_index(), name=ROW_NAMES), frame], axis=1)
