"""The covariance of noise that has unequal variances, or is shared within clusters.

It is estimated from each row's, or each cluster's, residual in the fit that leaves it out (HC3 and
CR3). The plain residuals are too small, and would give intervals that are too short.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import BELL_MCCAFFREY_2002, Cited, Work, cite
from bayes_posi.core.problem import Problem
from bayes_posi.core.provenance import Provenance
from bayes_posi.design.clusters import Clusters
from bayes_posi.design.design import Design
from bayes_posi.design.design_freedom import DesignFreedom
from bayes_posi.design.leverage import Leverage
from bayes_posi.models.linear_model import LinearModel

_FLAT = 1e-7
_HC3 = Work(
    "MacKinnon and White, 1985",
    "MacKinnon, J. G. and White, H. (1985). Some heteroskedasticity-consistent covariance matrix "
    "estimators with improved finite sample properties. Journal of Econometrics 29, 305-325.",
)


def checked_leverage(design: Design, basis: Floats) -> Leverage:
    """`basis` is orthonormal, on the user's rows. It spans the fit, with any intercept."""
    leverage = Leverage(basis, design.clusters)
    if (unit := leverage.indispensable(basis)) is None:
        return leverage
    if design.clusters:
        raise _alone(f"The cluster {design.clusters.labels[unit]!r}", "cluster")
    raise _alone(f"Data row {np.flatnonzero(design.kept)[unit] + 1}", "row")


def by_unit(design: Design, residuals: Floats) -> sparse.csr_array:
    """One column for each independent unit, a cluster or else a row, that holds its residuals."""
    rows = np.arange(len(residuals))
    units = rows if design.clusters is None else design.clusters.codes
    return sparse.csr_array((residuals, (rows, units)))


def linear_residuals(model: LinearModel) -> Floats:
    """The selected model's, each from the fit that leaves its unit out; on the scale of sigma."""
    basis, residual = on_own_rows(model)
    return checked_leverage(model.design, basis).left_out(residual)


def on_own_rows(model: LinearModel) -> tuple[Floats, Floats]:
    """The basis, with any intercept, and the residual. Weights mix the design's rows a little."""
    design, n = model.design, len(model.design.y)
    basis = np.column_stack([np.full((n, int(design.intercept)), n**-0.5), model.basis])
    if design.row_weights is None:
        return basis, model.residual
    return design.row_weights.reflect(basis), design.row_weights.reflect(model.residual)


def linear_sandwich(model: LinearModel) -> tuple[Any, DesignFreedom]:
    """The `Statistic.factor` of the response, and its degrees of freedom."""
    design, (basis, residual) = model.design, on_own_rows(model)
    leverage = checked_leverage(design, basis)
    functions = basis[:, int(design.intercept) :] @ model.covariance_root.T
    weights = design.row_weights.values if design.row_weights else None
    freedom = DesignFreedom.of(leverage, functions, weights)
    return factor_of(design, leverage.left_out(residual)), freedom


def factor_of(design: Design, residuals: Floats) -> Any:
    """A `Statistic.factor` of the response, from residuals on the user's own rows."""
    factor, weights = by_unit(design, residuals), design.row_weights
    if weights is None:
        return factor
    products = dict.fromkeys(("matvec", "rmatvec", "matmat", "rmatmat"), weights.reflect)
    reflection = LinearOperator((factor.shape[0],) * 2, dtype=float, **products)
    return reflection @ aslinearoperator(factor)


def with_sandwich(
    problem: Problem, provenance: Provenance, clusters: Any, factor: Any, freedom: DesignFreedom
) -> tuple[Problem, Provenance]:
    """The problem and its provenance with robust errors. `factor` has a column for each unit."""
    _refuse_flat(problem.target.basis.T @ factor, "clusters" if clusters else "rows")
    statistic = replace(
        problem.statistic,
        factor=factor,
        nearly=True,
        freedom=clusters.count - 1 if clusters else None,
    )
    described = replace(
        provenance,
        noise_title=f"errors robust to {clusters.count:,} clusters"
        if clusters
        else "robust errors",
        noise_credit=noise_credit(clusters),
        facts={**provenance.facts, "errors": "robust", "clusters": clusters and clusters.count},
    )
    return replace(problem, statistic=statistic, design_freedom=freedom), described


def noise_credit(clusters: Clusters | None) -> Cited:
    if clusters is None:
        return cite("Standard errors allow for unequal variances {}.", _HC3)
    return cite(
        "Standard errors allow for unequal variances, and for correlation within each of "
        f"{clusters.count:,} clusters {{}}.",
        BELL_MCCAFFREY_2002,
    )


def _refuse_flat(scores: Floats, units: str) -> None:
    size, count = scores.shape
    lengths = np.linalg.norm(scores, axis=1, keepdims=True)
    if size >= count:
        raise InputError(
            f"{count} {units} are too few for the {size} selected features: robust errors need "
            f"more {units} than coefficients. Select fewer, by a higher lam."
        )
    if size and (not lengths.all() or np.linalg.matrix_rank(scores / lengths, rtol=_FLAT) < size):
        raise InputError(
            f"Robust errors cannot be estimated: the selected features fit too many {units} "
            "exactly. Check that the response is not among the features, or select fewer."
        )


def _alone(what: str, unit: str) -> InputError:
    return InputError(
        f"{what} has leverage 1: it alone determines a selected coefficient, such as that of a "
        f"level which no other {unit} has. Its noise cannot be seen, so robust errors do not "
        f"exist. Drop that {unit} or that feature, or merge the level with another."
    )
