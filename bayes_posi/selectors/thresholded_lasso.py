"""Selection by the size of the lasso's coefficients."""

from typing import Any

import numpy as np

from bayes_posi._support import checks, literature
from bayes_posi._support.literature import cite
from bayes_posi.conditionings.in_orthant import EventsInOrthant
from bayes_posi.core.building import Solution
from bayes_posi.core.event import GIVEN
from bayes_posi.core.polyhedra import Orthant
from bayes_posi.core.provenance import Selector
from bayes_posi.core.selection import Selection
from bayes_posi.design.design import make_design
from bayes_posi.design.formulas import takes_formula
from bayes_posi.design.gaps import CONSTANT
from bayes_posi.diagnostics.advice import NOTHING
from bayes_posi.events.solution_sets import LargeCoefficients
from bayes_posi.regression.data import LinearData
from bayes_posi.regression.lasso_fit import tuned_lasso
from bayes_posi.regression.linear_selection import checked_model, linear_selection
from bayes_posi.selectors.lasso import RULES
from bayes_posi.solvers.plain_lasso import penalty_weights_of

_THRESHOLDED = Selector(
    "thresholded_lasso",
    "The thresholded lasso",
    cite("thresholding the lasso", literature.TIBSHIRANI_1996),
)


@takes_formula
def thresholded_lasso(
    X: Any,
    y: Any,
    *,
    threshold: float,
    lam: float | str = "cv1se",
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
    progress: bool = False,
) -> Selection:
    """The features whose lasso coefficients are larger than `threshold` in size.

    Inference conditions on that set, and not on which smaller coefficients are 0. Like `lam`, the
    threshold is on the scale of the standardized columns. The other arguments are those of `lasso`.
    """
    threshold = checks.positive("threshold", threshold, "With none, use bayes_posi.lasso.")
    design = make_design(
        X, y, intercept, standardize, sample_weight, missing, errors, cluster, collinear=collinear
    )
    data = LinearData.of(design, sigma, seed).held_back(holdback)
    weights = penalty_weights_of(penalty_weights, design.names, design.spares)
    solved, full, noise = tuned_lasso(data, *checks.lam_or_rule(lam, RULES), weights, progress)
    fit, coef, bound = solved.lasso, solved.coef, threshold * design.mean_weight
    events = {given: LargeCoefficients(fit, coef, bound, given == "signs") for given in GIVEN}
    kept = events["signs"].members | (weights == 0)
    model = checked_model(data.design, np.flatnonzero(kept), weights)
    # While the members keep their signs, their coefficients move with their estimates.
    signs = np.where(coef[kept] < 0, -1.0, 1.0)
    orthant = Orthant(signs, model.estimate - coef[kept] + signs * bound / design.scales[kept])
    largest = np.abs(coef * design.scales).max() / design.mean_weight
    advice = f"The largest coefficient is {largest:.4g}, on the scale of the threshold."
    notes, settings = [f"{NOTHING} {advice}"] * (not kept.any()), {"threshold": threshold}
    search = full.search._replace(nearness=None)
    found = Solution(coef * kept, None, full.lam, full.lam_rule, settings, notes, search)
    conditioning = EventsInOrthant(events, orthant)
    return linear_selection(_THRESHOLDED, data, model, conditioning, found, noise)
