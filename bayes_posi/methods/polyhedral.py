"""Exact intervals from the truncated normal pivot (Lee et al., 2016; Liu et al., 2018)."""

from typing import Any

import numpy as np
from scipy import linalg

from bayes_posi._support import checks, literature
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import cite
from bayes_posi.core.rays import Stretches
from bayes_posi.core.selection import Selection, problem_of, require_condition, require_selection
from bayes_posi.design.collinear import COLLINEAR
from bayes_posi.models.lasso_conditions import lasso_of
from bayes_posi.pivots.truncated_z import truncated_z_table
from bayes_posi.results.assemble import Method, assemble, row_matrix
from bayes_posi.results.result import Result
from bayes_posi.solvers.homotopy import SolvedLasso, where_solution

EDGE_CAVEAT = "An interval is long when the data lie near the edge of the selection."

_METHOD = Method(
    "polyhedral",
    "Truncated normal pivots",
    cite("truncated normal pivots", literature.LEE_2016),
    "exact",
    EDGE_CAVEAT,
)
_SLOW = (
    'This may take long. --given signs (given="signs") is usually much quicker, and as valid, '
    "but its intervals are longer."
)
_FULL_MODEL = "the coefficients of the mean of y, projected on all the features"


def polyhedral(
    selection: Selection,
    *,
    alpha: float = 0.05,
    given: str = "active_set",
    contrast: Any = None,
    progress: bool = False,
) -> Result:
    """Exact intervals, p-values and median-unbiased estimates, for a fixed lam and a known sigma.

    Args:
        selection: From any selector. Given "inclusion", from `bayes_posi.lasso`.
        alpha: One minus the coverage.
        given: Condition on the "active_set", on its "signs" too, or only on each feature's own
            "inclusion". The last is for coefficients in the model with every feature, needs p < n,
            and gives far shorter intervals.
        contrast: Linear combinations of the selected coefficients to infer on, as for
            `Result.region`; by default each coefficient.
        progress: Whether to show a bar on standard error during a long run.

    Example:
        >>> import bayes_posi as bp
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> result = bp.polyhedral(bp.lasso(X, y, lam=20.0, sigma=54))
        >>> result.summary()[["estimate", "lower", "upper"]].round(2)
                 estimate  lower  upper
        feature
        bmi          6.50   5.19   8.85
        bp           0.90  -1.01   1.25
        s5          49.58  38.49  69.26
        >>> result.guarantee
        'exact'
    """
    alpha = checks.error_rate(alpha)
    checks.choice("given", given, ("active_set", "signs", "inclusion"))
    require_condition(require_selection(selection), given)
    matrix = row_matrix(selection, contrast)
    if given == "inclusion":
        lasso = _on_all_features(selection)
        inverse = linalg.solve_triangular(lasso.X, np.eye(len(lasso.X)))
        normals = matrix @ inverse[lasso.active]
        estimate, errors = normals @ lasso.y, linalg.norm(normals, axis=1)

        def stretches(k: int, side: float) -> Stretches:
            needed, direction = set(lasso.active[matrix[k] != 0]), side * (normals[k] / errors[k])
            return where_solution(lasso, direction, lambda at: needed <= set(at.support.columns))

    else:
        span = problem_of(selection).span
        normals = matrix @ span.root
        estimate, errors = matrix @ span.estimate, linalg.norm(normals, axis=1)
        units = normals / errors[:, None]
        rays = span.holds_along(np.vstack([-units, units]), given)

        def stretches(k: int, side: float) -> Stretches:
            return rays[k + len(units) * (side > 0)]

    freedom, advice = problem_of(selection).freedom(matrix), _SLOW * (given == "active_set")
    return assemble(
        _METHOD,
        selection,
        truncated_z_table(estimate, errors, stretches, alpha, freedom, progress, advice),
        {},
        alpha=alpha,
        given=given,
        target=_FULL_MODEL if given == "inclusion" else None,
        naive=(estimate, errors),
        contrast=contrast,
    )


def _on_all_features(selection: Selection) -> SolvedLasso:
    """The same lasso on a basis of X's span, in the original units and with unit noise."""
    event, sigma = lasso_of(selection, or_positive=True), selection.sigma
    design = event.design
    varying = np.flatnonzero(design.X.any(axis=0))
    if len(varying) > design.dimension:
        raise InputError(
            'given="inclusion" is about the model with every feature, which needs p < n; X is '
            f'{len(design.y)} x {len(varying)}. Use bayes_posi.stable, or given="active_set".'
        )
    basis, triangle = linalg.qr(design.X[:, varying], mode="economic")
    dependent = np.abs(np.diag(triangle)) <= COLLINEAR * linalg.norm(triangle, axis=0)
    if dependent.any():
        raise InputError(
            'given="inclusion" is about the model with every feature, but '
            f"{design.names[varying[dependent.argmax()]]!r} is collinear with those before it. "
            "Drop it."
        )
    scales: Floats = design.scales[varying] / sigma
    penalties = event.all_penalties[varying] * scales / sigma
    active = np.searchsorted(varying, event.active)
    return SolvedLasso(
        triangle * scales,
        basis.T @ design.y / sigma,
        penalties,
        active,
        selection.signs,
        event.positive,
    )
