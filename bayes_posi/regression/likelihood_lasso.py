"""The lasso for a family other than the linear model."""

from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.core.exhibits import Search
from bayes_posi.core.provenance import Selector
from bayes_posi.core.selection import Selection, with_search
from bayes_posi.design.collinear import COLLINEAR
from bayes_posi.design.repeats import robust_advice
from bayes_posi.diagnostics.advice import NOTHING, positive_notes
from bayes_posi.families.regression import Regression
from bayes_posi.models.likelihood_model import LikelihoodModel
from bayes_posi.models.linear_model import LinearModel
from bayes_posi.regression.lasso_fit import refuse_ties
from bayes_posi.regression.likelihood_selection import likelihood_selection
from bayes_posi.regression.paths import likelihood_path
from bayes_posi.solvers.penalties import L1, Penalty
from bayes_posi.solvers.plain_lasso import penalty_weights_of, reduce_to_plain
from bayes_posi.solvers.proximal_newton import Fit, PenalizedLikelihood
from bayes_posi.tuning.likelihood_tuning import tuned_penalty


def likelihood_lasso(
    selector: Selector,
    regression: Regression,
    lam: Any,
    rule: str,
    penalty_weights: Any,
    estimator: str,
    rng: np.random.Generator,
    progress: bool,
    positive: bool = False,
) -> Selection:
    weights = penalty_weights_of(penalty_weights, regression.design.names, regression.design.spares)
    penalty = L1(np.append(np.zeros(regression.lead), weights), positive)
    problem, start = unpenalized_start(regression, weights, penalty)
    either_way = L1(penalty.weights).entry_lams(start.gradient).max(initial=0.0)
    curve = None
    if rule != "given" and start.lam == 0 < either_way:
        lam = either_way / 2  # any would do: the constraint keeps every feature out
    elif rule != "given":
        lam, curve = tuned_penalty(problem, start, rule, regression.design.clusters, rng, progress)
    if rule == "theory":
        lam *= regression.excess_noise
    fit = problem.solve(float(lam), start)

    coef, pull = fit.coef[regression.lead :], -fit.gradient[regression.lead :]
    active = np.flatnonzero((coef != 0) | (weights == 0))
    slack = pull / (fit.lam * np.where(weights > 0, weights, np.inf))
    slack = np.clip(slack, -np.inf if positive else -1, 1)
    subgradient = np.where(coef == 0, slack, np.sign(coef) * (weights > 0))
    fitted = fit.coef[regression.places(active)]
    model = LikelihoodModel(regression.design, active, weights, regression, fitted)
    _require_room(model, fit.lam, start.lam)
    _require_one_solution(model, np.maximum(subgradient, 0) if positive else subgradient)
    notes = positive_notes(model, subgradient) if positive else []
    if weights.any() and not model.penalized.any():
        state = "No penalized feature was selected." if len(active) else NOTHING
        notes.append(f"{state} {_first_entry(start.lam)}".strip())
    selection = likelihood_selection(
        selector, model, fit, subgradient, rule, estimator, notes, positive=positive
    )
    coef_of = partial(_penalized_coef, regression, weights)
    path = partial(likelihood_path, regression.design, problem, start, fit.lam, curve, coef_of)
    nearness = penalty.entry_lams(fit.gradient)[regression.lead :] / fit.lam
    return with_search(selection, Search(path, curve, nearness))


def _penalized_coef(regression: Regression, weights: Floats, fit: Fit) -> Floats:
    return (weights > 0) * fit.coef[regression.lead :] / regression.scales


def unpenalized_start(
    regression: Regression, weights: Floats, penalty: Penalty
) -> tuple[PenalizedLikelihood, Fit]:
    """The problem, and its fit before any penalized feature enters."""
    likelihood, kept = regression.likelihood, np.flatnonzero(weights == 0)
    if len(kept):
        reduce_to_plain(regression.design, weights)  # it refuses too many, or collinear ones
    guess = np.append([likelihood.null_intercept] * regression.lead, np.zeros(len(kept)))
    model = LikelihoodModel(regression.design, kept, weights, regression, guess)
    coef = np.zeros(regression.columns.shape[1])
    coef[regression.places(kept)] = model.maximum("Penalize or drop them, or merge levels.").coef
    problem = PenalizedLikelihood(regression.columns, likelihood, penalty)
    return problem, problem.start(coef)


def _first_entry(largest: float) -> str:
    return f"The first feature enters at lam = {largest:.4g}." * (largest > 0)


def _require_room(model: LikelihoodModel, lam: float, largest: float) -> None:
    events, size = model.regression.events, len(model.active)
    if size >= min(events, model.design.dimension):
        mend = "Raise lam, or gather more data."
        if model.design.mean_weight < 1 and not model.design.robust:
            mend = f"A weight counts rows here, and these may not. {robust_advice(model.design)}"
        raise InputError(
            f"At lam={lam:g} the lasso selects {size} feature(s), more than {events:g} "
            f"{model.regression.likelihood.words.events} in {len(model.columns)} rows can support. "
            f"{mend} {_first_entry(largest)}"
        )


def _require_one_solution(model: LikelihoodModel, subgradient: Floats) -> None:
    """The solver shares a coefficient out among collinear columns, so some may be selected."""
    triangle = linalg.qr(model.design.X[:, model.active], mode="economic")[1]
    distinct = np.abs(np.diag(triangle)) > COLLINEAR * linalg.norm(triangle, axis=0)
    tied = subgradient.copy()
    tied[model.active] = 1.0
    refuse_ties(LinearModel(model.design, model.active[distinct], model.weights), tied)
