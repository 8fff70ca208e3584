"""The lasso, with its cross-validation in the event."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.core.selection import Selection, narrowed
from bayes_posi.design.design import make_design
from bayes_posi.events.black_box import BlackBox
from bayes_posi.regression.response_noise import held_back
from bayes_posi.selectors.lasso import LASSO, tuned_lasso
from bayes_posi.solvers.plain_lasso import penalty_weights_of, reduce_to_plain
from bayes_posi.tuning.noise_level import noise_of
from bayes_posi.tuning.penalty import choose_on_grid, split_rows


def cv_lasso(
    X: Any,
    y: Any,
    *,
    lams: Sequence[float] | None = None,
    rule: str = "cv1se",
    folds: int = 5,
    sigma: float | None = None,
    penalty_weights: Any = None,
    intercept: bool = True,
    standardize: bool = True,
    sample_weight: Any = None,
    missing: str = "error",
    collinear: str = "error",
    errors: str = "constant",
    cluster: Any = None,
    holdback: float = 0.0,
    seed: int = 0,
) -> Selection:
    """The cross-validated lasso, with the choice of lam as part of the event.

    Inference is then exact although lam came from y, but it repeats the cross-validation hundreds
    of times for each feature. The other arguments are those of `lasso`.

    Args:
        lams: The penalties to choose among, fixed before seeing y. By default there are 12, from
            twice the universal threshold sigma * sqrt(2 log 2p / n) down to a quarter of it.
        rule: "cv1se" or "cvmin".
        folds: How many folds.
    """
    rule, seed = checks.choice("rule", rule, ("cv1se", "cvmin")), checks.count("seed", seed, 0)
    design = make_design(
        X, y, intercept, standardize, sample_weight, missing, errors, cluster, collinear=collinear
    )
    design, sigma = held_back(design, holdback, sigma, seed)
    problem = reduce_to_plain(
        design, penalty_weights_of(penalty_weights, design.names, design.spares)
    )
    noise, (n, p) = noise_of(design, sigma, seed), design.X.shape
    if lams is None:
        size = np.linalg.norm(design.X) / np.sqrt(n * p)
        grid = noise.sigma * size * np.sqrt(2 * np.log(2 * p) / n) * np.geomspace(2, 0.25, 12)
    else:
        grid = np.unique(checks.finite_array("lams", lams))[::-1]
    if not len(grid) or grid[-1] <= 0:
        raise InputError(f"lams must be positive numbers, and at least one; got {lams!r}.")
    splits = split_rows(
        n, checks.count("folds", folds, 2), np.random.default_rng(seed), problem.clusters
    )

    def chosen(response: Floats) -> float:
        residual = response - problem.nuisance @ (problem.nuisance.T @ response)
        return getattr(choose_on_grid(replace(problem, y=residual), splits, grid), rule)

    same_lam = BlackBox(chosen, design.y + design.response_mean, resolution=0.1)
    fit = tuned_lasso(design, same_lam.outcome, noise.sigma, penalty_weights, seed, False)
    settings = {"lams": grid.tolist(), "rule": rule, "folds": len(splits)}
    curve = choose_on_grid(problem, splits, grid).curve()
    fit = fit._replace(rule=f"{rule}, in the event", noise=noise, curve=curve)
    return narrowed(fit.selection(LASSO, settings), same_lam, LASSO._replace(name="cv_lasso"))
