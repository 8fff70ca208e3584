"""The lasso on a working set of columns, which alone are made dense."""

from collections.abc import Callable

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi._support.global_state import ignoring
from bayes_posi.design.compression import compressed
from bayes_posi.design.matrix import (
    ImplicitMatrix,
    Matrix,
    dense,
    is_sparse,
    working_set,
)
from bayes_posi.solvers.proximal_gradient import descend

ROUGH = 1e-3  # of lam: enough to predict with

_ALL_COLUMNS_UP_TO = 200
_NEARLY_ENTERING = 0.85
_CHECKED_EVERY = 5  # penalties


def score_size(correlation: Floats, positive: bool) -> Floats:
    """The size of each column's score. With `positive`, a negative score counts as 0."""
    return np.maximum(correlation, 0.0) if positive else np.abs(correlation)


class RoughPath:
    """Solutions that are good enough to predict with, worked out as far as they are asked for.

    They are found on a working set of columns, which grows until the rest are optimal at 0.
    """

    def __init__(self, X: Matrix, y: Floats, positive: bool = False) -> None:
        self._X, self._y, self._positive = X, y, positive
        self._coef, self.scores = np.zeros(X.shape[1]), score_size(y @ X / len(y), positive)

    def at(self, lams: Floats) -> Floats:
        """One column of coefficients for each of `lams`, which must decrease from call to call."""
        X, y, start = self._X, self._y, self._coef
        # A pass over a large X costs more than the rest, and few columns enter only for a moment.
        checked = slice(None, None, -_CHECKED_EVERY if isinstance(X, ImplicitMatrix) else -1)
        working = (start != 0) | (len(start) <= _ALL_COLUMNS_UP_TO)
        path, scores = np.zeros((len(start), len(lams))), self.scores / lams[-1]
        while (working := widened(working, scores)).any():
            columns = working_set(X, working)
            path[working] = found = _descend(columns, y, lams, start[working], self._positive)
            residuals = y - (columns @ found[:, checked]).T
            sizes = score_size(residuals / len(y) @ X, self._positive)
            self.scores, scores = sizes[0].copy(), (sizes / lams[checked, None]).max(axis=0)
            if not (scores[~working] > 1).any():
                break
        self._coef = path[:, -1].copy()
        return path


def widened(working: Bools, scores: Floats) -> Bools:
    """With the columns nearest to entering, which they do at a score of 1. Ties go together."""
    waiting = scores[~working & (scores > _NEARLY_ENTERING)]
    most = min(len(waiting), max(_ALL_COLUMNS_UP_TO, 2 * int(working.sum())))
    return working | (scores >= np.partition(waiting, -most)[-most]) if most else working


def _descend(X: Matrix, y: Floats, lams: Floats, start: Floats, positive: bool) -> Floats:
    if is_sparse(X):
        slope, signed, path = (X @ start - y) @ X, np.full(len(start), positive), []
        for bounds in np.outer(len(y) * lams, np.ones(len(start))):
            start, slope = descend(X, slope, start, bounds, signed, ROUGH * bounds)
            path.append(start)
        return np.column_stack(path)
    n, (X, y) = len(y), in_few_rows(X, y)
    lams = lams * (n / len(y))
    X, y = np.asfortranarray(X), np.ascontiguousarray(y)
    gram = {"precompute": X.T @ X, "Xy": y @ X} if X.shape[1] < 3 * len(X) else {}
    with ignoring(ConvergenceWarning):
        # A rough solution serves both callers: one polishes it, the other only predicts with it.
        options = {"precompute": False, "copy_X": False, "check_input": False} | gram
        return lasso_path(X, y, alphas=lams, coef_init=start, positive=positive, **options)[1]


def in_few_rows(X: Matrix, y: Floats) -> tuple[Floats, Floats]:
    """Dense, and with the same cross products. A tall implicit matrix gets fewer rows."""
    if isinstance(X, ImplicitMatrix) and len(X) > X.shape[1]:
        return compressed(X, y)
    return dense(X), y


def on_working_sets(
    X: Matrix,
    y: Floats,
    working: Bools,
    solve: Callable[[Floats, Floats, Floats], tuple[Floats, float]],
    start: Floats,
    positive: bool = False,
) -> tuple[Floats, float]:
    """An exact solution and its total penalty, from a solver that needs dense columns.

    `solve` takes such columns, a response and a start, and gives the same two.
    """
    coef = start.copy()
    while True:
        columns = working_set(X, working)
        coef[working], penalty = solve(*in_few_rows(columns, y), coef[working])
        scores = score_size((y - columns @ coef[working]) @ X, positive) / max(penalty, 1e-300)
        if not (scores[~working] > 1 + 1e-11).any():
            return coef, penalty
        working = widened(working, scores)
