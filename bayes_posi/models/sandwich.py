"""The covariance of noise that has unequal variances, or is shared within clusters.

It is estimated from each row's, or each cluster's, residual in the fit that leaves it out (HC3 and
CR3). The plain residuals are too small, and would give intervals that are too short.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import BELL_MCCAFFREY_2002, Cited, Work, cite
from bayes_posi.core.problem import Problem
from bayes_posi.core.provenance import Provenance
from bayes_posi.design.clusters import Clusters, many_clusters
from bayes_posi.design.design import Design
from bayes_posi.design.design_freedom import DesignFreedom
from bayes_posi.design.fixed_effects import FixedEffects
from bayes_posi.design.leverage import Leverage
from bayes_posi.models.likelihood_model import LikelihoodModel
from bayes_posi.models.linear_model import LinearModel

_FLAT = 1e-7
_HC3 = Work(
    "MacKinnon and White, 1985",
    "MacKinnon, J. G. and White, H. (1985). Some heteroskedasticity-consistent covariance matrix "
    "estimators with improved finite sample properties. Journal of Econometrics 29, 305-325.",
)
_CAMERON_2011 = Work(
    "Cameron et al., 2011",
    "Cameron, A. C., Gelbach, J. B. and Miller, D. L. (2011). Robust inference with multiway "
    "clustering. Journal of Business and Economic Statistics 29, 238-249.",
)


class Sandwich(NamedTuple):
    """The estimates' covariance is F F', for a `factor` F with a column for each unit."""

    factor: Floats
    freedom: DesignFreedom


def sandwich(
    leverage: Leverage,
    scores: Floats,
    to_estimates: Floats,
    weights: Floats | None,
    effects: FixedEffects | None = None,
) -> Sandwich:
    """Each unit's column is one Newton step to the fit that leaves it out.

    Args:
        scores: Each row's share of the score, for coefficients on `leverage.basis`. For least
            squares it is that row of the basis times its residual, and the step is exact.
        to_estimates: Those coefficients, times this matrix, are the estimates.
        effects: Those that were swept out before the fit.
    """

    def factor_of(units: Leverage) -> Floats:
        scale = effects.inflation(units.clusters) ** 0.5 if effects else 1.0
        return scale * (_steps(units, scores) @ to_estimates).T

    factor, clusters = factor_of(leverage), leverage.clusters
    if clusters and clusters.crossed:
        cells = many_clusters(clusters.codes * clusters.crossed.count + clusters.crossed.codes)
        cells = cells if cells and cells.count < len(scores) else None
        leverage = Leverage(leverage.basis, clusters.crossed)
        factor = _two_way(factor_of(Leverage(leverage.basis, cells)), factor, factor_of(leverage))
    return Sandwich(factor, DesignFreedom.of(leverage, leverage.basis @ to_estimates, weights))


def _two_way(cells: Floats, *ways: Floats) -> Floats:
    """The covariance of the cells, plus what each way of clustering adds to it.

    That is Cameron, Gelbach and Miller's (2011), but for an addition that is negative, which counts
    as 0. So it is never indefinite, and never below either one-way covariance.
    """
    root, parts = np.transpose(np.linalg.qr(cells.T, mode="r")), [cells]
    for factor in ways if len(cells) else ():
        vectors, values, _ = np.linalg.svd(np.linalg.lstsq(root, factor)[0], full_matrices=False)
        parts.append(root @ vectors * np.sqrt(np.maximum(values**2 - 1, 0)))
    return np.hstack(parts)


def _steps(leverage: Leverage, scores: Floats) -> Floats:
    basis, totals = leverage.basis, leverage.totals @ scores
    fitted = leverage.left_out(np.einsum("ij,ij->i", basis, totals[leverage.units]))
    return totals + leverage.totals @ (basis * fitted[:, None])


def checked_leverage(design: Design, basis: Floats) -> Leverage:
    """`basis` is orthonormal, on the user's rows. It spans the fit, with any intercept."""
    leverage = Leverage(basis, design.clusters)
    if (unit := leverage.indispensable(basis)) is None:
        return leverage
    if design.clusters:
        mend = " For an effect of each cluster in a linear model, use absorb (--absorb)."
        raise _alone(f"The cluster {design.clusters.labels[unit]!r}", "cluster", mend)
    raise _alone(f"Data row {np.flatnonzero(design.kept)[unit] + 1}", "row")


