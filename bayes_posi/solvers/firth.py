"""The maximum of a likelihood times Jeffreys's prior (Firth, 1993). It is always finite."""

import numpy as np
from scipy import linalg, optimize

from bayes_posi._support.arrays import Floats
from bayes_posi.families.likelihood import Loss
from bayes_posi.solvers.maximum_likelihood import Maximum, NoMaximum

_MOVE = 1e-4  # of the linear predictor, in a central difference; its error is about the square
_ROUNDS = 8
_SETTLED = 1e-7  # standard errors
_NEARLY_SETTLED = 1e-4


def firth_maximum(X: Floats, loss: Loss, start: Floats, weight: float = 1.0) -> Maximum:
    """`weight` is that of one observation, which sets the prior's strength."""
    coef, slope = start, np.zeros(1)

    def penalized(step: Floats, origin: Floats, axes: Floats) -> tuple[float, Floats]:
        here = loss.expand(eta := X @ (origin + axes @ step))
        try:
            root = linalg.cholesky(here.information(X))
        except (linalg.LinAlgError, ValueError):
            return np.inf, np.zeros(len(step))
        gradient = here.gradient / weight - firth_adjustment(X, loss, eta)
        return here.loss / weight - np.log(np.diag(root)).sum(), gradient @ X @ axes

    for _ in range(_ROUNDS if len(start) else 0):  # each starts on the scale of the errors there
        try:
            axes = np.linalg.inv(linalg.cholesky(loss.expand(X @ coef).information(X) / weight))
        except (linalg.LinAlgError, ValueError):
            raise NoMaximum(X, np.linalg.svd(X, full_matrices=False)[2][-1]) from None
        with np.errstate(all="ignore"):
            found = optimize.minimize(
                penalized, 0 * coef, (coef, axes), "BFGS", jac=True, options={"gtol": _SETTLED}
            )
        coef, slope = coef + axes @ found.x, found.jac
        if np.abs(found.x).max() < 1 and np.abs(slope).max() < _NEARLY_SETTLED:
            coef = coef - axes @ found.hess_inv @ slope  # a gain too small for the loss to show
            break
    if np.abs(slope).max() > _NEARLY_SETTLED:
        raise NoMaximum(X, axes @ slope)
    return Maximum(coef, X @ coef, loss.expand(X @ coef))


def firth_adjustment(X: Floats, loss: Loss, eta: Floats) -> Floats:
    """The gradient in `eta` of half the log determinant of the information.

    For columns u that the information makes orthonormal, it is half the sum of the derivatives of
    Hu along u. That needs only the loss's Hessian H, whatever the family.
    """
    total = np.zeros(len(eta))
    for column in (X @ np.linalg.inv(linalg.cholesky(loss.expand(eta).information(X)))).T:
        size = _MOVE * loss.unit / np.abs(column).max()
        ahead, behind = (loss.expand(eta + side * size * column) for side in (1, -1))
        change = ahead.hessian_times(column[:, None]) - behind.hessian_times(column[:, None])
        total += change[:, 0] / (4 * size)
    return total
