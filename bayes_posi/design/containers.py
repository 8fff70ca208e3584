"""Whatever holds a table, as a pandas frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_posi._support.errors import InputError
from bayes_posi.design.limits import announce_dense, may_stay_as_stored, refuse_too_large


def is_unlabelled(labels: Any) -> bool:
    """Whether pandas made these labels up. Any other range, such as of years, is the user's."""
    return isinstance(labels, pd.RangeIndex) and (labels.start, labels.step) == (0, 1)


def as_frame(value: Any, role: str) -> pd.DataFrame:
    """For a table that will be made dense. It may share memory with `value`."""
    if isinstance(shape := getattr(value, "shape", None), tuple):
        if may_stay_as_stored(value) and _is_compact(value):
            announce_dense(role, *shape)
        refuse_too_large(role, *shape)
    return frame_of(value, role)


def _is_compact(value: Any) -> bool:
    """Whether most of it is stored in less than 8 bytes a value, or on disk."""
    if sparse.issparse(value) or isinstance(value, np.memmap):
        return True
    dtypes = value.dtypes if isinstance(value, pd.DataFrame) else [getattr(value, "dtype", None)]
    small = (isinstance(t, pd.SparseDtype) or getattr(t, "itemsize", 8) < 8 for t in dtypes)
    return 2 * sum(small) > len(dtypes)


def rows_of(X: Any) -> pd.DataFrame:
    """A frame with the rows of X, for checks that need none of its values."""
    if not may_stay_as_stored(X):
        return frame_of(X, "X")
    return pd.DataFrame(index=X.index if isinstance(X, pd.DataFrame) else range(X.shape[0]))


def frame_of(value: Any, role: str) -> pd.DataFrame:
    """As `as_frame`, but a frame or a plain array may have any size: neither is copied."""
    plain = isinstance(value, pd.DataFrame | np.ndarray) and not np.ma.isMaskedArray(value)
    if not plain and isinstance(shape := getattr(value, "shape", None), tuple):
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
