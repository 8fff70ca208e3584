"""A first fit that depends on no option of the selector's, and that chance has not flattered."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.design.design import with_commonest_baselines
from bayes_posi.design.matrix import column_lengths
from bayes_posi.families.regression import Regression
from bayes_posi.models.likelihood_model import unpenalized_start
from bayes_posi.models.sandwich import by_unit
from bayes_posi.solvers.maximum_likelihood import Maximum, NoMaximum, maximize
from bayes_posi.solvers.penalties import L1
from bayes_posi.solvers.proximal_newton import Fit
from bayes_posi.tuning.likelihood_tuning import tuned_penalty

_EVENTS_EACH, _EVENTS_EACH_IF_NOT_CONVEX = 5, 20
_MOST_ROUNDS = 4
_LEVEL = 0.05


def pilot_fit(regression: Regression) -> Floats:
    """The linear predictor of the features that stand out from noise, refitted if that is safe."""
    regression = replace(regression, design=with_commonest_baselines(regression.design))
    fit, used = _standing_out(regression, np.ones(len(regression.design.names)))
    if len(used) == regression.lead or _EVENTS_EACH * len(used) > regression.events:
        return fit.eta
    try:
        return maximize(regression.columns[:, used], regression.likelihood, fit.coef[used]).eta
    except NoMaximum:
        return fit.eta


def _standing_out(regression: Regression, weights: Floats) -> tuple[Fit, Ints]:
    """The lasso at the lam that noise would reach on average, and the columns that it uses."""
    penalty = L1(np.append(np.zeros(regression.lead), weights))
    problem, start = unpenalized_start(regression, weights, penalty)
    if start.lam <= 0:
        return start, np.flatnonzero(penalty.free)
    twice, _ = tuned_penalty(problem, start, "theory", 0)
    if regression.design.robust:  # the score may vary far more than the model says
        gradient, curvature = start.expansion.gradient, start.expansion.curvature
        totals = by_unit(regression.design, gradient).sum(axis=0)
        twice *= float(np.sqrt(max(totals @ totals, gradient @ gradient) / curvature.sum()))
    fit = problem.solve(twice / 2, start)
    return fit, np.flatnonzero((fit.coef != 0) | penalty.free)


def with_pilot_scale(regression: Regression) -> Regression:
    """With any scale from the fit of every feature if the rows are many, or else of the strong.

    Those pass a Bonferroni test. Each round finds the ones that the last round's scale had hidden.
    """
    if not regression.likelihood.has_scale:
        return regression
    coded = replace(regression, design=with_commonest_baselines(regression.design))
    likelihood, columns, lead = coded.likelihood, coded.columns, coded.lead

    def refit(used: Ints) -> Maximum:
        start = np.where(used < lead, likelihood.null_intercept, 0.0)
        return maximize(columns[:, used], likelihood, start)

    def at(point: Maximum) -> Regression:
        return replace(regression, likelihood=likelihood.piloted(point.eta, len(point.coef)))

    with suppress(NoMaximum):
        if _EVENTS_EACH * columns.shape[1] <= coded.events:
            point = refit(np.flatnonzero(column_lengths(columns)))
            # A loss that is not convex gives up on some rows to fit others, and flatters far more.
            convex = likelihood.is_convex_at(point.eta)
            if convex or _EVENTS_EACH_IF_NOT_CONVEX * columns.shape[1] <= coded.events:
                return at(point)
    weights, cutoff = np.ones(len(coded.design.names)), -ndtri(_LEVEL / (2 * columns.shape[1]))
    found = replace(
        regression,
        likelihood=likelihood.piloted(np.full(len(columns), likelihood.null_intercept), lead),
    )
    with suppress(NoMaximum, InputError):
        for _ in range(_MOST_ROUNDS):
            _, used = _standing_out(
                replace(coded, likelihood=found.likelihood.for_selection()), weights
            )
            if _EVENTS_EACH * len(used) > coded.events:
                break
            point, X = refit(used), columns[:, used]
            variances = np.diag(np.linalg.inv(point.expansion.information(X))) * coded.unit_weight
            strong = used[(point.coef**2 > cutoff**2 * variances) & (used >= lead)] - lead
            if not weights[strong].any():
                break
            weights[strong] = 0.0
            found = at(refit(coded.places(np.flatnonzero(weights == 0))))
    return found
