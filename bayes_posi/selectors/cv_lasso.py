"""The lasso, with its cross-validation in the event."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi.core.selection import Selection, narrowed
from bayes_posi.design.design import make_design
from bayes_posi.design.formulas import takes_formula
from bayes_posi.design.gaps import CONSTANT
from bayes_posi.events.same_penalty import SamePenalty
from bayes_posi.regression.data import LinearData
from bayes_posi.regression.lasso_fit import finish_fit
from bayes_posi.regression.linear_selection import linear_selection
from bayes_posi.selectors.lasso import LASSO
from bayes_posi.solvers.active_set import solve_lasso
from bayes_posi.solvers.plain_lasso import penalty_weights_of, reduce_to_plain
from bayes_posi.tuning.penalty import split_rows


@takes_formula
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
    errors: str = CONSTANT,
    cluster: Any = None,
    holdback: float = 0.0,
    seed: int = 0,
) -> Selection:
    """The cross-validated lasso, with the choice of lam as part of the event.

    Inference is then exact although lam came from y, but slower than after `lasso`: it follows
    every fold's fit at every penalty. The other arguments are those of `lasso`.

    Args:
        lams: The penalties to choose among, fixed before seeing y. By default there are 12, from
            twice the universal threshold sigma * sqrt(2 log 2p / n) down to a quarter of it.
        rule: "cv1se" or "cvmin".
        folds: How many folds.
    """
    rule = checks.choice("rule", rule, ("cv1se", "cvmin"))
    design = make_design(
        X, y, intercept, standardize, sample_weight, missing, errors, cluster, collinear=collinear
    )
    data = LinearData.of(design, sigma, seed).held_back(holdback)
    weights = penalty_weights_of(penalty_weights, design.names, design.spares)
    if not weights.any():
        raise InputError("Every penalty weight is 0, so there is no lam to choose. Raise some.")
    problem, noise, (n, p) = reduce_to_plain(data.design, weights), data.noise, design.X.shape
    if lams is None:
        size = np.linalg.norm(design.X) / np.sqrt(n * p)
        grid = noise.sigma * size * np.sqrt(2 * np.log(2 * p) / n) * np.geomspace(2, 0.25, 12)
    else:
        grid = np.unique(checks.finite_array("lams", lams))[::-1]
    if not len(grid) or grid[-1] <= 0:
        raise InputError(f"lams must be positive numbers, and at least one; got {lams!r}.")
    rng = np.random.default_rng(data.seed)
    splits = split_rows(n, checks.count("folds", folds, 2), rng, problem.clusters)
    same_lam = SamePenalty(problem, splits, grid, rule)
    lam, curve = same_lam.lam, same_lam.observed.curve()
    plain_coef = solve_lasso(problem.X, problem.y, lam)
    solved, found = finish_fit(data.design, weights, problem, plain_coef, lam, lam, curve)
    settings = {"lams": grid.tolist(), "rule": rule, "folds": len(splits)}
    found = found._replace(lam_rule=f"{rule}, in the event", settings=settings)
    selection = linear_selection(LASSO, data, solved.lasso, solved, found)
    return narrowed(selection, same_lam, LASSO._replace(name="cv_lasso"))
