"""Estimates of the noise standard deviation, and the tuning of the lasso that they share."""

from copy import deepcopy
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.core.exhibits import Curve
from bayes_posi.design.design import Design
from bayes_posi.design.matrix import (
    Matrix,
    column_lengths,
    minus_product,
    take_columns,
    without_copies,
)
from bayes_posi.solvers.active_set import solve_lasso
from bayes_posi.solvers.least_squares import least_squares
from bayes_posi.solvers.many_lassos import scaled_lasso
from bayes_posi.solvers.plain_lasso import PlainLasso, reduce_to_plain
from bayes_posi.tuning.penalty import cross_validate, theory_lam

LEAST_SQUARES = "full least squares"

_FLOOR = 0.9  # the share of the scaled lasso's estimate below which Reid's is not believed
_FEWEST_FOR_FLOOR = 10  # degrees of freedom, for the floor to serve alone
_STRONG_LEVEL = 0.05
_MOST_ROUNDS = 5


class Noise(NamedTuple):
    """`freedom` is the degrees of freedom of an estimate; after a lasso they are approximate."""

    sigma: float
    source: str
    freedom: int | None = None


class LassoTuning:
    """The lasso's noise level and its rules for lam, which share one cross-validation."""

    def __init__(
        self,
        design: Design,
        weights: Floats,
        seed: int,
        progress: bool = False,
        positive: bool = False,
    ) -> None:
        fold_rng, self._rng = np.random.default_rng(seed).spawn(2)
        self._free, self._features = reduce_to_plain(design, weights), len(weights)
        self.problem = replace(self._free, positive=True) if positive else self._free
        self.validated = cache(lambda plain: cross_validate(plain, deepcopy(fold_rng), progress))

    def choose(self, rule: str, sigma: float) -> tuple[float, Curve | None]:
        """The rule's lam, with the curve of any cross-validation."""
        if rule == "theory":
            return theory_lam(self.problem, sigma, self._rng), None
        if self.problem.largest_lam == 0 < self._free.largest_lam:
            return self._free.largest_lam / 2, None  # any would do: the constraint keeps all out
        validated = self.validated(self.problem)
        return getattr(validated, rule), validated.curve()

    def noise(self, sigma: float | None, rule: str = "cvmin") -> Noise:
        """Least squares if n > 2p. Otherwise Reid's estimator (Reid et al., 2016), with a floor.

        That is the residual of the cross-validated lasso. It is fair on average, but far too small
        on the data sets where cross-validation goes far, and those hold most false positives.
        A negative effect is no noise, so the constraint of `positive` is left out.
        """
        problem = self._free
        if sigma is not None:
            return given_noise(sigma)
        if len(problem.y) - problem.absorbed > 2 * self._features:
            return least_squares_noise(problem)
        validated = self.validated(problem)
        coef = solve_lasso(problem.matrix, problem.y, getattr(validated, rule))
        fitted, reid = int(np.count_nonzero(coef)), 0.0
        # A fit that leaves no residual says nothing of sigma, and the floor serves.
        if fitted < problem.dimension or problem.dimension < _FEWEST_FOR_FLOOR:
            reid = residual_sigma(problem, problem.y - problem.matrix @ coef, fitted)
        scaled, freedom = relaxed_scaled_sigma(problem)
        unswept = 1 - problem.absorbed / len(problem.y)
        predicted = float(np.sqrt(validated.errors.mean(axis=0).min() / unswept))
        # The error of prediction exceeds sigma. A scaled lasso above it has missed real effects.
        if scaled > max(reid / _FLOOR, predicted):
            again, freedom = relaxed_scaled_sigma(problem, (np.flatnonzero(coef), predicted))
            scaled = min(again, predicted)
        if reid >= _FLOOR * scaled:
            return Noise(reid, "Reid's estimator", freedom)
        return Noise(_FLOOR * scaled, "Reid's estimator, at its floor", freedom)


def given_noise(sigma: float) -> Noise:
    return Noise(checks.positive("sigma", sigma, "Leave it out to have it estimated."), "given")


def least_squares_noise(problem: PlainLasso) -> Noise:
    """The residual standard deviation of the model with every feature."""
    lengths = column_lengths(problem.matrix)
    X = take_columns(problem.matrix, lengths > 0) / lengths[lengths > 0]
    coef, rank = least_squares(X, problem.y)
    sigma = residual_sigma(problem, problem.y - X @ coef, rank)
    return Noise(sigma, LEAST_SQUARES, problem.dimension - rank)


def relaxed_scaled_sigma(
    problem: PlainLasso, first: tuple[Ints, float] | None = None
) -> tuple[float, int]:
    """The scaled lasso's sigma (Sun and Zhang, 2012), and its residual degrees of freedom.

    Features that pass a Bonferroni test are freed of the penalty, and the rest are fitted again.
    Otherwise each strong effect would add its shrinkage to the noise. `first` has the active set
    and the sigma of another fit, whose strong features are freed at the start.
    """
    lengths = column_lengths(problem.matrix)
    X: Matrix = without_copies(problem.matrix) / np.where(lengths > 0, lengths, np.inf)
    y, dimension, count = problem.y, problem.dimension, max(int(np.count_nonzero(lengths)), 2)
    cutoff = -special.ndtri(_STRONG_LEVEL / (2 * count))

    def strong_among(active: Ints, sigma: float) -> Ints:
        functions = np.linalg.pinv(X[:, active])
        return active[np.abs(functions @ y) > cutoff * sigma * linalg.norm(functions, axis=1)]

    strong = strong_among(*first) if first else np.zeros(0, dtype=int)
    for _ in range(_MOST_ROUNDS):
        if len(strong):
            basis = linalg.orth(X[:, strong])
            X = minus_product(X, basis, basis.T @ X)
            X *= ~np.isin(np.arange(X.shape[1]), strong)
            y, dimension = y - basis @ (basis.T @ y), dimension - basis.shape[1]
        active = np.flatnonzero(coef := scaled_lasso(X, y, np.sqrt(np.log(count) / dimension)))
        sigma = float(linalg.norm(y - X @ coef) / np.sqrt(dimension))
        strong = strong_among(active, sigma)
        if not len(strong) or 2 * (dimension - len(strong)) < problem.dimension:
            break
    return sigma, max(dimension - len(active), 1)


def residual_sigma(problem: PlainLasso, residual: Floats, fitted: int) -> float:
    freedom = problem.dimension - fitted
    if freedom < 1:
        raise InputError(
            f"sigma cannot be estimated, because there are too few rows: a fit of {fitted} "
            f"feature(s) to {len(problem.y)} rows leaves no residual. Use more rows, or pass the "
            "noise standard deviation as sigma."
        )
    if linalg.norm(residual) <= 1e-12 * linalg.norm(problem.y):
        raise InputError(
            "sigma cannot be estimated, because the features fit y exactly. Check that the "
            "response is not among the features, or pass the noise standard deviation as sigma."
        )
    return float(linalg.norm(residual) / np.sqrt(freedom))
