"""The plain lasso, solved until its KKT conditions hold to rounding."""

import numpy as np
from scipy import linalg
from scipy.linalg.blas import dtrsm
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi._support.global_state import ignoring
from bayes_posi.design.collinear import COLLINEAR

_ROUNDING = 1e-13
_ALL_COLUMNS_UP_TO = 200
_NEARLY_ENTERING = 0.85


def score_size(correlation: Floats, positive: bool) -> Floats:
    """The size of each column's score. With `positive`, a negative score counts as 0."""
    return np.maximum(correlation, 0.0) if positive else np.abs(correlation)


def rough_path(
    X: Floats, y: Floats, lams: Floats, start: Floats | None = None, positive: bool = False
) -> Floats:
    """Coordinate descent along decreasing `lams`: one column of coefficients for each.

    It runs on a working set of columns, which grows until the rest meet their KKT conditions.
    """
    n, p = X.shape
    path = np.zeros((p, len(lams)))
    start = np.zeros(p) if start is None else start
    working = (start != 0) | (p <= _ALL_COLUMNS_UP_TO)
    scores = score_size(X.T @ (y - X[:, working] @ start[working]), positive) / (n * lams[-1])
    while True:
        scores[working] = 0.0
        largest = np.argsort(scores)[-max(_ALL_COLUMNS_UP_TO, 2 * working.sum()) :]
        working[largest[scores[largest] > _NEARLY_ENTERING]] = True
        if not working.any():
            return path
        columns = X[:, working]
        path[working] = _descend(columns, y, lams, start[working], positive)
        residuals = y[:, None] - columns @ path[working]
        scores = score_size(X.T @ residuals / (n * lams), positive).max(axis=1)
        if not (scores[~working] > 1).any():
            return path


def _descend(X: Floats, y: Floats, lams: Floats, start: Floats, positive: bool) -> Floats:
    X, y = np.asfortranarray(X), np.ascontiguousarray(y)
    gram = {"precompute": X.T @ X, "Xy": y @ X} if X.shape[1] < 3 * len(X) else {}
    with ignoring(ConvergenceWarning):
        # A rough solution serves both callers: one polishes it, the other only predicts with it.
        options = {"precompute": False, "copy_X": False, "check_input": False} | gram
        return lasso_path(X, y, alphas=lams, coef_init=start, positive=positive, **options)[1]


def solve_lasso(X: Floats, y: Floats, lam: float, positive: bool = False) -> Floats:
    """Minimize |y - X b|^2 / 2n + lam |b|_1. The support's columns are linearly independent."""
    largest = float(score_size(X.T @ y, positive).max(initial=0.0)) / len(y)
    if lam >= largest:
        return np.zeros(X.shape[1])
    lams = np.geomspace(largest, max(lam, 1e-3 * largest), 10)
    return polish(X, y, lam, rough_path(X, y, lams, positive=positive)[:, -1], positive)


def polish(X: Floats, y: Floats, lam: float, start: Floats, positive: bool = False) -> Floats:
    """The exact solution from any start, by the active-set method of Osborne et al. (2000).

    Each step lowers the objective, so no support comes back and the search ends.
    """
    penalty = len(y) * lam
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

    def __init__(self, X: Floats, columns: Ints, signs: Floats) -> None:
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
