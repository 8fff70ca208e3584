"""Intervals for the selected model's mean at new rows, from what a result holds."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.core.fitted import NewRows
from bayes_posi.core.rays import Stretches
from bayes_posi.core.selection import any_problem_of, new_rows_of
from bayes_posi.laws.estimated_variance import Freedom, t_quantile
from bayes_posi.pivots.truncated_z import truncated_z_table
from bayes_posi.regions.deviations import Deviations, interval_table
from bayes_posi.results.record import ExactEvent, Record

_ROWS_AT_ONCE = 64
_NEGLIGIBLE = 1e-9
_STREAM = 0x70726564  # the draws were seeded with a small number, and must not share its normals


def predictions(record: Record, X: Any, **roles: Any) -> pd.DataFrame:
    if (selection := record.origin.selection) is None:
        raise InputError(
            f"{record.method} selects no model to predict from. Use lasso, and then calibrated."
            if record.is_full_model
            else "A loaded result holds no data, and not how its rows were coded, so it cannot "
            "predict. Run the analysis again, and ask that result."
        )
    problem, rows = any_problem_of(selection), new_rows_of(selection, X, **roles)
    if record.target != problem.target.meaning:
        raise InputError(
            f"This result is about {record.target}, and a prediction needs the selected model's "
            "own coefficients. Use calibrated, or polyhedral with no other options."
        )
    estimate, adjusted = rows.base + rows.contrasts @ problem.estimate, _adjustment(record)
    ends = np.empty((2, len(estimate)))
    for first in range(0, len(estimate), _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        contrasts = rows.contrasts[part]
        own = np.linalg.norm(contrasts @ problem.root, axis=1)
        errors = np.hypot(own, rows.base_error)
        moved = own > _NEGLIGIBLE * errors  # at the features' means the selection has no bearing
        freedom = np.full(len(errors), float(problem.statistic.freedom or np.inf))
        if moved.any():
            freedom[moved] = problem.freedom(contrasts[moved]).each
        found = estimate[part] + np.outer([-1, 1], t_quantile(freedom, record.alpha) * errors)
        if adjusted and moved.any():
            some = rows._replace(contrasts=contrasts[moved], base=rows.base[part][moved])
            found[:, moved] = adjusted(some, freedom[moved], record.alpha)
        ends[:, part] = found
    values = np.array(rows.mean(np.column_stack([estimate, *ends])))
    values[:, 1:].sort(axis=1)  # a user's mean may fall
    return pd.DataFrame(values, rows.index, ["estimate", "lower", "upper"])


def _adjustment(record: Record) -> Callable[[NewRows, Floats, float], Floats] | None:
    """The ends that allow for the selection, unless the result does not."""
    if record.guarantee == "none" or not len(record.table):
        return None
    if record.sample is not None:
        estimate = record.table["estimate"].to_numpy()
        in_model = record.guarantee == "bayesian"  # the covariance's own error is
        return partial(_from_draws, estimate, record.sample.deviations(estimate, "ball"), in_model)
    if record.exact is None:
        raise InputError(f"This {record.method} result cannot predict. Use calibrated or carved.")
    return partial(_from_pivots, record.exact)


def _from_draws(
    estimate: Floats,
    draws: Deviations,
    in_model: bool,
    rows: NewRows,
    freedom: Floats,
    alpha: float,
) -> Floats:
    along = draws.along(rows.contrasts)
    noise = rows.base_error * np.random.default_rng(_STREAM).standard_normal(along.values.shape[1:])
    along, centres = (
        along._replace(values=along.values + noise),
        rows.base + rows.contrasts @ estimate,
    )
    return interval_table(centres, along, alpha, None if in_model else freedom)[:, 1:3].T


def _from_pivots(exact: ExactEvent, rows: NewRows, freedom: Floats, alpha: float) -> Floats:
    """Only a share of a prediction's move is the estimate's, so the boundaries lie farther off."""
    span, normals = exact.span, rows.contrasts @ exact.span.root
    own = np.linalg.norm(normals, axis=1)
    errors, units = np.hypot(own, rows.base_error), normals / own[:, None]
    rays = span.holds_along(np.vstack([-units, units]), exact.given)

    def stretches(k: int, side: float) -> Stretches:
        ray = rays[k + len(units) * (side > 0)]
        return ((end * errors[k] / own[k], holds) for end, holds in ray)

    moves = rows.contrasts @ span.estimate
    table = truncated_z_table(moves, errors, stretches, alpha, Freedom(freedom))
    return rows.base + table[["lower", "upper"]].to_numpy().T
