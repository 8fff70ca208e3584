"""Sparse inverse correlation matrices: the graphical lasso, and the plain fit on a graph."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.tuning.penalty import CrossValidated

MOST_EDGES = 2000  # Newton's method keeps a square matrix of this size

_FOLDS, _PENALTIES, _PATIENCE = 10, 40, 4
_MOST_ROUNDS = 5000
_NO_FIT = (
    "The network cannot be fitted: it has too many edges for the rows, or some variables are "
    "combinations of others. Raise lam, or leave such variables out."
)


class Graph(NamedTuple):
    """The free entries of a precision matrix: the diagonal, and then the edges."""

    i: Ints
    j: Ints

    @classmethod
    def of(cls, precision: Floats) -> "Graph":
        diagonal = np.arange(len(precision))
        return cls(*(np.r_[diagonal, ends] for ends in np.nonzero(np.triu(precision, 1))))

    def moments(self, covariance: Floats) -> Floats:
        """The covariance of the products x_i x_j of a normal x, over these entries."""
        first, second = covariance[self.i], covariance[self.j]
        return first[:, self.i] * second[:, self.j] + first[:, self.j] * second[:, self.i]

    @property
    def doubled(self) -> Floats:
        return 1.0 + (self.i == self.j)

    def fit(self, sample: Floats, start: Floats) -> Floats:
        """The precision matrix on this graph whose inverse has these entries of `sample`."""
        precision = start.copy()
        for _ in range(100):
            try:
                covariance = linalg.cho_solve(linalg.cho_factor(precision), np.eye(len(sample)))
                miss = (covariance - sample)[self.i, self.j]
                step = linalg.cho_solve(linalg.cho_factor(self.moments(covariance)), miss)
            except linalg.LinAlgError:
                break
            # The loss is self-concordant, so this damping keeps the matrix positive definite.
            decrement = np.sqrt(2 * max(miss @ step, 0.0))
            precision[self.i, self.j] += step * self.doubled / (1 + decrement)
            precision[self.j, self.i] = precision[self.i, self.j]
            if decrement < 1e-7:
                return precision
        raise InputError(_NO_FIT)


class _Splitting:
    """ADMM (Boyd et al., 2011) for a stack of correlation matrices, each run begun at the last.

    scikit-learn's solver has no warm start, and often fails on strongly correlated variables.
    """

    def __init__(self, samples: Floats) -> None:
        self._samples, self._off = samples, 1 - np.eye(samples.shape[-1])
        self._sparse, self._dual, self._rate = (
            0 * samples + 1 - self._off,
            samples * -self._off,
            1.0,
        )

    def run(self, lam: float, tolerance: float) -> tuple[Floats, Floats]:
        """Two matrices near the solution: a positive definite one, and a sparse one."""
        for count in range(_MOST_ROUNDS):
            rate, before = self._rate, self._sparse
            values, vectors = np.linalg.eigh(rate * before - self._dual - self._samples)
            values = (values + np.sqrt(values**2 + 4 * rate)) / (2 * rate)
            definite = vectors * values[..., None, :] @ vectors.mT
            moved = rate * (1.6 * definite - 0.6 * before) + self._dual
            self._dual = moved.clip(-lam, lam) * self._off
            self._sparse = (moved - self._dual) / rate
            gap = np.abs(definite - self._sparse).max() / values.max()
            change = rate * np.abs(self._sparse - before).max()
            if max(gap, change) < tolerance:
                break
            if count % 5 == 4 and not 0.2 * change < gap < 5 * change:
                self._rate *= 2.0 if gap > change else 0.5
        return definite, self._sparse


def penalized_precision(sample: Floats, lam: float) -> Floats:
    """The graphical lasso with no penalty on the diagonal, polished until it is exact."""
    splitting = _Splitting(sample[None])
    for tolerance in (1e-5, 1e-7, 1e-9, 1e-11):
        near = splitting.run(lam, tolerance)[1][0]
        near = np.triu(near) + np.triu(near, 1).T
        graph, signs = Graph.of(near), np.sign(near) * (1 - np.eye(len(near)))
        if (edges := len(graph.i) - len(near)) > MOST_EDGES:
            raise InputError(f"{edges:,} edges enter, and {MOST_EDGES:,} can be tested. Raise lam.")
        exact = graph.fit(sample + lam * signs, near)
        inside = np.abs(np.linalg.inv(exact) - sample).max() <= lam * (1 + 1e-8)
        if inside and (exact * signs >= 0).all():
            return exact
    raise InputError("An edge is just on the point of entering. Change lam a little.")


def correlation(scores: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted correlation matrix, and the standard deviations."""
    centred = scores - weights @ scores / weights.sum()
    covariance = centred.T * weights @ centred / weights.sum()
    spreads = np.sqrt(np.maximum(np.diag(covariance), 1e-12))
    found = covariance / spreads / spreads[:, None]
    np.fill_diagonal(found, 1.0)
    return found, spreads


def cross_validation(scores: Floats, weights: Floats, seed: int) -> CrossValidated:
    """Minus twice the held-out log likelihood of a row, less a constant, at falling penalties."""
    folds = np.random.default_rng(seed).permutation(len(scores)) % min(_FOLDS, len(scores))
    held = folds == np.unique(folds)[:, None]
    samples = np.array([correlation(scores, weights * ~rows)[0] for rows in held])
    # All the rows set the scale, since a rare value may be in one fold alone.
    whole, spreads = correlation(scores, weights)
    scores = (scores - weights @ scores / weights.sum()) / spreads
    tests = np.array([scores.T * (weights * rows) @ scores / (weights @ rows) for rows in held])
    lams = np.abs(np.triu(whole, 1)).max(initial=1e-6) * np.geomspace(1 + 1e-6, 0.01, _PENALTIES)
    splitting, errors = _Splitting(samples), list[Floats]()
    for lam in lams:
        precision, sparse = splitting.run(lam, 1e-3)
        errors.append((precision * tests).sum(axis=(1, 2)) - np.linalg.slogdet(precision)[1])
        past_best = len(errors) - 1 - np.mean(errors, axis=1).argmin()
        if past_best >= _PATIENCE or np.count_nonzero(sparse[0]) > 2 * MOST_EDGES:
            break
    return CrossValidated(np.transpose(errors), lams)
