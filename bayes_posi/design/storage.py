"""Columns as they are stored: sparse, or in an array that is too large to convert whole."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi._support.errors import InputError

_TILE_ENTRIES, _TILE_SIDE = 2**18, 512  # a tile of 8-byte numbers stays in the processor's cache
_WATCHED = 256


class Extremes(NamedTuple):
    """For each column."""

    lowest: Floats
    highest: Floats
    two_valued: Bools  # whether it holds nothing between them


class SparseColumns:
    """The `values` are our own, as 8-byte numbers with no entry repeated."""

    def __init__(self, values: sparse.csc_array) -> None:
        self.values, self.shape, self._transpose = values, values.shape, values.T

    def take(self, columns: Ints) -> "SparseColumns":
        return SparseColumns(self.values[:, columns])

    def on_rows(self, rows: Ints) -> "SparseColumns":
        return SparseColumns(self.values[rows])

    def filled(self, fill: Floats) -> "SparseColumns":
        """With each column's `fill` for its values that are not finite."""
        data = np.where(np.isfinite(self.values.data), self.values.data, fill[self._columns])
        return SparseColumns(self._with(data))

    def toarray(self) -> Floats:
        return self.values.toarray(order="F")

    def tocsc(self) -> sparse.csc_array:
        return self.values

    def times(self, coef: Floats) -> Floats:
        return self.values @ coef

    def scores(self, rows: Floats, squared: bool = False) -> Floats:
        """The transpose times `rows`; with `squared`, that of the values' squares."""
        return (self._with(_squares(self.values.data)).T if squared else self._transpose) @ rows

    def count(self, test: Callable[[Any], Bools], rows: Bools) -> tuple[Ints, Ints]:
        """How many values in these `rows` pass a `test` for NaN or infinity, by row and column."""
        passed = test(self.values.data) & rows[self.values.indices]
        by_row = np.bincount(self.values.indices[passed], minlength=self.shape[0])
        return by_row, np.bincount(self._columns[passed], minlength=self.shape[1])

    def nonzero(self, enough: float) -> int:
        """How many values are not 0. The count may stop once it has passed `enough`."""
        return int(self.values.nnz)

    def extremes(self, rows: Bools) -> Extremes:
        part = self if rows.all() else SparseColumns(self.values[rows])
        low, high = (end(axis=0).toarray().ravel() for end in (part.values.min, part.values.max))
        data, columns = part.values.data, part._columns
        at_an_end = (data == low[columns]) | (data == high[columns])
        zeros = (part.shape[0] - np.diff(part.values.indptr)) * ((low == 0) | (high == 0))
        ends = zeros + np.bincount(columns[at_an_end], minlength=len(low))
        return Extremes(low, high, ends == part.shape[0])

    @property
    def _columns(self) -> Ints:
        return np.repeat(np.arange(self.shape[1]), np.diff(self.values.indptr))

    def _with(self, data: Floats) -> sparse.csc_array:
        return sparse.csc_array((data, self.values.indices, self.values.indptr), self.shape)


