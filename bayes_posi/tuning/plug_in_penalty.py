"""The lasso with the theory-driven penalty of Belloni, Chen, Chernozhukov and Hansen (2012).

Each column's penalty is a normal quantile times its *loading*, the standard deviation of its
product with the noise. Loadings and residuals depend on each other, so they are found in turn.
"""

import numpy as np
from scipy.special import ndtri

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi.design.collinear import COLLINEAR
from bayes_posi.design.leverage import summing
from bayes_posi.solvers.active_set import polish, solve_lasso
from bayes_posi.solvers.plain_lasso import PlainLasso

_MARGIN = 1.1
_FIRST_GUESS = 5
_MOST_ROUNDS = 15
_LEAST_LOADING = 1e-3  # of the loading for one variance
_FEW_TO_ADD = 15  # one at a time; more are quicker to find by coordinate descent


def plug_in_lam(n: int, p: int) -> float:
    """Noise alone selects something with a chance under 0.1 / log(n)."""
    return float(-_MARGIN * ndtri(0.1 / np.log(n) / (2 * max(p, 1))) / np.sqrt(n))


def rare_columns(X: Floats, units: Ints, lam: float) -> Bools:
    """Those that leave their usual value in too few units for a robust score to reach `lam`.

    A score from m units is at most sqrt(m) times its own standard error, whatever the effect.
    """
    count, middle = int(units.max()) + 1, len(X) // 2
    unusual = np.partition(X, middle, axis=0)[middle] != X
    if count < len(X):
        unusual = summing(units) @ unusual.astype(float) > 0
    return unusual.sum(axis=0) <= min(2 * len(X) * lam**2, count / 2)


def loaded_lasso(problem: PlainLasso, lam: float, weights: Floats, rare: Bools) -> Ints:
    """The columns selected at lam times each one's weight and loading.

    The loading of a `rare` column is at most what it would be if the noise had one variance.
    """
    X, y = problem.X, problem.y
    n, p = X.shape
    lengths = np.sqrt(np.einsum("ij,ij->j", X, X))
    lengths[lengths == 0] = 1.0
    # The first fits are generous. More columns than this could fit the noise by chance.
    most = max(1, int(n / (2 * np.log(p + 1))))
    support = np.argsort(-np.abs(y @ X) / lengths, kind="stable")[: min(_FIRST_GUESS, most)]
    coef = np.zeros(p)
    seen: list[set[int]] = []
    for round_ in range(_MOST_ROUNDS):
        columns = X[:, support] / lengths[support]
        residual = y - columns @ np.linalg.lstsq(columns, y, rcond=COLLINEAR)[0]
        if residual @ residual <= COLLINEAR**2 * (y @ y):
            return np.sort(support)
        loadings = weights * _loadings(problem, residual, lengths, rare)
        coef = _solve(X / loadings, y, lam if round_ else lam / 2, coef * loadings) / loadings
        support = np.flatnonzero(coef)
        if not round_:
            support = support[np.argsort(-np.abs(coef * lengths)[support])[:most]]
            coef[np.setdiff1d(np.arange(p), support)] = 0.0
        elif (chosen := set(support.tolist())) in seen:
            # In a cycle every member counts: a control too many costs less than one too few.
            return np.array(sorted(chosen.union(*seen[seen.index(chosen) :])), dtype=np.intp)
        else:
            seen.append(chosen)
    return support


def _loadings(problem: PlainLasso, residual: Floats, lengths: Floats, rare: Bools) -> Floats:
    scores, n = problem.X * residual[:, None], len(residual)
    if problem.clusters is not None:
        scores = summing(problem.clusters.codes) @ scores
    robust = np.sqrt(np.einsum("ij,ij->j", scores, scores) / n)
    constant = lengths * np.linalg.norm(residual) / n
    return np.clip(robust, _LEAST_LOADING * constant, np.where(rare, constant, np.inf))


def _solve(X: Floats, y: Floats, lam: float, start: Floats) -> Floats:
    entering = np.sum(np.abs((y - X @ start) @ X) > 2 * len(y) * lam)
    return polish(X, y, lam, start) if entering <= _FEW_TO_ADD else solve_lasso(X, y, lam)
