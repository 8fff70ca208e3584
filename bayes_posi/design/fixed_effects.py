"""An effect for each level of some labels, swept out of the columns and never estimated."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import cg, lsqr

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.design.clusters import Clusters, are_nested, codes_of
from bayes_posi.design.collinear import COLLINEAR
from bayes_posi.design.leverage import summing

_MOST_DENSE = 1500  # levels outside the largest factor; past them, conjugate gradients serve
_COLUMNS_AT_ONCE = 16


class FixedEffects:
    """The factor with the most levels is swept out by its means, and the rest by least squares."""

    def __init__(self, labels: Sequence[pd.Series], weights: Floats | None) -> None:
        factors = list(map(codes_of, labels))
        self.factors = sorted(factors, key=lambda codes: -codes.max())
        self.names = [
            f"{codes.max() + 1:,} levels" + f" of {column.name!r}" * isinstance(column.name, str)
            for codes, column in zip(factors, labels, strict=True)
        ]
        self._weights = np.ones(len(factors[0])) if weights is None else weights / weights.mean()
        totals = summing(self.factors[0]) * self._weights
        self._means = sparse.csr_array(totals / totals.sum(axis=1)[:, None])

    @property
    def facts(self) -> dict[str, Any]:
        return {"absorbed": " and ".join(self.names)}

    def swept(self, columns: Floats) -> Floats:
        """Their residuals. A column that the effects determine becomes exactly 0."""
        found = np.empty(columns.shape, order="F")
        for first in range(0, columns.shape[1], _COLUMNS_AT_ONCE):
            part = columns[:, first : first + _COLUMNS_AT_ONCE]
            part = np.ascontiguousarray(part - part[0])
            rest = self._within(part)
            if self.factors[1:]:
                effects = self._solve(self._others @ (self._weights[:, None] * rest))
                rest -= self._within(self._others.T @ effects)
            varies = linalg.norm(rest, axis=0) > COLLINEAR * linalg.norm(part, axis=0)
            found[:, first : first + _COLUMNS_AT_ONCE] = rest * varies
        return found

    def fitted(self, column: Floats) -> Floats:
        """Each row's effects, from the rows that are not NaN. A level with none gets the mean."""
        if not (seen := ~np.isnan(column)).any():
            return np.zeros(len(column))
        dummies = sparse.vstack([summing(codes) for codes in self.factors], "csr").T.tocsr()
        dummies = dummies * np.maximum(seen @ dummies, 1) ** -0.5
        level, dummies = column[seen].mean(), sparse.csr_array(dummies)
        return (
            level + dummies @ lsqr(dummies[seen], column[seen] - level, atol=1e-13, btol=1e-13)[0]
        )

    def _within(self, columns: Floats) -> Floats:
        return columns - (self._means @ columns)[self.factors[0]]

    @cached_property
    def _others(self) -> Any:
        return sparse.vstack([summing(codes) for codes in self.factors[1:]], "csr")

    @cached_property
    def _system(self) -> Any:
        """The normal equations of the other factors, once the first is swept out."""
        weighted = self._others * self._weights
        through_first = weighted @ summing(self.factors[0]).T @ (self._means @ self._others.T)
        return sparse.csr_array(weighted @ self._others.T - through_first)

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        """The inverse of `_system` is V V' / values, on the levels' own scales."""
        roots = np.sqrt(self._others @ self._weights)[:, None]
        values, vectors = np.linalg.eigh(self._system.toarray() / roots / roots.T)
        return values[values > 1e-11], (vectors / roots)[:, values > 1e-11]

    def _solve(self, scores: Floats) -> Floats:
        if len(scores) <= _MOST_DENSE:
            values, vectors = self._spectrum
            return vectors @ (vectors.T @ scores / values[:, None])
        totals = self._others @ self._weights
        # A trace of ridge keeps rounding from growing along the directions that are not determined.
        system, scaling = (
            self._system + sparse.diags_array(1e-13 * totals),
            sparse.diags_array(1 / totals),
        )
        solutions = [cg(system, score, rtol=1e-11, M=scaling) for score in scores.T]
        if any(failed for _, failed in solutions):
            raise InputError(
                "The absorbed effects could not be separated: too few rows link their levels. "
                "Absorb fewer columns."
            )
        return np.column_stack([solution for solution, _ in solutions])

    @cached_property
    def rank(self) -> int:
        """The degrees of freedom that they take. With three large factors, it may be a few more."""
        first, *others = self.factors
        if others and self._others.shape[0] <= _MOST_DENSE:
            return int(first.max()) + 1 + len(self._spectrum[0])
        rank = int(first.max()) + 1
        for codes in others:  # one is lost for each set of levels that no row links to the rest
            links = sparse.csr_array((np.ones(len(codes)), (first, codes)))
            graph = sparse.block_array([[None, links], [links.T, None]])
            rank += int(codes.max()) + 1 - csgraph.connected_components(graph)[0]
        return rank

    def inflation(self, clusters: Clusters | None) -> float:
        """The factor on a sandwich for the residuals that they shrink, as in Stata's reghdfe.

        An effect that lies within one cluster leaves with it, and costs nothing.
        """
        n = len(self._weights)
        nested = [
            codes.max() + 1
            for codes in self.factors
            if clusters and are_nested(codes, clusters.codes)
        ]
        return float((n - max(nested, default=1)) / (n - self.rank))

    @property
    def leverages(self) -> Floats:
        """Each row's, and that between it and the next. They are exact for one factor."""
        found = np.zeros((2, len(self._weights)))
        for codes in self.factors:
            shares = np.sqrt(self._weights / np.bincount(codes, self._weights)[codes])
            found[0] += shares**2
            found[1, :-1] += shares[1:] * shares[:-1] * (codes[1:] == codes[:-1])
        return found


def without_singletons(labels: Sequence[pd.Series], kept: Bools, notes: list[str]) -> Bools:
    """A row that is alone in its level is fitted exactly, and says nothing of any coefficient."""
    factors: list[Ints] = [codes_of(column) + 1 for column in labels]
    found = kept.copy()
    while (alone := found & np.any([np.bincount(c, found)[c] == 1 for c in factors], axis=0)).any():
        found &= ~alone
    if count := int(kept.sum() - found.sum()):
        notes.append(f"{count:,} row(s) were left out, each being alone in its absorbed level.")
    return found
