"""Least squares on every column of a tall matrix, whose columns may be dependent."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from bayes_posi._support.arrays import Floats
from bayes_posi.design.matrix import ImplicitMatrix, Matrix, is_sparse
from bayes_posi.solvers.working_sets import in_few_rows

_MOST_FACTORIZED = 2000  # sparse columns
_MOST_STEPS = 5000
_CONVERGED = (0, 1, 2, 4, 5)  # among the reasons for which LSQR stops


def least_squares(X: Matrix, y: Floats) -> tuple[Floats, int]:
    """The coefficients and the rank, for columns of length 1."""
    if is_sparse(X) and X.shape[1] > _MOST_FACTORIZED and (found := _by_iteration(X, y)):
        return found
    coef, _, rank, _ = np.linalg.lstsq(*in_few_rows(X, y), rcond=1e-10)
    return coef, int(rank)


def _by_iteration(X: ImplicitMatrix, y: Floats) -> tuple[Floats, int] | None:
    """By LSQR (Paige and Saunders, 1982), if it converges.

    Of random signs, it recovers all but the part in the null space. The squared length of that
    part estimates the space's dimension d, with a variance of at most 2 d.
    """
    operator = LinearOperator(X.shape, X.__matmul__, X.T.__matmul__, dtype=float)
    signs, found = 2.0 * np.random.default_rng(0).integers(2, size=X.shape[1]) - 1.0, []
    for response in (y, X @ signs):
        coef, reason, *_ = lsqr(operator, response, atol=1e-10, btol=1e-14, iter_lim=_MOST_STEPS)
        if reason not in _CONVERGED:
            return None
        found.append(coef)
    return found[0], X.shape[1] - round(np.sum((signs - found[1]) ** 2))
