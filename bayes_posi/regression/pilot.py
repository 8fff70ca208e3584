"""A first fit that depends on no option of the selector's, and that chance has not flattered."""

from dataclasses import replace

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi.design.design import with_commonest_baselines
from bayes_posi.families.regression import Regression
from bayes_posi.models.likelihood_model import unpenalized_start
from bayes_posi.models.sandwich import by_unit
from bayes_posi.solvers.maximum_likelihood import NoMaximum, maximize
from bayes_posi.solvers.penalties import L1
from bayes_posi.tuning.likelihood_tuning import tuned_penalty

_EVENTS_EACH = 5
_MOST_ROUNDS = 4


def pilot_fit(regression: Regression) -> tuple[Floats, int]:
    """The linear predictor of the features that stand out from noise, refitted if that is safe.

    With it comes the number of its coefficients.
    """
    regression = replace(regression, design=with_commonest_baselines(regression.design))
    weights = np.ones(len(regression.design.names))
    penalty = L1(np.append(np.zeros(regression.lead), weights))
    problem, start = unpenalized_start(regression, weights, penalty)
    if start.lam <= 0:
        return start.eta, regression.lead
    twice, _ = tuned_penalty(problem, start, "theory", 0)
    if regression.design.robust:  # the score may vary far more than the model says
        gradient, curvature = start.expansion.gradient, start.expansion.curvature
        totals = by_unit(regression.design, gradient).sum(axis=0)
        twice *= float(np.sqrt(max(totals @ totals, gradient @ gradient) / curvature.sum()))
    fit = problem.solve(twice / 2, start)
    used = np.flatnonzero((fit.coef != 0) | penalty.free)
    if _EVENTS_EACH * len(used) > regression.events:
        return fit.eta, len(used)
    try:
        return maximize(
            regression.columns[:, used], regression.likelihood, fit.coef[used]
        ).eta, len(used)
    except NoMaximum:
        return fit.eta, len(used)


def with_pilot_scale(regression: Regression) -> Regression:
    """Each round finds the effects that the last round's larger scale had hidden."""
    known = regression.lead
    for _ in range(_MOST_ROUNDS * regression.likelihood.has_scale):
        likelihood = regression.likelihood
        eta, count = pilot_fit(replace(regression, likelihood=likelihood.for_selection()))
        regression = replace(regression, likelihood=likelihood.piloted(eta, count))
        if count <= known:
            break
        known = count
    return regression
