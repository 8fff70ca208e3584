"""Bühlmann's (2013) bias-corrected ridge estimator."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.special import ndtr, ndtri

from bayes_posi._support import checks, literature
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import cite
from bayes_posi.design.formulas import takes_formula
from bayes_posi.methods.from_full_model import full_model_result
from bayes_posi.regression.full_model import first_fit, full_model
from bayes_posi.results.assemble import Method
from bayes_posi.results.result import Result

_BLOCK_ENTRIES = 2**22
_SHRINKAGE = 1e-8
_METHOD = Method(
    "ridge_projection",
    "Bias-corrected ridge",
    cite("bias-corrected ridge regression", literature.BUHLMANN_2013),
    "asymptotic",
    "The coverage is asymptotic. Each interval is widened by a bound on its bias, so at p > n "
    "it is usually conservative.",
)


@takes_formula
def ridge_projection(
    X: Any,
    y: Any,
    *,
    alpha: float = 0.05,
    ridge: float | None = None,
    xi: float = 0.05,
    lam: float | str = "scaled",
    sigma: float | None = None,
    intercept: bool = True,
    sample_weight: Any = None,
    missing: str = "error",
    collinear: str = "error",
    seed: int = 0,
    progress: bool = False,
) -> Result:
    """Intervals for every coefficient of the full model, from ridge regression and a lasso.

    Ridge estimates only the projection of the coefficients on the rows of X, and a first lasso fit
    supplies the rest. The other arguments are those of `debiased`.

    Args:
        ridge: The penalty in RSS / n + ridge |beta|^2; its shrinkage is not corrected. The
            default is 1e-8 of the least positive eigenvalue of X'X / n.
        xi: The first fit's total error is taken to be at most sigma (log p / n)^(1/2 - xi).
    """
    alpha = checks.error_rate(alpha)
    if checks.positive("xi", xi) >= 0.5:
        raise InputError(f"xi must be below 0.5; got {xi!r}.")
    rng = np.random.default_rng(checks.count("seed", seed, 0)).spawn(1)[0]
    model = full_model(X, y, intercept, sample_weight, missing, collinear=collinear)
    n, p = model.problem.X.shape
    ridge = None if ridge is None else checks.positive("ridge", ridge)
    fit = first_fit(model, lam, sigma, rng, progress)

    left, values, right = linalg.svd(model.problem.X, full_matrices=False)
    kept = values > 1e-10 * values[0]
    ridge = ridge or _SHRINKAGE * float(values[kept][-1]) ** 2 / n
    basis = right[kept].T  # the projection is basis @ basis.T, which is never formed whole
    shrunk, diagonal = basis * (values / (values**2 + n * ridge))[kept], np.sum(basis**2, axis=1)
    ridge_coef = shrunk @ (model.problem.y @ left[:, kept])
    estimate = fit.coef + (ridge_coef - basis @ (fit.coef @ basis)) / diagonal
    errors = fit.noise.sigma * linalg.norm(shrunk, axis=1) / diagonal
    leakage = np.zeros(p)
    for rows in np.array_split(np.arange(p), 1 + p * p // _BLOCK_ENTRIES):
        block = np.abs(basis[rows] @ basis.T)
        block[np.arange(len(rows)), rows] = 0.0
        leakage[rows] = block.max(axis=1) / diagonal[rows]
    bias = leakage * fit.noise.sigma * (np.log(p) / n) ** (0.5 - xi)

    estimate, errors, bias = np.array([estimate, errors, bias]) / model.units
    margin = bias - ndtri(alpha / 2) * errors
    columns = {"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin}
    columns["p_value"] = 2 * ndtr(-np.maximum(np.abs(estimate) - bias, 0) / errors)
    return full_model_result(
        _METHOD,
        model,
        pd.DataFrame(columns | {"standard_error": errors, "bias_bound": bias}, model.names),
        fit.settings(model) | {"ridge": ridge, "xi": float(xi), "seed": int(seed)},
        errors,
        alpha=alpha,
    )
