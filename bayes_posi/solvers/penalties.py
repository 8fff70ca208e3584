"""What proximal Newton needs of a penalty, and the weighted l1 penalty."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from scipy.linalg.lapack import dposv

from bayes_posi._support.arrays import Bools, Floats, Ints


class Penalty(Protocol):
    """A penalty at lam = 1. A `gradient` is that of the smooth part, one entry a column."""

    @property
    def free(self) -> Bools:
        """The columns that it leaves alone."""

    @property
    def units(self) -> Floats:
        """Each column's bound on its gradient; for a free one, the least of the others'."""

    def on(self, columns: Ints) -> Self:
        """The same penalty on fewer columns. Those with equal `entry_lams` stay or go together."""

    def value(self, coef: Floats) -> float: ...

    def entry_lams(self, gradient: Floats) -> Floats:
        """The least lam that keeps each column at zero; 0 for the free ones."""

    def violations(self, coef: Floats, gradient: Floats, lam: float) -> Floats:
        """How far each entry of the gradient is from its optimality condition."""

    def minimize_quadratic(
        self, hessian: Floats, slope: Floats, start: Floats, lam: float
    ) -> Floats:
        """The b that minimizes slope'd + d'Hd / 2 + lam * value(b), where d = b - start.

        The Hessian is positive definite, or else `LinAlgError` is raised.
        """


@dataclass(frozen=True, eq=False)
class L1:
    """sum_j weights_j |b_j|. With `positive`, no penalized coefficient may be negative."""

    weights: Floats
    positive: bool = False

    @cached_property
    def free(self) -> Bools:
        return self.weights == 0

    @property
    def units(self) -> Floats:
        return np.where(self.free, self.weights[~self.free].min(initial=1.0), self.weights)

    def on(self, columns: Ints) -> "L1":
        return L1(self.weights[columns], self.positive)

    def value(self, coef: Floats) -> float:
        return float(self.weights @ np.abs(coef))

    def _score_size(self, gradient: Floats) -> Floats:
        if self.positive:
            return np.where(self.free, np.abs(gradient), np.maximum(-gradient, 0))
        return np.abs(gradient)

    def entry_lams(self, gradient: Floats) -> Floats:
        return self._score_size(gradient) / np.where(self.free, np.inf, self.weights)

    def violations(self, coef: Floats, gradient: Floats, lam: float) -> Floats:
        bounds = lam * self.weights
        outside = np.maximum(self._score_size(gradient) - bounds, 0)
        return np.where(coef == 0, outside, np.abs(gradient + bounds * np.sign(coef)))

    def minimize_quadratic(
        self, hessian: Floats, slope: Floats, start: Floats, lam: float
    ) -> Floats:
        """An active-set method that adds and drops many columns at a time.

        It is exact, so correlated columns do not slow it as they do coordinate descent. No step
        raises the objective, so even an unfinished search gives a direction of descent.
        """
        bounds, penalized = lam * self.weights, ~self.free
        coef, signs = start, np.sign(start) * penalized
        entering = (start == 0) & penalized & (self._score_size(slope) > bounds)
        for _ in range(20 + 4 * len(start)):
            signs[entering] = -np.sign(slope[entering])
            gradient = slope + bounds * signs
            step = _newton_step(hessian, gradient, np.flatnonzero(self.free | (signs != 0)))
            crossed = (coef + step) * signs < 0
            if crossed.any():
                step = _feasible_step(hessian, gradient, coef, step, crossed)
            coef, slope = coef + step, slope + hessian @ step
            if crossed.any():
                signs[crossed & (coef == 0)], entering = 0, np.zeros_like(entering)
                continue
            entering = (coef == 0) & penalized & (self._score_size(slope) > bounds * (1 + 1e-13))
            if not entering.any():
                break
        return coef


def _newton_step(hessian: Floats, gradient: Floats, active: Ints) -> Floats:
    step = np.zeros(len(gradient))
    if len(active):
        block = hessian.take(active, axis=0).take(active, axis=1)
        _, solved, failed = dposv(block.T, gradient[active], lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the Hessian is not positive definite")
        step[active] = -solved
    return step


def _feasible_step(
    hessian: Floats, gradient: Floats, coef: Floats, step: Floats, crossed: Bools
) -> Floats:
    """Stop every `crossed` coefficient at zero if that is a gain, or else stop at the first."""
    clipped = np.where(crossed, -coef, step)
    if clipped @ (gradient + hessian @ clipped / 2) < 0:
        return clipped
    shares = np.full(len(coef), np.inf)
    shares[crossed] = -coef[crossed] / step[crossed]
    return np.where(shares == shares.min(), -coef, shares.min() * step)
