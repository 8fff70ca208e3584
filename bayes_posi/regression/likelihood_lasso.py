"""The lasso for a family other than the linear model."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.conditionings.penalized_likelihood import LikelihoodConditioning
from bayes_posi.core.building import Solution
from bayes_posi.core.provenance import Selector
from bayes_posi.core.selection import Selection
from bayes_posi.design.collinear import dependent_columns
from bayes_posi.design.repeats import robust_advice
from bayes_posi.diagnostics.advice import empty_notes, positive_notes
from bayes_posi.families.regression import Regression
from bayes_posi.models.likelihood_model import unpenalized_start
from bayes_posi.models.linear_model import LinearModel
from bayes_posi.regression.data import LikelihoodData
from bayes_posi.regression.lasso_fit import refuse_ties
from bayes_posi.regression.likelihood_selection import LikelihoodRefit
from bayes_posi.regression.paths import likelihood_search
from bayes_posi.solvers.penalties import L1
from bayes_posi.solvers.working_sets import score_size
from bayes_posi.tuning.likelihood_tuning import tuned_penalty


def likelihood_lasso(
    selector: Selector,
    data: LikelihoodData,
    lam: Any,
    rule: str,
    weights: Floats,
    progress: bool,
    positive: bool,
) -> Selection:
    regression, design, lead = data.regression, data.design, data.regression.lead
    penalty = L1(np.append(np.zeros(lead), weights), positive)
    problem, start = unpenalized_start(regression, weights, penalty)
    either_way = L1(penalty.weights).entry_lams(start.gradient).max(initial=0.0)
    curve = None
    if rule != "given" and start.lam == 0 < either_way:
        lam = either_way / 2  # any would do: the constraint keeps every feature out
    elif rule != "given":
        lam, curve = tuned_penalty(problem, start, rule, data.seed, design.fold_units, progress)
    fit = problem.solve(float(lam) * (data.excess_noise if rule == "theory" else 1.0), start)

    coef = fit.coef[lead:] / regression.scales
    active = np.flatnonzero((coef != 0) | (weights == 0))
    slack = -fit.gradient[lead:] / (fit.lam * np.where(weights > 0, weights, np.inf))
    slack = np.clip(slack, -np.inf if positive else -1, 1)
    subgradient = np.where(coef == 0, slack, np.sign(coef) * (weights > 0))
    columns = LinearModel(design, active, weights)
    _require_room(regression, len(active), fit.lam, start.lam)
    _require_one_solution(columns, score_size(subgradient, positive))
    notes = positive_notes(columns, subgradient) if positive else []
    notes += empty_notes(columns, _first_entry(start.lam))
    to_user = sparse.diags_array(1 / regression.scales)
    search = likelihood_search(design, problem, start, fit, curve, to_user)
    settings = {"positive": True} if positive else {}
    refit = LikelihoodRefit.of(data, active, weights, fit)
    score = regression.likelihood.total_weight * fit.lam * weights * regression.scales * subgradient
    corner = _outward(refit, coef[active], score[active])
    conditioning = LikelihoodConditioning(
        data.observed, fit, active, weights, corner, refit.triangle, positive
    )
    found = Solution(coef, subgradient, fit.lam, rule, settings, notes, search)
    return refit.selection(selector, conditioning, found)


def _outward(refit: LikelihoodRefit, coef: Floats, score: Floats) -> Floats:
    """The refit's `corner`, which must lie along the lasso's `score` for a quadratic to join them.

    At a small lam Firth's estimate is shrunk more than the lasso's. The thresholds are then moved
    towards the estimate, by the least share of `coef` that will do.
    """
    usual = np.sum(np.linalg.solve(refit.triangle.T, score) ** 2)
    if not score.any() or refit.corner @ score > 0:
        return refit.corner
    return refit.corner + min(float((usual - refit.corner @ score) / (coef @ score)), 0.99) * coef


def _first_entry(largest: float) -> str:
    return f"The first feature enters at lam = {largest:.4g}." * (largest > 0)


def _require_room(regression: Regression, size: int, lam: float, largest: float) -> None:
    design, events = regression.design, regression.events
    if size >= min(events, design.dimension):
        mend = "Raise lam, or gather more data."
        if design.mean_weight < 1 and not design.robust:
            mend = f"A weight counts rows here, and these may not. {robust_advice(design)}"
        raise InputError(
            f"At lam={lam:g} the lasso selects {size} feature(s), more than {events:g} "
            f"{regression.likelihood.words.events} in {len(design.y)} rows can support. "
            f"{mend} {_first_entry(largest)}"
        )


def _require_one_solution(columns: LinearModel, scores: Floats) -> None:
    """The solver shares a coefficient out among collinear columns, so some may be selected."""
    scores[columns.active] = 1.0
    distinct = columns.active[~dependent_columns(columns.triangle)]
    refuse_ties(replace(columns, active=distinct), scores)
