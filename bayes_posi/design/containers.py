"""Whatever holds a table, as a pandas frame; and the limit on its size."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_posi._support.errors import InputError

MOST_ENTRIES = 10**9


def refuse_too_large(what: object, *shape: int) -> None:
    refuse_too_many(what, math.prod(shape), " x ".join(f"{size:,}" for size in shape))


def refuse_too_many(what: object, entries: int, shape: str = "") -> None:
    """Without a `shape`, the `entries` are those counted so far."""
    if entries > MOST_ENTRIES:
        raise InputError(
            f"{what} is too large: {shape or f'at least {entries:,}'} values, and the limit is "
            f"{MOST_ENTRIES:,}, since all are held as dense 8-byte numbers. Use fewer rows, or "
            "drop features by a rule that does not look at y."
        )


def is_unlabelled(labels: Any) -> bool:
    """Whether pandas made these labels up. Any other range, such as of years, is the user's."""
    return isinstance(labels, pd.RangeIndex) and (labels.start, labels.step) == (0, 1)


def as_frame(value: Any, role: str) -> pd.DataFrame:
    """It may share memory with `value`."""
    if isinstance(shape := getattr(value, "shape", None), tuple):
        refuse_too_large(role, *shape)
    if isinstance(value, pd.DataFrame | pd.Series):
        return _with_arrow_categories(pd.DataFrame(value))
    if type(value).__module__.startswith("polars."):
        return _from_polars(value, role)
    if hasattr(value, "column_names") and hasattr(value, "to_pandas"):  # an Arrow table
        return from_arrow(value)
    if sparse.issparse(value):
        value = value.toarray()
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float if value.dtype.kind in "biuf" else object), np.nan)
    try:
        if isinstance(value, Mapping):
            return _with_arrow_categories(pd.DataFrame(dict(value)))
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{role} has rows of different lengths; make it a table.") from None
    if array.ndim not in (1, 2):
        raise InputError(
            f"{role} must be an array or a data frame with one row for each observation; "
            f"got {type(value).__name__} with {array.ndim} dimensions."
        )
    frame = pd.DataFrame(array, copy=False)
    labels = getattr(value, "columns", None)
    return frame if labels is None else frame.set_axis(list(labels), axis=1)


def _from_polars(value: Any, role: str) -> pd.DataFrame:
    import polars as pl

    if isinstance(value, pl.LazyFrame):
        raise InputError(f"{role} is a LazyFrame. Call collect() on it first.")
    frame = pl.DataFrame(value)
    too_wide = [name for name, dtype in frame.schema.items() if str(dtype).endswith("Int128")]
    found = frame.cast(dict.fromkeys(too_wide, pl.Float64)).to_pandas()
    # A polars Categorical lists its levels in the order of first sight, which depends on the rows'.
    for name in (name for name, dtype in frame.schema.items() if dtype == pl.Categorical):
        found[name] = in_order(found[name])
    return found


def in_order(column: pd.Series) -> pd.Series:
    """A category with its levels sorted: numbers by their size, and then words."""
    levels = pd.Series(sorted(column.cat.categories), dtype=object)
    order = pd.to_numeric(levels, errors="coerce").sort_values(kind="stable").index
    return column.cat.reorder_categories(list(levels[order]))


def undeclared_categories(table: Any) -> list[str]:
    """Columns that pandas saved as categories, and that Parquet has turned into plain numbers."""
    from pyarrow.types import is_dictionary

    saved = (table.schema.pandas_metadata or {}).get("columns", ())
    names = {column.get("field_name") for column in saved if column["pandas_type"] == "categorical"}
    return [f.name for f in table.schema if f.name in names and not is_dictionary(f.type)]


def from_arrow(table: Any) -> pd.DataFrame:
    """Levels keep an order that someone chose. Any other is replaced by the sorted one."""
    lost = undeclared_categories(table)
    for name in lost:
        j = table.schema.get_field_index(name)
        table = table.set_column(j, name, table.column(j).dictionary_encode())
    frame = table.to_pandas()
    chosen = {b"pandas", b"r"} & set(table.schema.metadata or {})
    fields = {field.name: field for field in table.schema}
    for j, (name, dtype) in enumerate(frame.dtypes.items()):
        if isinstance(dtype, pd.CategoricalDtype) and str(name) in fields:
            column, marks = frame.iloc[:, j], fields[str(name)].metadata or {}
            polars = any(mark.startswith(b"_PL_CATEGORICAL") for mark in marks)
            if str(name) in lost or polars or (not chosen and _by_first_sight(column)):
                frame.isetitem(j, in_order(column))
    return frame


def _by_first_sight(column: pd.Series) -> bool:
    seen = column.dropna().cat.codes.unique()
    return not column.cat.ordered and bool((np.diff(seen) > 0).all())


def _with_arrow_categories(frame: pd.DataFrame) -> pd.DataFrame:
    for j, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
            import pyarrow

            column = pyarrow.array(frame.iloc[:, j]).to_pandas().set_axis(frame.index)
            frame = frame.copy(deep=False)
            frame.isetitem(j, in_order(column) if _by_first_sight(column) else column)
    return frame
