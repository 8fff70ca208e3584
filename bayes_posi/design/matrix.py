"""A design matrix that is never formed, and the operations that it shares with an array.

Centring, scaling, weights, folds and projections all keep a matrix in one form: stored columns,
with their rows and columns picked and scaled, less a product of low rank.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias, TypeGuard

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemm

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi.design.limits import announce_dense, is_large
from bayes_posi.design.storage import ArrayColumns, Extremes, SparseColumns, Stored

_BLOCK_ENTRIES = 2**21
_FEW_COLUMNS = 1000  # among more, it pays to look for the coefficients that are 0
_MOST_DENSE, _MOST_DENSE_IF_SPARSE = 2**24, 2**20  # entries of a working set
_MOSTLY_ZERO = 0.05  # the share of entries that are not
_CANCELLED = 1e-4  # of a squared length; a difference below this has lost too many digits


@dataclass(frozen=True, eq=False)
class ImplicitMatrix:
    """`row_scales[:, None] * S[rows][:, places] * scales - left @ right`.

    S is the `parts`, side by side. `X @ v`, `u @ X`, `X.T @ u` and arithmetic with a row act as on
    an array. `X[:, columns]` is dense, and `take` is not.
    """

    parts: tuple[Stored, ...]
    rows: Ints
    row_scales: Floats
    places: Ints
    scales: Floats
    left: Floats
    right: Floats
    mostly_zero: bool = False

    __array_ufunc__ = None  # so that NumPy leaves `u @ X` to this class

    @classmethod
    def of(cls, parts: Sequence[Stored]) -> Self:
        n, p = parts[0].shape[0], sum(part.shape[1] for part in parts)
        none = np.zeros((n, 0)), np.zeros((0, p))
        return cls(tuple(parts), np.arange(n), np.ones(n), np.arange(p), np.ones(p), *none)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.places)

    @property
    def T(self) -> "_Transposed":
        return _Transposed(self)

    def __len__(self) -> int:
        return len(self.rows)

    def __matmul__(self, coef: Floats) -> Floats:
        if len(coef) > _FEW_COLUMNS:
            used = np.flatnonzero(coef.reshape(len(coef), -1).any(axis=1))
            if 8 * len(used) < len(coef):
                return self.take(used)._times(coef[used])
        return self._times(coef)

    def _times(self, coef: Floats) -> Floats:
        spread = np.split(self._column_sums @ coef, self._starts[1:-1])
        found = sum(part.times(piece) for part, piece in zip(self.parts, spread, strict=True))
        return self._row_picks @ found - self.left @ (self.right @ coef)

    def __rmatmul__(self, rows: Floats) -> Floats:
        return self._stored_scores(rows.T).T - rows @ self.left @ self.right

    def _stored_scores(self, rows: Floats) -> Floats:
        spread = self._row_sums @ rows
        return self._column_picks @ np.concatenate([part.scores(spread) for part in self.parts])

    def __mul__(self, factors: Any) -> Self:
        """By a number or a row, or by a column of shape (n, 1)."""
        if np.ndim(factors) == 2:
            return replace(
                self, row_scales=self.row_scales * factors[:, 0], left=self.left * factors
            )
        return replace(self, scales=self.scales * factors, right=self.right * factors)

    def __truediv__(self, divisors: Any) -> Self:
        return self * (1 / divisors)

    def __sub__(self, row: Floats) -> Self:
        return self.minus(np.ones((len(self), 1)), row[None])

    def __add__(self, row: Floats) -> Self:
        return self - -row

    def __getitem__(self, index: tuple[slice, Any]) -> Floats:
        assert index[0] == slice(None), "only whole columns can be read"
        columns = np.arange(self.shape[1])[index[1]]
        found = self.take(np.atleast_1d(columns)).toarray("A set of the columns of X")
        return found if columns.ndim else found[:, 0]

    def minus(self, left: Floats, right: Floats) -> Self:
        return replace(
            self, left=np.hstack([self.left, left]), right=np.vstack([self.right, right])
        )

    def take(self, columns: Ints | Bools) -> Self:
        """Few columns are copied out of the store, so that products with them are quick."""
        places, parts = self.places[columns], self.parts
        if 2 * len(places) <= self._starts[-1]:
            used, places = np.unique(places, return_inverse=True)
            pieces = np.split(used, np.searchsorted(used, self._starts[1:-1]))
            parts = tuple(part.take(pieces[k] - self._starts[k]) for k, part in enumerate(parts))
        scales, right = self.scales[columns], self.right[:, columns]
        return replace(self, parts=parts, places=places, scales=scales, right=right)

    def on_rows(self, rows: Ints | Bools) -> Self:
        scales = self.row_scales[rows]
        return replace(self, rows=self.rows[rows], row_scales=scales, left=self.left[rows])

    @cached_property
    def as_sparse(self) -> sparse.csc_array:
        """All but the product of low rank."""
        stored = sparse.hstack([part.tocsc() for part in self.parts], "csc")
        return sparse.csc_array(self._row_picks @ stored @ self._column_sums)

    def blocks(self) -> Iterator[tuple[Ints, Floats]]:
        """Every column, dense and a few at a time, with their positions."""
        step = max(_BLOCK_ENTRIES // self.parts[0].shape[0], 1)
        for first in range(0, self.shape[1], step):
            columns = np.arange(first, min(first + step, self.shape[1]))
            part = self.take(columns)
            stored = [piece.toarray().T for piece in part.parts if piece.shape[1]]
            found = np.vstack(stored) if stored[1:] else stored[0]
            if not np.array_equal(part.places, np.arange(len(found))):
                found = found[part.places]
            if not np.array_equal(part.rows, np.arange(found.shape[1])):
                found = found.take(part.rows, axis=1)
            found *= part.scales[:, None]
            if (part.row_scales != 1).any():
                found *= part.row_scales
            if found.size and len(part.right):  # in place
                found = dgemm(-1.0, part.left, part.right, 1.0, found.T, overwrite_c=True).T
            yield columns, found.T

    def dense_rows(self, rows: Ints) -> Floats:
        """A few rows, for which no others are read."""
        few = self.on_rows(rows)
        parts = tuple(part.on_rows(few.rows) for part in self.parts)
        return replace(few, parts=parts, rows=np.arange(len(rows))).toarray()

    def toarray(self, what: str = "X") -> Floats:
        announce_dense(what, *self.shape)
        found = np.empty(self.shape, order="F")
        for columns, block in self.blocks():
            found[:, columns[0] : columns[-1] + 1] = block
        return found

    def extremes(self) -> Extremes:
        """For a matrix of stored values, of which only whole columns may have been set to 0."""
        rows = np.bincount(self.rows, minlength=self.parts[0].shape[0]) > 0
        each = zip(*(part.extremes(rows) for part in self.parts), strict=True)
        low, high, two_valued = (np.concatenate(values)[self.places] for values in each)
        return Extremes(low * self.scales, high * self.scales, two_valued)

    @cached_property
    def lengths(self) -> Floats:
        weights = self._row_sums @ self.row_scales
        stored = np.concatenate([part.scores(weights, squared=True) for part in self.parts])
        squares = whole = stored[self.places] * self.scales**2
        if len(self.right):
            shared = self.left.T @ self.left @ self.right
            whole = whole + np.sum(self.right * shared, axis=0)
            squares = whole - 2 * np.sum(self.right * self._stored_scores(self.left).T, axis=0)
        if len(doubtful := np.flatnonzero(squares < _CANCELLED * whole)):
            for columns, block in self.take(doubtful).blocks():
                squares[doubtful[columns]] = np.einsum("ij,ij->j", block, block)
        return np.sqrt(squares)

    @cached_property
    def _starts(self) -> Ints:
        return np.cumsum([0, *(part.shape[1] for part in self.parts)])

    @cached_property
    def _row_picks(self) -> sparse.csr_array:
        return _picking(self.rows, self.row_scales, self.parts[0].shape[0])

    @cached_property
    def _column_picks(self) -> sparse.csr_array:
        return _picking(self.places, self.scales, self._starts[-1])

    @cached_property
    def _row_sums(self) -> sparse.csc_array:
        return self._row_picks.T

    @cached_property
    def _column_sums(self) -> sparse.csc_array:
        return self._column_picks.T


class _Transposed(NamedTuple):
    X: ImplicitMatrix

    def __matmul__(self, rows: Floats) -> Floats:
        return (rows.T @ self.X).T


Matrix: TypeAlias = Floats | ImplicitMatrix


def _picking(places: Ints, scales: Floats, size: int) -> sparse.csr_array:
    return sparse.csr_array((scales, places, np.arange(len(places) + 1)), (len(places), size))


def dense(X: Matrix) -> Floats:
    return X.toarray() if isinstance(X, ImplicitMatrix) else X


def without_copies(X: Matrix) -> Matrix:
    """A large array in the form on which the operations below copy nothing."""
    if isinstance(X, ImplicitMatrix) or not is_large(*X.shape):
        return X
    return ImplicitMatrix.of([ArrayColumns(X)])


def sparse_if_mostly_zero(X: Matrix) -> Matrix:
    """For stored values. The solver then depends on what X holds, and not on how it was passed."""
    if not isinstance(held := without_copies(X), ImplicitMatrix):
        return X
    most = _MOSTLY_ZERO * sum(math.prod(part.shape) for part in held.parts)
    if sum(part.nonzero(most) for part in held.parts) > most:
        return X
    values = sparse.hstack([part.tocsc() for part in held.parts], "csc")
    return replace(held, parts=(SparseColumns(values),), mostly_zero=True)


def is_sparse(X: Matrix) -> TypeGuard[ImplicitMatrix]:
    return isinstance(X, ImplicitMatrix) and X.mostly_zero


def extremes(X: Matrix) -> Extremes:
    if isinstance(X, ImplicitMatrix):
        return X.extremes()
    low, high = X.min(axis=0), X.max(axis=0)
    return Extremes(low, high, ((low == X) | (high == X)).all(axis=0))


def column_lengths(X: Matrix) -> Floats:
    return X.lengths if isinstance(X, ImplicitMatrix) else np.sqrt(np.einsum("ij,ij->j", X, X))


def column_blocks(X: Matrix) -> Iterator[tuple[Ints, Floats]]:
    return X.blocks() if isinstance(X, ImplicitMatrix) else iter([(np.arange(X.shape[1]), X)])


def take_columns(X: Matrix, columns: Ints | Bools) -> Matrix:
    return X.take(columns) if isinstance(X, ImplicitMatrix) else np.asfortranarray(X[:, columns])


def take_rows(X: Matrix, rows: Ints) -> Matrix:
    return X.on_rows(rows) if isinstance(X, ImplicitMatrix) else X.T.take(rows, axis=1).T


def dense_rows(X: Matrix, rows: Ints) -> Floats:
    return X.dense_rows(rows) if isinstance(X, ImplicitMatrix) else X[rows]


def working_set(X: Matrix, columns: Ints | Bools) -> Matrix:
    """The columns on which a solver iterates: dense, unless they are too many for that to pay."""
    if not isinstance(X, ImplicitMatrix):
        return X[:, columns]
    part = X.take(columns)
    most = _MOST_DENSE_IF_SPARSE if X.mostly_zero else _MOST_DENSE
    return part.toarray() if len(part) * part.shape[1] <= most else part


def minus_product(X: Matrix, left: Floats, right: Floats) -> Matrix:
    """X - left @ right. An array is changed in place."""
    if isinstance(X, ImplicitMatrix):
        return X.minus(left, right)
    X -= (right.T @ left.T).T
    return X


def with_ones_first(X: Matrix) -> Matrix:
    if not isinstance(X, ImplicitMatrix):
        found = np.ones((len(X), X.shape[1] + 1), order="F")
        found[:, 1:] = X
        return found
    first = np.arange(X.shape[1] + 1) == 0
    return X.take(np.r_[0, : X.shape[1]]) * ~first + 1.0 * first


def with_column(X: Matrix, position: int, values: Floats) -> Matrix:
    """An array is changed in place."""
    if isinstance(X, ImplicitMatrix):
        here = np.arange(X.shape[1]) == position
        return (X * ~here).minus(values[:, None], -1.0 * here[None])
    X[:, position] = values
    return X
