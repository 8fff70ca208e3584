"""Exact intervals for targets formed from the strong features alone (Liu et al., section 3)."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.special import ndtri

from bayes_posi._support import checks, literature
from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import cite
from bayes_posi.core.rays import Stretches, both
from bayes_posi.core.selection import Selection, problem_of, provenance_of
from bayes_posi.methods.polyhedral import EDGE_CAVEAT
from bayes_posi.models.lasso_conditions import lasso_of
from bayes_posi.pivots.truncated_z import truncated_z_table
from bayes_posi.results.assemble import Method, assemble
from bayes_posi.results.result import Result
from bayes_posi.solvers.active_set import solve_lasso
from bayes_posi.solvers.homotopy import Piece, SolvedLasso, where_solution
from bayes_posi.solvers.plain_lasso import reduce_to_plain

_TARGET = "each feature's coefficient in the projection on it and the high-value features"
_Event = Callable[[int, Floats], Stretches]  # of a feature, and a direction in y


def stable(
    selection: Selection,
    *,
    by: str = "t",
    alpha: float = 0.05,
    cutoff: float | None = None,
    lam_high: float | None = None,
) -> Result:
    """Exact intervals that adjust each selected feature for the "high-value" features only.

    That set changes less with the data than the active set does, so less is conditioned on, and
    the intervals are shorter than `polyhedral`'s. The summary's `high_value` marks its members.

    Args:
        selection: From `bayes_posi.lasso`.
        by: "t" takes the selected features whose z statistic passes `cutoff`; "l1" takes those
            that the lasso selects at `lam_high`. Unpenalized covariates are always taken.
        alpha: One minus the coverage.
        cutoff: By default Bonferroni's, the 1 - alpha / 2p quantile of the normal law.
        lam_high: By default the universal threshold sigma * sqrt(2 log p / n) for standardized
            columns, and at least 1.25 times the selection's lam.
    """
    alpha, by = checks.error_rate(alpha), checks.choice("by", by, ("t", "l1"))
    event, sigma = lasso_of(selection, or_positive=True), selection.sigma
    if provenance_of(selection).selector.scale_free:
        raise InputError(
            "stable is defined for a lasso with a fixed penalty. Select with bayes_posi.lasso, or "
            "use polyhedral."
        )
    if (lam_high if by == "t" else cutoff) is not None:
        raise InputError('cutoff goes with by="t", and lam_high with by="l1". Pass the right one.')
    X, y = event.design.X, event.design.y
    n, p = X.shape
    lasso = SolvedLasso(
        X, y / sigma, event.all_penalties / sigma, event.active, selection.signs, event.positive
    )
    if by == "t":
        cutoff = checks.positive("cutoff", -ndtri(alpha / (2 * p)) if cutoff is None else cutoff)
        settings, (high, holds) = {"cutoff": cutoff}, _by_statistic(selection, lasso, cutoff)
    else:
        universal = sigma * np.sqrt(2 * np.log(p) / n) * linalg.norm(X) / np.sqrt(n * p)
        default = max(universal, 1.25 * selection.lam)
        lam_high = checks.positive("lam_high", default if lam_high is None else lam_high)
        settings, (high, holds) = {"lam_high": lam_high}, _by_penalty(selection, lasso, lam_high)

    directions = np.zeros((len(event.active), n))
    for k, j in enumerate(event.active):
        others = np.linalg.qr(X[:, high[high != j]])[0]
        directions[k] = X[:, j] - others @ (others.T @ X[:, j])
    lengths = linalg.norm(directions, axis=1)
    directions /= lengths[:, None]
    errors = sigma / (lengths * event.design.scales[event.active])
    estimate = errors * (directions @ lasso.y)
    table = truncated_z_table(
        estimate,
        errors,
        lambda k, side: holds(event.active[k], side * directions[k]),
        alpha,
        problem_of(selection).freedom(),
    )
    table["high_value"] = np.isin(event.active, high)
    credit = cite("truncated normal pivots for stable targets", literature.LIU_2018)
    return assemble(
        Method("stable", f"Stable targets, by {by}", credit, "exact", EDGE_CAVEAT),
        selection,
        table,
        {"by": by, **settings, "high_value": [event.design.names[j] for j in high]},
        alpha=alpha,
        given="high_value",
        target=_TARGET,
        naive=(estimate, errors),
    )


def _by_statistic(selection: Selection, lasso: SolvedLasso, cutoff: float) -> tuple[Ints, _Event]:
    event = lasso_of(selection, or_positive=True)
    passes = np.abs(selection.estimate) > cutoff * problem_of(selection).standard_errors
    high = event.active[passes | ~event.penalized]
    is_high = np.isin(np.arange(len(lasso.penalties)), high)

    def holds(feature: int, direction: Floats) -> Stretches:
        def same_high_set(piece: Piece) -> bool | Iterable[tuple[float, bool]]:
            columns = piece.support.columns
            if feature not in columns or is_high[columns].sum() < len(high):
                return False
            root = piece.support.solve(np.eye(len(columns)))
            tested = lasso.penalties[columns] > 0
            level, slope = (root @ piece.coordinates / linalg.norm(root, axis=1)[:, None])[tested].T
            ends, inside = piece.cut(level, slope, cutoff)
            passing = np.abs(level + inside[:, None] * slope) > cutoff
            return zip(ends, np.all(passing == is_high[columns][tested], axis=1), strict=True)

        return where_solution(lasso, direction, same_high_set)

    return high, holds


def _by_penalty(selection: Selection, lasso: SolvedLasso, lam_high: float) -> tuple[Ints, _Event]:
    event = lasso_of(selection, or_positive=True)
    weights = event.weights
    problem, signs = reduce_to_plain(event.design, weights), np.ones(len(weights))
    signs[weights > 0] = np.sign(solve_lasso(problem.X, problem.y, lam_high, event.positive))
    high = np.flatnonzero(signs)
    if len(high) >= event.design.dimension - 1 and lam_high < selection.lam:
        raise InputError(f"At lam_high={lam_high:g} the lasso is saturated. Raise lam_high.")
    penalties = lasso.penalties * (lam_high / selection.lam)
    strict, members = replace(lasso, penalties=penalties, active=high, signs=signs[high]), set(high)

    def holds(feature: int, direction: Floats) -> Stretches:
        return both(
            where_solution(lasso, direction, lambda piece: feature in piece.support.columns),
            where_solution(strict, direction, lambda piece: set(piece.support.columns) == members),
        )

    return high, holds
