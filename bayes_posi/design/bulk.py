"""The columns of a large X that stay as they are stored: sparse, of a small type, or on disk."""

import mmap
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.design import columns, containers, limits
from bayes_posi.design.matrix import ImplicitMatrix, Matrix
from bayes_posi.design.missing_codes import may_hold_codes
from bayes_posi.design.storage import ArrayColumns, SparseColumns, Stored

_MOST_SUSPECTS, _SUSPECT_ENTRIES = 256, 2**22


class Tally(NamedTuple):
    """How many cells of a table are marked."""

    by_row: Ints
    by_column: dict[Any, int]  # of those that have any

    @classmethod
    def of(cls, marks: Bools, labels: Sequence[Any]) -> Self:
        if not marks.any():
            return cls(np.zeros(len(marks), dtype=int), {})
        counts = marks.sum(axis=0)
        return cls(
            marks.sum(axis=1), {labels[j]: int(counts[j]) for j in counts.nonzero()[0].tolist()}
        )

    def plus(self, other: "Tally") -> "Tally":
        return Tally(self.by_row + other.by_row, self.by_column | other.by_column)


@dataclass(frozen=True, eq=False)
class Bulk:
    """The columns at `positions` are the `parts`, side by side. The `rest` are a usual frame."""

    labels: list[str]  # of all the columns
    rest: pd.DataFrame
    positions: Ints
    parts: tuple[Stored, ...] = ()

    @classmethod
    def of(cls, X: Any, implicit: bool = True) -> Self:
        """Every column is among the rest if X is small, or if it may not be `implicit`."""
        if is_array := isinstance(X, np.ndarray):
            implicit = implicit and _is_worth_keeping(X) and not np.ma.isMaskedArray(X)
        if not (implicit and limits.may_stay_as_stored(X)):
            frame = _named(containers.as_frame(X, "X"))
            return cls(frame.columns.tolist(), frame, np.zeros(0, dtype=int))
        if is_array:
            limits.refuse_too_large_to_hold(X.shape)
        if sparse.issparse(X):
            limits.refuse_too_large_to_hold(X.shape, X.nnz)
            labels, rows = [f"x{j}" for j in range(X.shape[1])], containers.rows_of(X)
            return cls(labels, rows, np.arange(len(labels)), (_own(X),))
        frame, positions, parts = _named(containers.frame_of(X, "X")), [], []
        for dtype, places in _by_type(frame).items():
            if part := _stored(frame, dtype, places):
                positions += places
                parts.append(part)
        others = np.delete(np.arange(frame.shape[1]), positions)
        rest = containers.as_frame(frame.iloc[:, others] if parts else frame, "X")
        return cls(list(frame.columns), rest, np.array(positions, dtype=int), tuple(parts))

    @cached_property
    def names(self) -> list[str]:
        return [self.labels[j] for j in self.positions]

    def tally(self, test: Callable[[Any], Bools], rows: Bools | None = None) -> Tally:
        """The cells in these `rows` that pass a `test` which only NaN or infinity can."""
        n = len(self.rest)
        counts = [
            part.count(test, np.ones(n, bool) if rows is None else rows) for part in self.parts
        ]
        by_column = np.concatenate([self.positions[:0], *(each for _, each in counts)])
        marked = sorted(np.flatnonzero(by_column), key=self.positions.__getitem__)
        by_row = sum((each for each, _ in counts), np.zeros(n, dtype=int))
        return Tally(by_row, {self.names[j]: int(by_column[j]) for j in marked})

    def without_idle_gaps(self, unused: Collection[str]) -> Self:
        """With columns whose gaps may cost no rows moved to the rest: constant or `unused` ones."""
        if not (gaps := self.tally(np.isnan).by_column):
            return self
        filled, _ = self.filled(np.ones(len(self.rest), dtype=bool))
        low, high, _ = ImplicitMatrix.of(filled.parts).extremes()
        idle = zip(self.names, np.isclose(low, high, rtol=1e-9, atol=0), strict=True)
        moved = np.array([name in gaps and (flat or name in unused) for name, flat in idle])
        if not moved.any():
            return self
        whole = ImplicitMatrix.of(self.parts)
        more = pd.DataFrame(whole[:, moved], self.rest.index, np.array(self.names, object)[moved])
        pieces = np.split(~moved, np.cumsum([part.shape[1] for part in self.parts[:-1]]))
        parts = tuple(p.take(np.flatnonzero(k)) for p, k in zip(self.parts, pieces, strict=True))
        rest, parts = pd.concat([self.rest, more], axis=1), tuple(p for p in parts if p.shape[1])
        return replace(self, rest=rest, positions=self.positions[~moved], parts=parts)

    def filled(self, rows: Bools) -> tuple[Self, Floats]:
        """With each value that is not finite replaced by its column's mean; and those means."""
        parts: list[Stored] = []
        means: list[Floats] = [np.zeros(0)]
        for part in self.parts:
            if not part.count(lambda values: ~np.isfinite(values), np.ones_like(rows))[0].any():
                means.append(part.scores(rows / rows.sum()))
                parts.append(part)
                continue
            seen = rows.sum() - part.count(np.isnan, rows)[1]
            means.append(part.filled(np.zeros(len(seen))).scores(1.0 * rows) / seen.clip(1))
            parts.append(part.filled(means[-1]))
        return replace(self, parts=tuple(parts)), np.concatenate(means)

    def suspects(self, rows: Bools) -> pd.DataFrame:
        """The few columns that are likeliest to be no measurements, dense and on these `rows`."""
        whole = ImplicitMatrix.of(self.parts).on_rows(rows)
        low, high, _ = whole.extremes()
        named = [columns.is_named_as_identifier(name) for name in self.names]
        doubt = 2 * may_hold_codes(low, high) + (high >= 100) + (high - low > len(whole) / 2)
        doubt = doubt + named + 4 * (self.positions == 0)
        count = min(_MOST_SUSPECTS, max(_SUSPECT_ENTRIES // len(whole), 8))
        chosen = np.argsort(-doubt, kind="stable")[:count]
        chosen = chosen[np.argsort(self.positions[chosen])]
        return pd.DataFrame(whole[:, chosen], columns=[self.names[j] for j in chosen], copy=False)

    def joined(
        self, rows: Bools, features: Floats, names: list[str], found: Sequence[columns.Category]
    ) -> tuple[Matrix, list[str], tuple[columns.Category, ...]]:
        """With the rest's coded `features` on these `rows`, and all in the user's order."""
        if not self.parts:
            return features, names, tuple(found)
        place = {name: j for j, name in enumerate(self.labels)}
        sources = np.array([place.get(name, -1) for name in names], dtype=int)
        for category in found:
            sources[list(category.positions)] = place[category.name]
        order = np.argsort(np.append(sources, self.positions), kind="stable")
        moved, names = np.argsort(order), names + self.names
        padded = np.zeros((len(rows), features.shape[1]), order="F")
        padded[rows] = features
        parts = [ArrayColumns(padded), *self.parts]
        whole = ImplicitMatrix.of([part for part in parts if part.shape[1]])
        found = [c._replace(positions=tuple(moved[list(c.positions)].tolist())) for c in found]
        return whole.take(order).on_rows(rows), [names[j] for j in order], tuple(found)


def _named(frame: pd.DataFrame) -> pd.DataFrame:
    prefix = "x" * containers.is_unlabelled(frame.columns)
    names = [f"{prefix}{label}" for label in frame.columns]
    return frame.set_axis(pd.Index(names, dtype=object), axis=1)


def _by_type(frame: pd.DataFrame) -> dict[Any, list[int]]:
    """Sparse columns of any type count as one kind, which has the key None."""
    found: dict[Any, list[int]] = {}
    for j, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
            found.setdefault(dtype, []).append(j)
        elif isinstance(dtype, pd.SparseDtype) and dtype.kind in "biuf" and dtype.fill_value == 0:
            found.setdefault(None, []).append(j)
    return found


def _stored(frame: pd.DataFrame, dtype: Any, places: list[int]) -> Stored | None:
    """None for columns that gain nothing by staying as they are."""
    if not limits.is_large(len(frame), 16 * len(places)):
        return None
    together = places[-1] - places[0] < len(places)  # a slice copies nothing
    part = frame.iloc[:, slice(places[0], places[-1] + 1) if together else places]
    if dtype is None:
        arrays = [column.array for _, column in part.items()]  # `to_coo` needs one type for all
        data = np.concatenate([array.sp_values for array in arrays], dtype=np.float64)
        rows = np.concatenate([array.sp_index.indices for array in arrays])
        starts = np.cumsum([0, *(array.npoints for array in arrays)])
        return _own(sparse.csc_array((data, rows, starts), part.shape))
    if not _is_worth_keeping(part.iloc[:, 0].to_numpy()):
        return None
    limits.refuse_too_large_to_hold(part.shape)
    return ArrayColumns(part.to_numpy(), owner=part)


def _is_worth_keeping(values: Any) -> bool:
    """Whether it has a small type, or is on disk."""
    if values.itemsize < 8:
        return True
    while not isinstance(values, mmap.mmap | None):
        values = getattr(values, "base", None)
    return values is not None


def _own(X: Any) -> SparseColumns:
    if X.dtype.kind not in "biuf":
        raise InputError(f"X has type {X.dtype}, and only real numbers can be used.")
    values = sparse.csc_array(X, copy=True)
    values.sum_duplicates()
    values = values.astype(np.float64, copy=False)
    values.eliminate_zeros()
    return SparseColumns(values)
