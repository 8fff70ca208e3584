"""From a solved plain lasso back to the user's features, with the checks that inference needs."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.conditionings.linear_lasso import LassoConditioning
from bayes_posi.core.exhibits import Curve, Search
from bayes_posi.core.provenance import Selector
from bayes_posi.core.selection import Selection, with_search
from bayes_posi.design.collinear import COLLINEAR, describe
from bayes_posi.design.design import Design
from bayes_posi.diagnostics.advice import useful_range
from bayes_posi.models.lasso_conditions import LassoConditions
from bayes_posi.models.linear_model import LinearModel
from bayes_posi.regression.linear_selection import linear_selection
from bayes_posi.regression.paths import lasso_path
from bayes_posi.solvers.active_set import score_size
from bayes_posi.solvers.plain_lasso import PlainLasso
from bayes_posi.tuning.noise_level import Noise


class LassoFit(NamedTuple):
    conditioning: LassoConditioning
    lam: float
    rule: str
    noise: Noise
    notes: list[str]
    curve: Curve | None = None
    root_scale: float = 0.0  # as for `useful_range`

    @property
    def search(self) -> Search:
        fit = self.conditioning.lasso
        nearness = score_size(self.conditioning.subgradient, fit.positive)
        return Search(partial(lasso_path, fit, self.curve, self.root_scale), self.curve, nearness)

    def selection(self, selector: Selector, settings: dict[str, Any] | None = None) -> Selection:
        solved = self.conditioning
        selection = linear_selection(
            selector,
            solved.lasso,
            solved,
            self.noise,
            coef=solved.coef,
            subgradient=solved.subgradient,
            lam=self.lam,
            lam_rule=self.rule,
            settings=settings,
            notes=self.notes,
        )
        return with_search(selection, self.search)


def finish_fit(
    design: Design,
    weights: Floats,
    problem: PlainLasso,
    plain_coef: Floats,
    lam: float,
    shown_lam: float,
    root_scale: float = 0.0,
) -> LassoConditioning:
    """Messages quote `shown_lam`."""
    n, p = design.X.shape
    penalized = weights > 0
    coef, subgradient = np.zeros(p), np.zeros(p)
    coef[penalized] = plain_coef / (weights * design.scales)[penalized]
    residual = problem.y - problem.X @ plain_coef
    slack = np.clip(problem.X.T @ residual / (n * lam), -np.inf if problem.positive else -1, 1)
    subgradient[penalized] = np.where(plain_coef == 0, slack, np.sign(plain_coef))
    active = np.flatnonzero((coef != 0) | ~penalized)
    event = LassoConditions(design, active, weights, lam, problem.positive)
    if len(event.active) >= design.dimension:
        raise InputError(
            f"At lam={shown_lam:g} the lasso selects {len(event.active)} features, more than "
            f"{design.shape[0]} rows can support: the model is saturated and fits any response "
            "exactly. Raise lam. " + useful_range(problem, root_scale)
        )
    refuse_ties(event, score_size(subgradient, problem.positive))
    shrinkage = event.covariance_root @ event.shift @ subgradient[event.active]
    coef[~penalized] = (event.estimate - shrinkage)[~event.penalized]
    return LassoConditioning(event, coef, subgradient)


def refuse_ties(event: LinearModel, subgradient: Floats) -> None:
    """A tied feature in the span of the selected ones could stand in for them at no cost."""
    design = event.design
    tied = event.inactive[np.abs(subgradient[event.inactive]) > 1 - 1e-9]
    clashes = []
    for j in tied:
        x = design.X[:, j]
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
