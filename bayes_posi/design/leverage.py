"""What independent units, which are rows or clusters, each contribute to a least-squares fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi.design.clusters import Clusters

_LEVERAGE_ONE = 1e-8


def summing(units: Ints) -> sparse.csr_array:
    """The matrix that sums the rows of each unit."""
    return sparse.csr_array((np.ones(len(units)), (units, np.arange(len(units)))))


@dataclass(frozen=True, eq=False)
class Leverage:
    """`basis` is orthonormal, with a row for each of the data's. It spans the fit."""

    basis: Floats
    clusters: Clusters | None

    @cached_property
    def units(self) -> Ints:
        return np.arange(len(self.basis)) if self.clusters is None else self.clusters.codes

    @cached_property
    def totals(self) -> sparse.csr_array:
        return summing(self.units)

    @cached_property
    def _spectrum(self) -> tuple[Any, Floats, Ints]:
        """The eigenvectors of the units' blocks of the hat matrix, their values and their units."""
        if self.clusters is None:
            return self.totals, np.einsum("ij,ij->i", self.basis, self.basis), self.units
        order, sizes = np.argsort(self.units, kind="stable"), np.bincount(self.units)
        starts, blocks, values, units = np.cumsum(sizes) - sizes, [], [], []
        for size in np.unique(sizes):  # units of one size are decomposed together
            alike = np.flatnonzero(sizes == size)
            rows = order[starts[alike, None] + np.arange(size)]
            vectors, roots, _ = np.linalg.svd(self.basis[rows], full_matrices=False)
            places = np.broadcast_arrays(
                rows[..., None], np.arange(roots.size).reshape(len(rows), 1, -1)
            )
            cells = tuple(part.ravel() for part in places)
            blocks.append(sparse.coo_array((vectors.ravel(), cells), (len(order), roots.size)))
            values.append(roots.ravel() ** 2)
            units.append(np.repeat(alike, roots.shape[1]))
        return sparse.hstack(blocks, "csr"), np.concatenate(values), np.concatenate(units)

    def left_out(self, residuals: Floats) -> Floats:
        """Each unit's residuals in the fit without it (HC3, CR3); of a vector, or of columns.

        A unit may have a coefficient to itself, as a cluster has its fixed effect. That
        coefficient leaves with it.
        """
        vectors, values, _ = self._spectrum
        room = np.where(1 - values > _LEVERAGE_ONE, 1 - values, np.inf)
        return residuals + vectors @ ((vectors.T @ residuals).T * (1 / room - 1)).T

    def indispensable(self, directions: Floats) -> int | None:
        """A unit without which the fit along these orthonormal `directions` is not determined."""
        vectors, values, units = self._spectrum
        alone = np.flatnonzero(1 - values <= _LEVERAGE_ONE)
        needed = alone[np.linalg.norm(vectors[:, alone].T @ directions, axis=1) > 1e-4]
        return int(units[needed[0]]) if len(needed) else None
