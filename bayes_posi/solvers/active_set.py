"""The plain lasso, solved until its KKT conditions hold to rounding."""

import numpy as np
from scipy import linalg
from scipy.linalg.blas import dtrsm

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.design.collinear import COLLINEAR
from bayes_posi.design.matrix import (
    ImplicitMatrix,
    Matrix,
)
from bayes_posi.solvers.working_sets import RoughPath, on_working_sets, score_size

_ROUNDING = 1e-13


def solve_lasso(X: Matrix, y: Floats, lam: float, positive: bool = False) -> Floats:
    """Minimize |y - X b|^2 / 2n + lam |b|_1. The support's columns are linearly independent."""
    path = RoughPath(X, y, positive)
    if lam >= (largest := float(path.scores.max(initial=0.0))):
        return np.zeros(X.shape[1])
    lams = np.geomspace(largest, max(lam, 1e-3 * largest), 10)
    return polish(X, y, lam, path.at(lams)[:, -1], positive)


def polish(X: Matrix, y: Floats, lam: float, start: Floats, positive: bool = False) -> Floats:
    """The exact solution from any start, by the active-set method of Osborne et al. (2000).

    Each step lowers the objective, so no support comes back and the search ends.
    """
    penalty = len(y) * lam
    if isinstance(X, ImplicitMatrix):

        def solve(columns: Floats, response: Floats, coef: Floats) -> tuple[Floats, float]:
            return polish(columns, response, penalty / len(response), coef, positive), penalty

        scores = score_size((y - X @ start) @ X, positive)
        working = (start != 0) | (scores >= min(0.99 * penalty, float(scores.max())))
        return on_working_sets(X, y, working, solve, start, positive)[0]
    lengths = linalg.norm(X, axis=0)
    noise = _ROUNDING * linalg.norm(y)
    support = _Support(X, _independent(X, np.flatnonzero(start * lengths), lengths), start)
    for _ in range(100 + 50 * min(X.shape)):
        target = support.stationary_point(y, penalty)
        flipped = target * support.signs <= 0
        if flipped.any():
            support.walk_to_first_zero(target - support.coef, flipped)
            continue
        support.coef = target
        correlation = X.T @ (y - X[:, support.columns] @ target)
        excess = score_size(correlation, positive) - penalty - noise * lengths
        excess[support.columns] = -np.inf
        worst = int(excess.argmax())
        if excess[worst] <= 0:
            coef = np.zeros(X.shape[1])
            coef[support.columns] = target * (np.abs(target) * lengths[support.columns] > noise)
            return coef
        support.add(worst, np.sign(correlation[worst]))
    raise InputError(
        f"The lasso could not be solved at lam={lam:g}: the columns of X are too close to "
        "collinear. Raise lam, or drop near-duplicate columns."
    )


def _independent(X: Floats, columns: Ints, lengths: Floats) -> Ints:
    if not len(columns):  # SciPy would build an n x n identity
        return columns
    triangle, order = linalg.qr(X[:, columns] / lengths[columns], mode="r", pivoting=True)
    return columns[order[: np.count_nonzero(np.abs(np.diag(triangle)) > COLLINEAR)]]


class Support:
    """Linearly independent `columns` of X, which equal `basis @ triangle`, and their signs."""

    def __init__(self, X: Matrix, columns: Ints, signs: Floats) -> None:
        self.X, self.columns, self.signs = X, columns, signs
        self.basis, self.triangle = linalg.qr(X[:, columns], mode="economic", check_finite=False)

    def solve(self, values: Floats, transposed: bool = False) -> Floats:
        """The triangle's inverse times a vector or a matrix, without SciPy's costly checks."""
        if not values.size:
            return values
        solved = dtrsm(1.0, self.triangle, values.reshape(len(values), -1), trans_a=transposed)
        return solved.reshape(values.shape)

    def drop(self, position: int) -> None:
        kept = np.arange(len(self.columns)) != position
        self.columns, self.signs = self.columns[kept], self.signs[kept]
        factors = linalg.qr_delete(
            self.basis, self.triangle, position, 1, "col", check_finite=False
        )
        size = len(self.columns)
        self.basis, self.triangle = factors[0][:, :size], factors[1][:size]

    def append(self, column: int, sign: float) -> None:
        x, size = self.X[:, column], len(self.columns)
        if size:
            self.basis, self.triangle = linalg.qr_insert(
                self.basis, self.triangle, x, size, "col", check_finite=False
            )
        else:
            self.basis, self.triangle = linalg.qr(x[:, None], mode="economic")
        self.columns, self.signs = np.append(self.columns, column), np.append(self.signs, sign)


class _Support(Support):
    """A support with its coefficients."""

    def __init__(self, X: Floats, columns: Ints, coef: Floats) -> None:
        self.coef = coef[columns]
        super().__init__(X, columns, np.sign(self.coef))

    def stationary_point(self, y: Floats, penalty: float) -> Floats:
        """The minimum if the signs were to hold."""
        return self.solve(self.basis.T @ y - self.solve(penalty * self.signs, transposed=True))

    def walk_to_first_zero(self, direction: Floats, shrinking: np.ndarray) -> float:
        """Move until one coefficient is zero, drop its column, and return the distance."""
        speed = np.maximum(np.abs(direction[shrinking]), np.finfo(np.float64).tiny)
        distances = np.abs(self.coef[shrinking]) / speed
        leaving = int(np.flatnonzero(shrinking)[distances.argmin()])
        self.coef = np.delete(self.coef + distances.min() * direction, leaving)
        self.drop(leaving)
        return float(distances.min())

    def add(self, column: int, sign: float) -> None:
        x = self.X[:, column]
        inside = self.basis.T @ x
        size = 0.0
        if linalg.norm(x - self.basis @ inside) <= COLLINEAR * linalg.norm(x):
            # Trading the new column for old ones keeps the fit and lowers the penalty.
            direction = -sign * self.solve(inside)
            size = self.walk_to_first_zero(direction, direction * self.signs < 0)
        self.append(column, sign)
        self.coef = np.append(self.coef, sign * size)
