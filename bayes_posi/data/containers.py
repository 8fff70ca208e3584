"""Whatever holds a table, as a pandas frame; and the limit on its size."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_posi.errors import InputError

MOST_ENTRIES = 10**9


def refuse_too_large(what: object, *shape: int) -> None:
    if math.prod(shape) > MOST_ENTRIES:
        raise InputError(
            f"{what} is too large: {' x '.join(f'{size:,}' for size in shape)} values, and the "
            f"limit is {MOST_ENTRIES:,}, since all are held as dense 8-byte numbers. Use fewer "
            "rows, or drop features by a rule that does not look at y."
        )


def is_unlabelled(labels: Any) -> bool:
    """Whether pandas made these labels up. Any other range, such as of years, is the user's."""
    return isinstance(labels, pd.RangeIndex) and (labels.start, labels.step) == (0, 1)


def as_frame(value: Any, role: str) -> pd.DataFrame:
    """It may share memory with `value`."""
    if isinstance(shape := getattr(value, "shape", None), tuple):
        refuse_too_large(role, *shape)
    if isinstance(value, pd.DataFrame | pd.Series):
        return pd.DataFrame(value)
    if type(value).__module__.startswith("polars."):
        return _from_polars(value, role)
    if hasattr(value, "column_names") and hasattr(value, "to_pandas"):  # an Arrow table
        return value.to_pandas()
    if sparse.issparse(value):
        value = value.toarray()
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float if value.dtype.kind in "biuf" else object), np.nan)
    try:
        if isinstance(value, Mapping):
            return pd.DataFrame(dict(value))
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
    found = frame.to_pandas()
    # A polars Categorical lists its levels in the order of first sight, which depends on the rows'.
    for name in (name for name, dtype in frame.schema.items() if dtype == pl.Categorical):
        found[name] = found[name].cat.reorder_categories(sorted(found[name].cat.categories))
    return found
