"""Robust and clustered errors for a likelihood."""

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi.design.design_freedom import DesignFreedom
from bayes_posi.design.leverage import Leverage
from bayes_posi.families.regression import Regression
from bayes_posi.models.sandwich import checked_leverage


def likelihood_sandwich(
    regression: Regression, active: Ints, eta: Floats, root: Floats, separated: Ints
) -> tuple[Floats, DesignFreedom]:
    """A factor of the HC3 or CR3 covariance in the user's units, and its degrees of freedom.

    Each row or cluster gives a column: one Newton step to the fit that leaves it out.

    Args:
        root: The information is `root.T @ root`.
        separated: Places in `active` of features that separate the data. Their rows all have one
            outcome, so their residuals show no noise, and the model's own variance is added.
    """
    design, likelihood = regression.design, regression.likelihood
    columns = regression.columns[:, regression.places(active)]
    level = np.ones((len(eta), int(not likelihood.has_intercept)))
    checked_leverage(design, np.linalg.qr(np.hstack([level, columns]))[0])  # for its refusal

    inverse, here = np.linalg.inv(root), likelihood.expand(eta)
    whitened, to_user = columns @ inverse, inverse[regression.lead :].T / regression.scales[active]
    # A row's own share of the information is the square of this; for Cox, a little more.
    rows = here.hessian_times(whitened) / np.sqrt(here.curvature.clip(1e-300))[:, None]
    leverage = Leverage(rows, design.clusters)
    scores = leverage.totals @ likelihood.scores(eta, whitened)
    fitted = leverage.left_out(np.einsum("ij,ij->i", rows, scores[leverage.units]))
    factor = (scores + leverage.totals @ (rows * fitted[:, None])) @ to_user
    if len(separated):
        by_model = np.sqrt(likelihood.weights)[:, None] * rows @ to_user
        factor = np.vstack([factor, linalg.orth(by_model[:, separated]).T @ by_model])
    return factor.T, DesignFreedom.of(leverage, rows @ to_user, likelihood.weights)