class ArrayColumns:
    """The `values` may be the user's own, of any real type. They are read a tile at a time.

    The methods are those of `SparseColumns`. While the frame that is their `owner` lives, pandas 3
    copies the values before it changes them.
    """

    def __init__(self, values: np.ndarray, fill: Floats | None = None, owner: Any = None) -> None:
        self._owner, self._is_real = owner, values.dtype.kind == "f"
        self._known: dict[bytes, Extremes] = {}
        self._values, self._fill, self.shape = np.asarray(values), fill, values.shape
        places = (np.arange(_WATCHED * bool(values.size)) * 0.618034 % 1 * values.size).astype(int)
        self._watched = np.unravel_index(places, values.shape) if values.size else (places, places)
        self._seen = self._values[self._watched].tobytes()

    @property
    def values(self) -> np.ndarray:
        if self._values[self._watched].tobytes() != self._seen:
            raise InputError(
                "X has been changed since the selection, which reads it in place to save memory. "
                "Select again, and leave X as it is or pass X.copy()."
            )
        return self._values

    def take(self, columns: Ints) -> "ArrayColumns":
        values = self.values
        taken = values.take(columns, axis=1) if values.flags.c_contiguous else values[:, columns]
        return ArrayColumns(taken, None if self._fill is None else self._fill[columns])

    def on_rows(self, rows: Ints) -> "ArrayColumns":
        return ArrayColumns(self.values[rows], self._fill)

    def filled(self, fill: Floats) -> "ArrayColumns":
        return ArrayColumns(self.values, fill, self._owner)

    def toarray(self) -> Floats:
        found = np.empty(self.shape, order="F")
        for rows, columns, tile in self._tiles():
            found[rows, columns] = tile
        return found

    def tocsc(self) -> sparse.csc_array:
        entries = []
        for rows, columns, tile in self._tiles():
            i, j = np.nonzero(tile)
            entries.append((tile[i, j], i + rows.start, j + columns.start))
        data, *places = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csc_array((data, places), self.shape)

    def times(self, coef: Floats) -> Floats:
        found = np.zeros((self.shape[0], *coef.shape[1:]))
        for rows, columns, tile in self._tiles():
            found[rows] += tile @ coef[columns]
        return found

    def scores(self, rows: Floats, squared: bool = False) -> Floats:
        found, weights = np.zeros((*rows.shape[1:], self.shape[1])), np.ascontiguousarray(rows.T)
        for part, columns, tile in self._tiles():
            found[..., columns] += weights[..., part] @ (_squares(tile) if squared else tile)
        return found.T

    def count(self, test: Callable[[Any], Bools], rows: Bools) -> tuple[Ints, Ints]:
        by_row, by_column = np.zeros(self.shape[0], dtype=int), np.zeros(self.shape[1], dtype=int)
        for part, columns, tile in self._tiles(convert=False) if self._is_real else ():
            if (passed := test(tile)).any():
                passed &= rows[part, None]
                by_row[part] += passed.sum(axis=1)
                by_column[columns] += passed.sum(axis=0)
        return by_row, by_column

    def nonzero(self, enough: float) -> int:
        count = 0
        for _, _, tile in self._tiles(convert=False):
            if (count := count + int(np.count_nonzero(tile))) > enough:
                break
        return count

    def extremes(self, rows: Bools) -> Extremes:
        if (key := rows.tobytes()) not in self._known:
            self._known[key] = self._extremes(rows)
        return self._known[key]

    def _extremes(self, rows: Bools) -> Extremes:
        low, high = np.full(self.shape[1], np.inf), np.full(self.shape[1], -np.inf)
        two_valued = np.ones(self.shape[1], dtype=bool)
        for part, columns, tile in self._tiles(convert=False):
            if len(tile := tile[rows[part]]):
                least, most = tile.min(axis=0), tile.max(axis=0)
                ends = np.array([low[columns], high[columns], least, most])
                low[columns], high[columns] = np.minimum(*ends[::2]), np.maximum(*ends[1::2])
                between = ((ends > low[columns]) & (ends < high[columns])).any(axis=0)
                two_valued[columns] &= ~between & ((tile == least) | (tile == most)).all(axis=0)
        return Extremes(low, high, two_valued)

    def _tiles(self, convert: bool = True) -> Iterator[tuple[slice, slice, Floats]]:
        values, (n, p) = self.values, self.shape
        width = max(min(p, max(_TILE_SIDE, _TILE_ENTRIES // max(n, 1))), 1)
        height = _TILE_ENTRIES // width
        for top in range(0, n, height):
            for left in range(0, p, width):
                rows, columns = slice(top, top + height), slice(left, left + width)
                tile = values[rows, columns]
                if self._fill is not None:
                    tile = tile.astype(np.float64)
                    np.copyto(tile, self._fill[columns], where=~np.isfinite(tile))
                yield rows, columns, tile.astype(np.float64, copy=False) if convert else tile


def _squares(values: Floats) -> Floats:
    """A row that is left out may hold anything, and must still count as 0 at a weight of 0."""
    found = values.clip(-1e150, 1e150)
    return np.square(found, out=found)


Stored = SparseColumns | ArrayColumns
