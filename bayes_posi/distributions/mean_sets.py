"""Confidence sets for the mean of y, from which the plug-in means are drawn."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import linalg
from scipy.special import chdtri

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.catalog import MEAN_SETS
from bayes_posi._support.errors import InputError
from bayes_posi.core.selection import Selection
from bayes_posi.distributions.ellipsoid import MeanSet, ellipsoid_of_means
from bayes_posi.laws.normal import ball_radius
from bayes_posi.models.linear_model import linear_model_of

_RISK_DRAWS = 20_000


def mean_set(
    selection: Selection,
    kind: str = "selected",
    *,
    alpha: float = 0.05,
    features: Sequence[str] | None = None,
) -> MeanSet:
    """The 1 - alpha/2 confidence set for the mean of y that intervals at level 1 - alpha use.

    Args:
        selection: From `bayes_posi.lasso`.
        kind: "selected" is a ball in the span of the selected features, and "full", for p < n, in
            the span of them all. "stein" (Zhou, Li and Zhou, 2019) adds Stein's shrinkage of the
            residual to the selected span, and so reaches out in every direction.
        alpha: One minus the coverage of the intervals.
        features: Names to use in place of the selected features. A set keeps its level for certain
            only if its features were chosen without y.
    """
    model = linear_model_of(selection)
    design, sigma = model.design, selection.sigma
    kind, miss = checks.choice("The mean set", kind, MEAN_SETS), checks.error_rate(alpha) / 2
    basis = model.basis if features is None else _span(selection, features)
    if kind == "full":
        n, p = design.X.shape
        if p >= n or features is not None:
            raise InputError(
                f'The "full" mean set takes no features, and needs p < n; X is {n} x {p}. '
                'Use "selected" or "stein".'
            )
        basis = _span(selection, selection.feature_names)
    size, rest = basis.shape[1], design.dimension - basis.shape[1]
    fit = basis @ (basis.T @ design.y)
    if kind == "stein" and rest:
        design.require_rows("The Stein set")
        residual = design.y - fit
        kept = 1 - rest / max(residual @ residual / sigma**2, rest)
        fit = fit + kept * residual
        across = sigma * np.sqrt(design.dimension * (kept + _risk_margin(rest, miss / 2)))
        radius = (
            sigma * np.sqrt(design.dimension / size * chdtri(size, miss / 2)) if size else across
        )
    elif size:
        radius, across = sigma * ball_radius(size, alpha), 0.0
    else:
        raise InputError('With no features the mean set is one point. Use "stein", or lower lam.')
    center = design.response_mean + fit
    return ellipsoid_of_means(center, basis, float(radius), float(across), design.intercept)


def _span(selection: Selection, features: Sequence[str]) -> Floats:
    chosen = checks.positions("features", features, selection.feature_names)
    columns = linear_model_of(selection).design.X[:, chosen]
    return linalg.orth(columns / np.maximum(linalg.norm(columns, axis=0), 1e-300), rcond=1e-10)


@lru_cache
def _risk_margin(size: int, miss: float) -> float:
    """How far Stein's estimate of the risk can be from the loss, both per coordinate.

    The gap depends on the mean's length, so it is simulated for many lengths and the widest is
    taken. A mean of 0 alone would give half the margin that 100 rows need.
    """
    rng = np.random.default_rng(0)  # a constant of the method, which no seed should change
    along, across = rng.standard_normal(_RISK_DRAWS), rng.gamma((size - 1) / 2, 2, _RISK_DRAWS)
    length = np.sqrt(size) * np.geomspace(0.05, 50, 16)[:, None]
    kept = np.maximum(1 - size / ((length + along) ** 2 + across), 0)
    loss = ((kept * (length + along) - length) ** 2 + kept**2 * across) / size
    return float(np.quantile(np.abs(kept - loss), 1 - miss, axis=1).max())
