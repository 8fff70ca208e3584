"""Gaps in the features, filled with their conditional means given the other features.

The means are those of a normal law, which EM fits. They are then the best linear predictions
whatever the true law is, and that is what keeps a projection on them near the complete data's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi.design.fixed_effects import FixedEffects

_BLOCK_SIZES = 12, 64  # a block has a fifth as many columns as there are rows, within these
_NEIGHBOURS = 3
_ENTRIES_AT_ONCE = 2**22
_MOST_ROUNDS = 30
_SETTLED = 2e-3  # standard deviations
_LEAST_SHRINKAGE = 1e-4  # a category's levels add up to 1


class _Normal(NamedTuple):
    """The law of some standardized `columns`."""

    columns: Ints
    mean: Floats
    precision: Floats

    def completed(self, Z: Floats, gaps: Bools) -> tuple[Floats, Floats]:
        """Z with its conditional means, and the sum over rows of the gaps' covariance."""
        size, counts = len(self.mean), gaps.sum(axis=1)
        centred, spread = np.where(gaps, 0.0, Z - self.mean), np.zeros(size**2)
        gradients = centred @ self.precision
        for count in np.unique(counts[counts > 0]):
            rows = np.flatnonzero(counts == count)
            for part in np.array_split(rows, 1 + len(rows) * count**2 // _ENTRIES_AT_ONCE):
                places = np.nonzero(gaps[part])[1].reshape(-1, count)
                pairs = places[:, :, None] * size + places[:, None]
                covariances = np.linalg.inv(self.precision.take(pairs))
                cells = part[:, None], places
                centred[cells] = -np.einsum("ijk,ik->ij", covariances, gradients[cells])
                spread += np.bincount(pairs.ravel(), covariances.ravel(), size**2)
        return centred + self.mean, spread.reshape(size, size)

    @classmethod
    def fitted(cls, columns: Ints, Z: Floats, gaps: Bools) -> Self:
        """By EM, with the correlations shrunk as Ledoit and Wolf (2004) advise."""
        from sklearn.covariance import ledoit_wolf_shrinkage

        shrinkage = max(ledoit_wolf_shrinkage(Z / Z.std(axis=0)), _LEAST_SHRINKAGE)
        spread = np.diag(1.0 * gaps.sum(axis=0))
        for _ in range(_MOST_ROUNDS):
            centred = Z - Z.mean(axis=0)
            covariance = (centred.T @ centred + spread) / len(Z)
            covariance = (1 - shrinkage) * covariance + shrinkage * np.diag(np.diag(covariance))
            law = cls(columns, Z.mean(axis=0), np.linalg.inv(covariance))
            before, (Z, spread) = Z, law.completed(Z, gaps)
            if np.sum((Z - before) ** 2) <= _SETTLED**2 * gaps.sum():
                break
        return law


@dataclass(frozen=True, eq=False)
class Imputer:
    """A column that is in none of the `laws` goes with no other, and gets its mean."""

    means: Floats
    scales: Floats
    laws: list[_Normal]

    @classmethod
    def of(cls, X: Floats) -> Self:
        """X has NaN in its gaps."""
        gaps = np.isnan(X)
        counts = np.maximum(np.sum(~gaps, axis=0), 1)
        means = np.nansum(X, axis=0) / counts
        centred = np.where(gaps, 0.0, X - means)
        scales = np.sqrt(np.sum(centred**2, axis=0) / counts)
        varying = np.flatnonzero(scales > 1e-12 * np.abs(means))
        Z, gaps = centred[:, varying] / scales[varying], gaps[:, varying]
        laws = [_Normal.fitted(varying[b], Z[:, b], gaps[:, b]) for b in _blocks(Z) if len(b) > 1]
        return cls(means, scales, laws)

    def filled(self, X: Floats) -> Floats:
        gaps = np.isnan(X)
        found = np.where(gaps, self.means, X)
        for law in (law for law in self.laws if gaps[:, law.columns].any()):
            own = gaps[:, law.columns]
            means, scales = self.means[law.columns], self.scales[law.columns]
            Z, _ = law.completed((found[:, law.columns] - means) / scales, own)
            found[:, law.columns] = np.where(own, means + scales * Z, X[:, law.columns])
        return found


def filled_within(X: Floats, labels: Sequence[Any]) -> Floats:
    """For a fit that compares rows only within the levels of some `labels`.

    A gap gets its levels' effects, and what the row's other departures from theirs predict. A value
    from all the rows would bring in differences between levels, and so shrink a coefficient.
    """
    gaps, sweep = np.isnan(X), FixedEffects(labels, None)
    effects = np.column_stack([sweep.fitted(column) for column in X.T])
    rest = X - effects
    rest[np.abs(rest) <= 1e-9 * np.abs(effects).max(axis=0)] = 0.0
    return np.where(gaps, effects + Imputer.of(rest).filled(rest), X)


def _blocks(Z: Floats) -> Iterator[Ints]:
    """Sets of columns that go together, each small enough for the rows to show its covariance.

    Among many columns, one is linked to the few with which it is correlated beyond chance.
    """
    (n, p), links = Z.shape, []
    if p <= (most := int(np.clip(n // 5, *_BLOCK_SIZES))):
        yield np.arange(p)
        return
    units = Z / np.linalg.norm(Z, axis=0)
    chance = np.tanh(-special.ndtri(0.1 / p) / np.sqrt(max(n - 3, 1)))
    for part in np.array_split(np.arange(p), 1 + p**2 // _ENTRIES_AT_ONCE):
        sizes = np.abs(units[:, part].T @ units)
        best = np.argpartition(-sizes, _NEIGHBOURS, axis=1)[:, : _NEIGHBOURS + 1]
        rows, places = np.nonzero(np.take_along_axis(sizes, best, axis=1) > chance)
        links.append([part[rows], best[rows, places]])
    ends = tuple(np.hstack(links))
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(p, p))
    labels = csgraph.connected_components(graph, directed=False)[1]
    order = csgraph.reverse_cuthill_mckee(graph)  # linked columns come near each other
    order = order[np.argsort(labels[order], kind="stable")]
    for linked in np.split(order, np.cumsum(np.bincount(labels))[:-1]):
        yield from np.array_split(linked, -(-len(linked) // most))
