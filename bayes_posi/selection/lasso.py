"""Selection by the lasso."""

from functools import cache
from typing import Any

import numpy as np
from scipy import linalg

from bayes_posi import checks
from bayes_posi.arrays import Floats
from bayes_posi.data.design import make_design
from bayes_posi.errors import InputError
from bayes_posi.selection.event import LassoEvent
from bayes_posi.selection.noise import least_squares_sigma, reid_sigma
from bayes_posi.selection.problem import COLLINEAR, penalty_weights_of, reduce_to_plain
from bayes_posi.selection.selection import Selection
from bayes_posi.selection.solver import solve_lasso
from bayes_posi.selection.tuning import cross_validate, theory_lam

_RULES = ("cv1se", "cvmin", "theory")


def lasso(
    X: Any,
    y: Any,
    *,
    lam: float | str = "cv1se",
    sigma: float | None = None,
    penalty_weights: Any = None,
    intercept: bool = True,
    standardize: bool = True,
    seed: int = 0,
    progress: bool = False,
) -> Selection:
    """Select features by minimizing RSS / 2n + lam * sum_j w_j |beta_j|.

    Args:
        X: The features, one row an observation. A data frame's column names are kept.
        y: The response.
        lam: The penalty, on the scale of scikit-learn's `alpha`, or a rule that chooses it:
            "cv1se" or "cvmin" (ten-fold cross-validation) or "theory" (Negahban's rule).
        sigma: The noise standard deviation. If None, it is estimated by least squares on all
            features when n > 2p, and otherwise by Reid's estimator.
        penalty_weights: One w_j a feature, or a mapping from names to weights in which the rest
            are 1. A weight of 0 keeps the feature in the model.
        intercept: Whether to fit an unpenalized intercept.
        standardize: Whether the penalty applies to columns scaled to unit variance (divisor n).
        seed: Seeds the folds and the simulation of "theory".
        progress: Whether to show a bar on standard error during a long cross-validation.

    Raises:
        InputError: If the input cannot be used, or the selection leaves no room for inference.
    """
    if isinstance(lam, str):
        rule = checks.choice("lam, if not a number,", lam, _RULES)
    else:
        rule = "given"
        lam = checks.positive("lam", lam, f"Or name a rule: {checks.listing(_RULES)}.")
    if sigma is not None:
        sigma = checks.positive("sigma", sigma, "Leave it out to have it estimated.")
    fold_rng, noise_rng = np.random.default_rng(checks.count("seed", seed, 0)).spawn(2)
    design = make_design(X, y, intercept=intercept, standardize=standardize)
    weights = penalty_weights_of(penalty_weights, design.names)
    problem = reduce_to_plain(design, weights)
    n, p = design.X.shape
    tuned = cache(lambda: cross_validate(problem, fold_rng, progress))

    if sigma is not None:
        source = "given"
    elif n > 2 * p:
        sigma, source = least_squares_sigma(problem), "full least squares"
    else:
        sigma, source = reid_sigma(problem, tuned().cvmin), "Reid's estimator"
    if rule == "theory":
        lam = theory_lam(problem, sigma, noise_rng)
    elif rule != "given":
        lam = getattr(tuned(), rule)
    lam = float(lam)

    penalized = weights > 0
    coef, subgradient = np.zeros(p), np.zeros(p)
    plain_coef = solve_lasso(problem.X, problem.y, lam)
    coef[penalized] = plain_coef / (weights * design.scales)[penalized]
    residual = problem.y - problem.X @ plain_coef
    slack = np.clip(problem.X.T @ residual / (n * lam), -1, 1)
    subgradient[penalized] = np.where(plain_coef == 0, slack, np.sign(plain_coef))
    event = LassoEvent(design, np.flatnonzero((coef != 0) | ~penalized), n * lam * weights)
    _refuse_saturated(event, lam)
    _refuse_ties(event, subgradient)
    shrinkage = event.covariance_root @ event.shift @ subgradient[event.active]
    coef[~penalized] = (event.least_squares(design.y) - shrinkage)[~event.penalized]
    notes = _notes(event, problem.largest_lam)
    return Selection(coef, subgradient, lam, rule, sigma, source, notes, event)


def _refuse_saturated(event: LassoEvent, lam: float) -> None:
    if len(event.active) >= event.design.dimension:
        raise InputError(
            f"At lam={lam:g} the lasso selects {len(event.active)} features, more than "
            f"{len(event.design.y)} rows can support: the model is saturated and fits any "
            "response exactly. Raise lam."
        )


def _refuse_ties(event: LassoEvent, subgradient: Floats) -> None:
    """A tied feature in the span of the selected ones could stand in for them at no cost."""
    design = event.design
    tied = event.inactive[np.abs(subgradient[event.inactive]) > 1 - 1e-9]
    clashes = []
    for j in tied:
        x = design.X[:, j]
        if linalg.norm(x - event.basis @ (event.basis.T @ x)) <= COLLINEAR * linalg.norm(x):
            shares = np.abs(event.least_squares(x)) * linalg.norm(event.triangle, axis=0)
            clashes.append(sorted([j, *event.active[shares > 1e-6 * linalg.norm(x)]]))
    if clashes:
        groups = (checks.listing(design.names[j] for j in clash) for clash in sorted(clashes))
        raise InputError(
            "The lasso has no single solution, because these columns are duplicated or perfectly "
            f"collinear: {'; '.join(groups)}. Drop one column of each group."
        )


def _notes(event: LassoEvent, largest_lam: float) -> tuple[str, ...]:
    design = event.design
    notes = []
    if design.intercept and design.constant.any():
        names = checks.listing(design.names[j] for j in np.flatnonzero(design.constant))
        notes.append(f"Constant columns cannot be selected: {names}.")
    if not len(event.active):
        hint = f" The first feature enters below lam = {largest_lam:.4g}." if largest_lam else ""
        notes.append(f"Nothing was selected, so there is nothing to infer.{hint}")
    return tuple(notes)
