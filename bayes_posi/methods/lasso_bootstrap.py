"""The residual bootstrap of the lasso about a thresholded fit (Chatterjee and Lahiri, 2011)."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks, literature
from bayes_posi._support.literature import cite
from bayes_posi._support.progress import progress_bar
from bayes_posi.design.formulas import takes_formula
from bayes_posi.methods.from_full_model import enough_draws, full_model_result
from bayes_posi.regions.deviations import INTERVAL_COLUMNS, interval_table
from bayes_posi.regression.full_model import first_fit, full_model
from bayes_posi.results.assemble import Method
from bayes_posi.results.bootstrap import BootstrapSample
from bayes_posi.results.result import Result
from bayes_posi.solvers.many_lassos import solve_many

_METHOD = Method(
    "lasso_bootstrap",
    "The lasso's residual bootstrap",
    cite("the residual bootstrap of the lasso", literature.CHATTERJEE_LAHIRI_2011),
    "asymptotic",
    "The coverage is asymptotic for a fixed number of features, and is poor for weak effects: a "
    "feature that the lasso leaves out often gets the single point 0.",
)


@takes_formula
def lasso_bootstrap(
    X: Any,
    y: Any,
    *,
    alpha: float = 0.05,
    lam: float | str = "cvmin",
    threshold: float | None = None,
    sigma: float | None = None,
    draws: int = 1000,
    intercept: bool = True,
    sample_weight: Any = None,
    missing: str = "error",
    collinear: str = "error",
    seed: int = 0,
    progress: bool = False,
) -> Result:
    """Intervals for every coefficient of the full model, from the lasso's own resampled error.

    The estimate is the lasso's. `region()` of the result is Chatterjee and Lahiri's ball. The other
    arguments are those of `debiased`.

    Args:
        threshold: Responses are simulated about the lasso's fit with its smaller coefficients set
            to 0. It is on the scale of lam, and by default sigma / (4 n^(1/4)).
        draws: How many responses to simulate.
    """
    alpha, draws = checks.error_rate(alpha), checks.count("draws", draws, 2)
    enough_draws(draws, alpha / 2)
    if threshold is not None:
        threshold = checks.positive("threshold", threshold)
    fold_rng, rng = np.random.default_rng(checks.count("seed", seed, 0)).spawn(2)
    model = full_model(X, y, intercept, sample_weight, missing, collinear=collinear)
    fit = first_fit(model, lam, sigma, fold_rng, progress)
    X, y, n = model.problem.X, model.problem.y, len(model.problem.y)
    threshold = threshold or fit.noise.sigma / (4 * n**0.25 * model.lam_unit)
    centre = np.where(np.abs(fit.coef) >= threshold * model.lam_unit, fit.coef, 0.0)
    residual = y - X @ centre
    responses = X @ centre + rng.choice(residual - residual.mean(), (draws, n))
    errors = np.empty((len(centre), draws))
    with progress_bar("Bootstrapping", draws, progress) as bar:
        for found in solve_many(X, responses, np.full(draws, n * fit.lam)):
            errors[:, found.rows] = ((found.coef - centre) / model.units).T
            bar.update(len(found.rows))

    sample, estimate = BootstrapSample(errors, alpha), fit.coef / model.units
    deviations = sample.deviations(estimate)
    settings = fit.settings(model) | {"threshold": threshold, "draws": draws, "seed": int(seed)}
    return full_model_result(
        _METHOD,
        model,
        pd.DataFrame(interval_table(estimate, deviations, alpha), model.names, INTERVAL_COLUMNS),
        settings | {"p_value_floor": deviations.least_p_value(alpha)},
        fit.noise.sigma / (np.sqrt(n) * model.units),
        alpha=alpha,
        sample=sample,
    )
