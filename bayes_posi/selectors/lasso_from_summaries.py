"""The lasso for those who hold only cross-products."""

from typing import Any

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi.core.selection import Selection
from bayes_posi.design.design import Design
from bayes_posi.design.summaries import summary_design
from bayes_posi.regression.data import LinearData
from bayes_posi.regression.lasso_fit import linear_lasso
from bayes_posi.selectors.lasso import LASSO
from bayes_posi.solvers.plain_lasso import penalty_weights_of
from bayes_posi.tuning.noise_level import LEAST_SQUARES, Noise, given_noise


def lasso_from_summaries(
    XtX: Any,
    Xty: Any,
    n: int,
    yty: float | None = None,
    *,
    lam: float | str,
    sigma: float | None = None,
    penalty_weights: Any = None,
    intercept: bool = True,
    standardize: bool = True,
    holdback: float = 0.0,
    seed: int = 0,
) -> Selection:
    """The selection that `lasso` would make on the rows, from their sums of products alone.

    The other arguments are those of `lasso`.

    Args:
        XtX: X'X, after each column's mean was taken off. A data frame's names are kept.
        Xty: X'y, centred too. A labelled series is matched to those names.
        n: The number of rows.
        yty: y'y, centred too. It is needed to estimate sigma, and by `truncated_t`.
        lam: A number, or "theory". Cross-validation would need the rows.
        sigma: The noise standard deviation. By default, that of least squares on all features.
        intercept: False if nothing was centred, and the model has no intercept.

    Raises:
        InputError: If no data could have these cross-products.
    """
    if isinstance(lam, str) and lam.startswith("cv"):
        raise InputError('Cross-validation needs the rows. Pass a number for lam, or "theory".')
    lam, rule = checks.lam_or_rule(lam, ["theory"])
    design = summary_design(XtX, Xty, n, yty, intercept, standardize)
    noise = _least_squares_noise(design, yty) if sigma is None else given_noise(sigma)
    data = LinearData.of(design, noise.sigma, seed, noise).held_back(holdback)
    return linear_lasso(LASSO, data, lam, rule, penalty_weights_of(penalty_weights, design.names))


def _least_squares_noise(design: Design, yty: float | None) -> Noise:
    if yty is None:
        raise InputError("sigma cannot be estimated without yty. Pass one of the two.")
    freedom = design.dimension - int(design.X.any(axis=1).sum())
    if freedom < 1 or not design.y[-1]:
        raise InputError(
            "sigma cannot be estimated from the summaries, because the features fit y exactly, as "
            "they do when there are more of them than rows. Pass sigma."
        )
    return Noise(float(design.y[-1] / np.sqrt(freedom)), LEAST_SQUARES, freedom)
