"""A user's own condition on the augmented estimator, and the density that it cuts."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from bayes_posi._support import checks
from bayes_posi._support.arrays import Bools, Floats
from bayes_posi._support.errors import InputError
from bayes_posi.core.event import Searches, one_answer
from bayes_posi.core.selection import Selection, require_fixed_penalty, require_selection
from bayes_posi.events.solution_sets import SolutionEvent
from bayes_posi.models.lasso_conditions import LassoConditions, lasso_of

_ROUNDING = 1e-7


class LassoPredicate(Searches, SolutionEvent):
    """The responses whose lasso solution meets a condition (Min and Zhou's Corollary 5).

    The active set need not be the observed one: the sampler adds and drops features.

    Args:
        selection: From `bayes_posi.lasso`. It fixes X, lam and the penalty weights.
        predicate: A function of the coefficients, in the original units, and of the subgradient.
            Each has one entry for every feature, as in a `Selection`.
    """

    def __init__(self, selection: Selection, predicate: Callable[[Floats, Floats], bool]) -> None:
        require_fixed_penalty(require_selection(selection))
        if not callable(predicate):
            raise InputError(
                f"predicate must be a function of (coef, subgradient); got {predicate!r}."
            )
        fit = lasso_of(selection)
        super().__init__(fit, selection.signs)
        self._predicate, self._scales = predicate, fit.design.scales

    def _holds(self, coef: Floats, subgradient: Floats) -> Bools:
        rows = zip(coef / self._scales, subgradient, strict=True)
        return np.array(
            [one_answer(self._predicate(*row), "predicate") for row in rows], dtype=bool
        )


def joint_log_density(selection: Selection, coef: Any, subgradient: Any, mean: Any) -> float:
    """The log density of the lasso's solution and its active set (Min and Zhou's Theorem 2).

    The active set is where `coef` is not 0, and need not be the selection's. The density is with
    respect to volume in the active coefficients times area on the flat in which the inactive
    subgradient lies. Over all active sets it integrates to 1; off their supports it is -inf.

    Args:
        selection: From `bayes_posi.lasso`. It fixes X, lam, sigma and the penalty weights.
        coef: Every feature's coefficient, in the original units.
        subgradient: Every feature's subgradient. Those of the active features are not read.
        mean: The mean of y.
    """
    require_fixed_penalty(require_selection(selection))
    fit = lasso_of(selection)
    n, p = fit.design.X.shape
    coef, subgradient = checks.vector("coef", coef, p), checks.vector("subgradient", subgradient, p)
    mean = checks.vector("mean", mean, n)
    active = np.flatnonzero((coef != 0) | (fit.weights == 0))
    fit = LassoConditions(fit.design, active, fit.weights, fit.lam)
    if np.linalg.matrix_rank(fit.design.X[:, active]) < len(active):
        return -np.inf
    basis, loadings, sign_loadings = fit.polytope
    signs, inactive = np.sign(coef[active]), subgradient[fit.inactive]
    from_residual = inactive - sign_loadings @ signs
    residual, _, _, stretches = np.linalg.lstsq(loadings, from_residual)
    off_the_flat = np.abs(loadings @ residual - from_residual).max(initial=0.0)
    if max(off_the_flat, np.abs(inactive).max(initial=0.0) - 1) > _ROUNDING:
        return -np.inf
    coordinates = np.r_[fit.triangle @ coef[active] + fit.shift @ signs, residual]
    noise = (coordinates - mean @ np.hstack([fit.basis, basis])) / selection.sigma
    log_jacobian = np.log(np.abs(np.diag(fit.triangle))).sum() - np.log(stretches).sum()
    constant = len(noise) * np.log(np.sqrt(2 * np.pi) * selection.sigma)
    return float(log_jacobian - constant - 0.5 * linalg.norm(noise) ** 2)
