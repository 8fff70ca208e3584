"""A matrix of one numeric type, kept apart from a file's other columns until all are settled.

Each step on a frame costs pandas some work for every sparse column, and may copy a dense block.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_posi._support import global_state
from bayes_posi._support.errors import InputError
from bayes_posi.design import limits
from bayes_posi.io.text import folded

# A sparse file of a few bytes can claim any shape, and a frame needs about 1 kB for each column.
MOST_ROWS, MOST_COLUMNS = 10**8, 5 * 10**6


def check_shape(source: str, shape: Sequence[int], transpose: bool) -> None:
    rows, columns = shape[::-1] if transpose else shape
    if min(shape) < 1:
        raise InputError(f"{source} has no data. Check the file.")
    if rows > MOST_ROWS or columns > MOST_COLUMNS:
        raise InputError(
            f"{source} is too large: it claims {rows:,} rows and {columns:,} columns, and the "
            f"limits are {MOST_ROWS:,} and {MOST_COLUMNS:,}. Check the file, or save a part of it."
        )


def check_indices(values: Any) -> None:
    """SciPy trusts those of a compressed matrix, and would read and write outside its arrays."""
    if hasattr(values, "indptr"):
        values.check_format()
        if (np.diff(values.indptr) < 0).any():  # its own check skips this if there are no entries
            raise ValueError("indptr must not decrease")


@dataclass
class Matrix:
    values: Any  # a NumPy array, or a SciPy sparse one
    names: list[str] | None = None  # of the columns
    rows: list[str] | None = None
    alleles: list[tuple[str, str]] | None = None  # each variant's counted allele, and its other
    vectors: pd.DataFrame | None = None  # what an R list holds beside it
    apart: set[str] = field(default_factory=set)  # the columns that were taken out or dropped

    ndim = 2

    def __len__(self) -> int:
        return int(self.shape[0])

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @property
    def columns(self) -> list[str]:
        return self.names or [f"V{j + 1}" for j in range(self.shape[1])]

    def without_rows(self) -> "Matrix":
        return Matrix(np.empty((0, self.shape[1])), self.names, None, self.alleles)

    def name_as(self, fitted: Sequence[str], source: str) -> None:
        if len(fitted) != self.shape[1]:
            raise InputError(
                f"{source} has {self.shape[1]:,} columns without names, and the fit needs "
                f"{len(fitted):,} in their order. Give the new rows the same columns, or names."
            )
        self.names = list(fitted)

    def take_out(self, wanted: Iterable[str]) -> pd.DataFrame:
        """The `wanted` columns that it has, as ordinary ones."""
        keys, names = set(map(folded, wanted)), self.columns
        places = [j for j, name in enumerate(names) if folded(name) in keys] if keys else []
        places = [j for j in places if names[j] not in self.apart]
        limits.refuse_too_large("The part of the matrix in use", len(self), len(places))
        self.apart |= {names[j] for j in places}
        values = _dense(self.values[:, places])
        # Arithmetic on a small type, as in a formula, would overflow.
        wide = np.float64 if values.dtype.kind == "f" else np.result_type(values, np.int64)
        return pd.DataFrame(values.astype(wide), columns=[names[j] for j in places])

    def mark_missing(self, codes: Iterable[float]) -> None:
        for code in map(float, codes):
            if code == 0 and sparse.issparse(self.values):
                limits.refuse_too_large("The matrix, with its zeros missing,", *self.shape)
                self.values = _dense(self.values)
            is_sparse = sparse.issparse(self.values)
            with np.errstate(over="ignore"):  # a code that the type cannot hold
                gaps = (self.values.data if is_sparse else self.values) == code
            if gaps.any():
                real = np.result_type(self.values.dtype, np.float32)
                self.values = self.values.astype(real, copy=False)
                (self.values.data if is_sparse else self.values)[gaps] = np.nan

    def with_columns(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The whole table. Those of the `frame`'s columns that were taken out go back in place."""
        names = pd.Index(self.columns)
        inside = ~names.isin(self.apart)
        kept = np.flatnonzero(inside)
        in_one_run = len(kept) and kept[-1] - kept[0] == len(kept) - 1
        values = self.values
        if not inside.all():  # a slice of a dense matrix is no copy
            values = values[:, slice(kept[0], kept[-1] + 1) if in_one_run else kept]
        table = _as_frame(values, frame.index, names[inside])
        returning = names.isin(frame.columns)
        places = iter(np.flatnonzero(returning[inside | returning]).tolist())
        taken = frame.columns.isin(self.apart)
        with global_state.ignoring(pd.errors.PerformanceWarning):  # `concat` may copy the matrix
            for j in np.argsort(~taken, kind="stable").tolist():
                place = next(places) if taken[j] else table.shape[1]
                table.insert(place, frame.columns[j], frame.iloc[:, j], allow_duplicates=True)
        return table


def _dense(values: Any) -> np.ndarray:
    return values.toarray() if sparse.issparse(values) else values


def _as_frame(values: Any, index: pd.Index, names: pd.Index) -> pd.DataFrame:
    if not (sparse.issparse(values) and len(names)):
        return pd.DataFrame(_dense(values), index, names, copy=False)
    frame = pd.DataFrame.sparse.from_spmatrix(values, index, names)
    if pd.isna(frame.dtypes.iloc[0].fill_value):  # pandas 3.0 takes the zeros for missing values
        for _, column in frame.items():  # `astype` takes four times as long
            column.array.fill_value = 0
        frame = frame.copy(deep=False)  # the first frame has cached its old types
    return frame
