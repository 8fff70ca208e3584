"""The linear model's lasso, on the user's features and with the checks that inference needs."""

from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.conditionings.linear_lasso import LassoConditioning
from bayes_posi.core.building import Solution
from bayes_posi.core.exhibits import Curve, Search
from bayes_posi.core.provenance import Selector
from bayes_posi.core.selection import Selection
from bayes_posi.design.collinear import COLLINEAR, describe
from bayes_posi.design.design import Design
from bayes_posi.diagnostics.advice import lam_notes, positive_notes, useful_range
from bayes_posi.models.lasso_conditions import LassoConditions
from bayes_posi.models.linear_model import LinearModel
from bayes_posi.regression.data import LinearData
from bayes_posi.regression.linear_selection import linear_selection
from bayes_posi.regression.paths import lasso_path
from bayes_posi.solvers.active_set import solve_lasso
from bayes_posi.solvers.plain_lasso import PlainLasso
from bayes_posi.solvers.working_sets import score_size
from bayes_posi.tuning.noise_level import LassoTuning, Noise


def linear_lasso(
    selector: Selector,
    data: LinearData,
    lam: Any,
    rule: str,
    weights: Floats,
    progress: bool = False,
    positive: bool = False,
) -> Selection:
    conditioning, found, noise = tuned_lasso(data, lam, rule, weights, progress, positive)
    return linear_selection(selector, data, conditioning.lasso, conditioning, found, noise)


def tuned_lasso(
    data: LinearData, lam: Any, rule: str, weights: Floats, progress: bool, positive: bool = False
) -> tuple[LassoConditioning, Solution, Noise]:
    tuning = LassoTuning(data.design, weights, data.seed, progress, positive)
    problem, noise = tuning.problem, tuning.noise(data.sigma)
    lam, curve = (float(lam), None) if rule == "given" else tuning.choose(rule, noise.sigma)
    plain_coef = solve_lasso(problem.matrix, problem.y, lam, positive)
    conditioning, found = finish_fit(data.design, weights, problem, plain_coef, lam, lam, curve)
    return conditioning, found._replace(lam_rule=rule), noise


def finish_fit(
    design: Design,
    weights: Floats,
    problem: PlainLasso,
    plain_coef: Floats,
    lam: float,
    shown_lam: float,
    curve: Curve | None = None,
    root_scale: float = 0.0,
) -> tuple[LassoConditioning, Solution]:
    """The plain solution in the user's terms, with `shown_lam`.

    `root_scale` is as for `useful_range`.
    """
    n, p = design.matrix.shape
    penalized = weights > 0
    coef, subgradient = np.zeros(p), np.zeros(p)
    coef[penalized] = plain_coef / (weights * design.scales)[penalized]
    residual = problem.y - problem.matrix @ plain_coef
    slack = np.clip(problem.matrix.T @ residual / (n * lam), -np.inf if problem.positive else -1, 1)
    subgradient[penalized] = np.where(plain_coef == 0, slack, np.sign(plain_coef))
    active = np.flatnonzero((coef != 0) | ~penalized)
    event = LassoConditions(design, active, weights, lam, problem.positive)
    if len(event.active) >= design.dimension:
        raise InputError(
            f"At lam={shown_lam:g} the lasso selects {len(event.active)} features, more than "
            f"{design.shape[0]} rows can support: the model is saturated and fits any response "
            "exactly. Raise lam. " + useful_range(problem, root_scale)
        )
    refuse_ties(event, nearness := score_size(subgradient, problem.positive))
    shrinkage = event.covariance_root @ event.shift @ subgradient[event.active]
    coef[~penalized] = (event.estimate - shrinkage)[~event.penalized]
    notes = lam_notes(problem, plain_coef, shown_lam, root_scale)
    notes += positive_notes(event, subgradient) if problem.positive else []
    settings = {"positive": True} if problem.positive else {}
    search = Search(partial(lasso_path, event, curve, root_scale), curve, nearness)
    found = Solution(coef, subgradient, shown_lam, "given", settings, notes, search)
    return LassoConditioning(event, coef, subgradient), found


def refuse_ties(event: LinearModel, subgradient: Floats) -> None:
    """A tied feature in the span of the selected ones could stand in for them at no cost."""
    design = event.design
    tied = event.inactive[np.abs(subgradient[event.inactive]) > 1 - 1e-9]
    clashes = []
    for j in tied:
        x = design.matrix[:, j]
        if linalg.norm(x - event.basis @ (event.basis.T @ x)) <= COLLINEAR * linalg.norm(x):
            shares = np.abs(event.target.of(x)) * linalg.norm(event.triangle, axis=0)
            clashes.append(sorted([j, *event.active[shares > 1e-6 * linalg.norm(x)]]))
    if clashes:
        # The design's own groups, where it has them, are the same for every lam and every y.
        known = all(any(set(clash) & set(group) for group in design.collinear) for clash in clashes)
        groups = design.collinear if known else sorted(map(tuple, clashes))
        raise InputError(
            "The lasso has no single solution, because these columns are "
            + describe(groups, design.names, exact=not design.drops_collinear)
        )