def by_unit(design: Design, residuals: Floats) -> sparse.csr_array:
    """One column for each independent unit, a cluster or else a row, that holds its residuals."""
    rows = np.arange(len(residuals))
    units = rows if design.clusters is None else design.clusters.codes
    return sparse.csr_array((residuals, (rows, units)))


def linear_residuals(model: LinearModel) -> Floats:
    """The selected model's, each from the fit that leaves its unit out; on the scale of sigma."""
    basis, residual = model.on_own_rows()
    return checked_leverage(model.design, basis).left_out(residual)


def linear_sandwich(model: LinearModel, with_level: bool = False) -> Sandwich:
    design, (basis, residual) = model.design, model.on_own_rows()
    to_user = np.pad(model.covariance_root.T, [(int(design.intercept), 0), (0, 0)])
    weights = design.row_weights.values if design.row_weights else None
    if with_level:
        shares = np.ones(len(basis)) if weights is None else weights
        to_user = np.column_stack([np.sqrt(shares) @ basis / shares.sum(), to_user])
    return sandwich(
        checked_leverage(design, basis), basis * residual[:, None], to_user, weights, design.effects
    )


def likelihood_sandwich(
    model: LikelihoodModel, eta: Floats, root: Floats, with_level: bool = False
) -> Sandwich:
    """The sandwich at the linear predictor `eta`, where the information is `root.T @ root`.

    The rows of a feature that separates the data all have one outcome, so their residuals show no
    noise. For it, the model's own variance is added.
    """
    design, likelihood = model.design, model.regression.likelihood
    level = np.ones((len(eta), int(not likelihood.has_intercept)))
    checked_leverage(design, np.linalg.qr(np.hstack([level, model.columns]))[0])  # for its refusal
    inverse, here = np.linalg.inv(root), likelihood.expand(eta)
    whitened, to_user = model.columns @ inverse, model.in_users_units(inverse.T)
    to_user = np.hstack([inverse.T[:, : int(with_level)], to_user])
    # A row's own share of the information is the square of this; for Cox, a little more.
    rows = here.hessian_times(whitened) / np.sqrt(here.curvature.clip(1e-300))[:, None]
    scores = likelihood.scores(eta, whitened)
    found = sandwich(Leverage(rows, design.clusters), scores, to_user, likelihood.own_weights)
    if not len(model.separated):
        return found
    by_model = np.sqrt(likelihood.own_weights)[:, None] * rows @ to_user
    added = by_model.T @ linalg.orth(by_model[:, with_level + model.separated])
    return found._replace(factor=np.hstack([found.factor, added]))


def with_sandwich(
    problem: Problem, provenance: Provenance, clusters: Clusters | None, found: Sandwich
) -> tuple[Problem, Provenance]:
    """The problem and its provenance with robust errors."""
    coordinates = problem.target.triangle @ found.factor
    _refuse_flat(coordinates, "clusters" if clusters else "rows")
    # Multiplied out, a response's factor would have a row and a column for each observation.
    factor = aslinearoperator(problem.target.basis) @ aslinearoperator(coordinates)
    freedom = clusters.freedom if clusters else None
    statistic = replace(problem.statistic, factor=factor, nearly=True, freedom=freedom)
    title = f"errors robust to {clusters.title}" if clusters else "robust errors"
    before, credit = provenance.noise_credit or Cited(""), noise_credit(clusters)
    described = replace(
        provenance,
        noise_title=", ".join(filter(None, [provenance.noise_title, title])),
        noise_credit=Cited(
            f"{before.text} {credit.text}".strip(), before.references + credit.references
        ),
        facts={**provenance.facts, "errors": "robust", "clusters": clusters and clusters.count},
    )
    return replace(problem, statistic=statistic, design_freedom=found.freedom), described


def noise_credit(clusters: Clusters | None) -> Cited:
    if clusters is None:
        return cite("Standard errors allow for unequal variances {}.", _HC3)
    return cite(
        "Standard errors allow for unequal variances, and for correlation within each of "
        f"{clusters.title} {{}}.",
        BELL_MCCAFFREY_2002,
        *[_CAMERON_2011] * bool(clusters.crossed),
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


def _alone(what: str, unit: str, mend: str = "") -> InputError:
    return InputError(
        f"{what} has leverage 1: it alone determines a selected coefficient, such as that of a "
        f"level which no other {unit} has. Its noise cannot be seen, so robust errors do not "
        f"exist. Drop that {unit} or that feature, or merge the level with another.{mend}"
    )
