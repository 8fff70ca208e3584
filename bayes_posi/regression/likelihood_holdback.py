"""A holdback, for any selector of a likelihood. `likelihood_selection` takes the noise off."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi.design.added_noise import checked_share
from bayes_posi.design.design import with_commonest_baselines
from bayes_posi.families.regression import Regression
from bayes_posi.models.sandwich import by_unit
from bayes_posi.regression.likelihood_lasso import unpenalized_start
from bayes_posi.regression.score_noise import with_score_noise
from bayes_posi.solvers.maximum_likelihood import NoMaximum, maximize
from bayes_posi.solvers.penalties import L1
from bayes_posi.tuning.likelihood_tuning import tuned_penalty

_EVENTS_EACH = 5


def held_back_regression(
    regression: Regression, holdback: Any, seed: int, weights: Floats
) -> Regression:
    """The regression that a selector with these penalty `weights` may see.

    The noise depends on no option of the selector's, so selections with one seed share it.
    """
    if not (share := checked_share(holdback)):
        return regression
    return with_score_noise(
        regression, _pilot(regression), share, seed, np.flatnonzero(weights == 0)
    )


def _pilot(regression: Regression) -> Floats:
    """The linear predictor of the features that stand out from noise, refitted if that is safe."""
    regression = replace(regression, design=with_commonest_baselines(regression.design))
    weights = np.ones(len(regression.design.names))
    penalty = L1(np.append(np.zeros(regression.lead), weights))
    problem, start = unpenalized_start(regression, weights, penalty)
    if start.lam <= 0:
        return start.eta
    twice, _ = tuned_penalty(problem, start, "theory", None, np.random.default_rng(0), False)
    if regression.design.robust:  # the score may vary far more than the model says
        gradient, curvature = start.expansion.gradient, start.expansion.curvature
        totals = by_unit(regression.design, gradient).sum(axis=0)
        twice *= float(np.sqrt(max(totals @ totals, gradient @ gradient) / curvature.sum()))
    fit = problem.solve(twice / 2, start)
    used = np.flatnonzero((fit.coef != 0) | penalty.free)
    if _EVENTS_EACH * len(used) > regression.events:
        return fit.eta
    try:
        return maximize(regression.columns[:, used], regression.likelihood, fit.coef[used]).eta
    except NoMaximum:
        return fit.eta
