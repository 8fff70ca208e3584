"""Hybrid intervals (Andrews, Kitagawa and McCloskey, 2024): conditional, within simultaneous."""

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Work, cite
from bayes_posi.core.rays import Ray
from bayes_posi.core.selection import Selection, problem_of
from bayes_posi.laws.estimated_variance import log_odds_of, pivot_p_value, t_quantile
from bayes_posi.laws.normal import Sides
from bayes_posi.methods.simultaneous import simultaneous_bound
from bayes_posi.pivots.truncated_z import sides_of
from bayes_posi.results.assemble import Method, assemble
from bayes_posi.results.result import Result

_HALVINGS = 48
_NEAR_TIE = (
    "The interval for {} is short because the selection was all but a tie, and not because the "
    "value is well known: it lies against the simultaneous bound. Report simultaneous's beside it."
)
_ANDREWS_2024 = Work(
    "Andrews et al., 2024",
    "Andrews, I., Kitagawa, T. and McCloskey, A. (2024). Inference on winners. Quarterly Journal "
    "of Economics 139, 305-358.",
)
_METHOD = Method(
    "hybrid",
    "Hybrid pivots",
    cite("truncated normal pivots within simultaneous bounds", _ANDREWS_2024),
    "exact",
    "The coverage is on average over selections, and not given this one: it can be far lower for a "
    "selection that seldom happens. polyhedral holds given the selection.",
    ("the coverage is on average over selections",),
)


def hybrid(selection: Selection, *, alpha: float = 0.05, beta: float | None = None) -> Result:
    """Intervals like `polyhedral`'s for a clear winner, which stay short in a close race.

    Each lies within the `simultaneous` interval of level 1 - beta. They cover on average over
    selections, where data that select nothing count as no miss. A p-value depends on `beta`, and is
    below it only if the simultaneous one is. `median_unbiased` is too high, or too low, with a
    chance within beta / 2 of a half.

    After `from_estimates`, the simultaneous intervals are for every single estimate, or for every
    contrast if a row combines several. After a lasso they are for every submodel, which can be
    done for up to 21 features.

    Args:
        selection: From `winners`, `from_estimates`, or a selector of a linear model.
        alpha: One minus the coverage.
        beta: The part of alpha that is spent on the simultaneous interval; by default a tenth.
    """
    problem, alpha = problem_of(selection), checks.error_rate(alpha)
    beta = alpha / 10 if beta is None else checks.positive("beta", beta)
    if beta >= alpha:
        raise InputError(f"beta is a part of alpha, so it must be below {alpha:g}; got {beta:g}.")
    bound = simultaneous_bound(selection, beta, instead="Use bayes_posi.polyhedral.")
    estimate, errors, freedom = problem.estimate, problem.standard_errors, problem.freedom().each
    columns = dict.fromkeys(["estimate", "lower", "upper", "p_value", "median_unbiased"], estimate)
    if len(estimate):
        span = problem.span
        units = span.root / errors[:, None]
        given = "signs" if problem.conditioning.needs_signs else "active_set"
        lines = span.holds_along(np.stack([-units, units], 1).reshape(-1, len(units)), given)
        sides = sides_of([Ray(stretches).explore(2 * bound.constant) for stretches in lines])
        score = t_quantile(freedom, (alpha - beta) / (1 - beta))
        for name, goal in {"lower": score, "upper": -score, "median_unbiased": 0 * score}.items():
            columns[name] = estimate - errors * _excess_at(sides, bound.constant, log_odds_of(goal))
        null = estimate / errors
        within = np.abs(null) < bound.constant
        pivot = pivot_p_value(freedom, _log_odds(sides, bound.constant, null * within))
        columns["p_value"] = np.where(within, beta + (1 - beta) * pivot, bound.tail(np.abs(null)))
    settings = {"beta": beta, "simultaneous_constant": bound.constant}
    table = pd.DataFrame(columns, problem.target.names)
    short = table.index[table["upper"] - table["lower"] < t_quantile(None, alpha) * errors]
    notes = [_NEAR_TIE.format(checks.listing(short))] * bool(len(short))
    return assemble(_METHOD, selection, table, settings, alpha=alpha, given="nothing", notes=notes)


def _log_odds(sides: Sides, constant: float, excess: Floats) -> Floats:
    """`Sides.log_odds`, with the law cut to within `constant` of its mean too."""
    reach = (constant + np.outer(excess, [1, -1]))[..., None]
    return Sides(np.minimum(sides.near, reach), np.minimum(sides.far, reach)).log_odds(excess)


def _excess_at(sides: Sides, constant: float, log_odds: Floats) -> Floats:
    """By bisection: the log odds rise from minus infinity to infinity within `constant`."""
    excess = np.zeros(len(log_odds))
    for step in constant / 2.0 ** np.arange(1, _HALVINGS):
        excess += np.where(_log_odds(sides, constant, excess) < log_odds, step, -step)
    return excess
