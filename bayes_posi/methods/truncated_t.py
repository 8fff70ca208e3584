"""Inference in the selected model when sigma is unknown (Tian, Loftus and Taylor, 2018)."""

from itertools import compress

import numpy as np
import pandas as pd

from bayes_posi._support import checks, literature
from bayes_posi._support.literature import cite
from bayes_posi.core.selection import Selection, problem_of, with_sigma
from bayes_posi.laws.normal import two_sided
from bayes_posi.methods.polyhedral import polyhedral
from bayes_posi.models.lasso_conditions import lasso_of
from bayes_posi.pivots.pseudolikelihood import residual_law_of
from bayes_posi.pivots.student import StudentPivot
from bayes_posi.results.assemble import Method, assemble
from bayes_posi.results.promises import approximations
from bayes_posi.results.result import Result

_TARGET = "the coefficients of the selected model, which is taken to hold"
_POWERLESS = (
    "For {}, 0 is outside the interval and yet is not rejected. The exact test loses its power far "
    "from the estimate, when another feature was barely selected; approximate=True does not."
)
_EXACT = Method(
    "truncated_t",
    "Truncated t pivots",
    cite("the selective tests for unknown variance", literature.TIAN_2018),
    "exact",
    "The tests need no sigma, but assume that no true feature was left out.",
)
_APPROXIMATE = _EXACT._replace(
    title="Truncated normal approximation",
    guarantee="asymptotic",
    caveat="These intervals treat the regularized pseudolikelihood estimate of sigma as known.",
)


def truncated_t(selection: Selection, *, alpha: float = 0.05, approximate: bool = False) -> Result:
    """Exact p-values, and the intervals that invert them, with no knowledge of sigma.

    They condition on the active set and its signs, and assume that the selected model holds.

    Args:
        selection: From `bayes_posi.sqrt_lasso`, or from `bayes_posi.lasso` at a fixed lam.
        alpha: One minus the coverage.
        approximate: Use the truncated normal law, with the regularized pseudolikelihood estimate
            of sigma. Its intervals are always finite; an exact one may truly have no end.
    """
    law = residual_law_of(selection)
    alpha, approximate = checks.error_rate(alpha), checks.flag("approximate", approximate)
    taken, notes = approximations(selection, needs_sigma=False), []
    if approximate:
        sigma, source = law.estimate(regularized=True), "regularized pseudolikelihood"
    else:
        sigma, source = float(law.plain_sigma), "least squares, not used as known"
    selection = with_sigma(selection, sigma, source)
    estimate, errors = selection.estimate, problem_of(selection).standard_errors
    if approximate:
        table = polyhedral(selection, alpha=alpha, given="signs").summary()
    else:
        root = lasso_of(selection, or_positive=True).covariance_root
        rates = law.on_estimate @ root @ root.T / np.linalg.norm(root, axis=1)
        pivots = list(
            zip((StudentPivot(law, row) for row in rates.T), estimate / errors, strict=True)
        )
        ends = estimate - errors * np.reshape([p.invert(alpha, t) for p, t in pivots], (-1, 3)).T
        p_value = two_sided(np.array([pivot.log_odds(t)[0] for pivot, t in pivots]))
        table = pd.DataFrame({"estimate": estimate, "lower": ends[0], "upper": ends[1]})
        table = table.assign(p_value=p_value, median_unbiased=ends[2])
        powerless = (p_value > alpha) & ((ends[0] > 0) | (ends[1] < 0))
        if powerless.any():
            notes.append(_POWERLESS.format(checks.listing(compress(selection.selected, powerless))))
    return assemble(
        _APPROXIMATE if approximate else _EXACT,
        selection,
        table,
        {"approximate": approximate},
        alpha=alpha,
        given="signs",
        approximations=taken,
        target=_TARGET,
        notes=notes,
    )
