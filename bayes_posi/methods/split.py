"""Intervals after a holdback, from only the information that the selection never saw."""

from typing import Any

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.literature import Work, cite
from bayes_posi.core.selection import Selection
from bayes_posi.methods.from_holdback import cautious_problem, held_back_result, wanted_rows
from bayes_posi.pivots.held_out import HeldOut
from bayes_posi.pivots.textbook import t_table
from bayes_posi.results import promises
from bayes_posi.results.assemble import Method
from bayes_posi.results.result import Result

_RASINES_2023 = Work(
    "Rasines and Young, 2023",
    "Rasines, D. G. and Young, G. A. (2023). Splitting strategies for post-selection inference. "
    "Biometrika 110, 597-614.",
)
_METHOD = Method(
    "split",
    "The held-back information alone",
    cite("the held-back information alone", _RASINES_2023),
    "exact",
    "estimate is unbiased, and independent of all that the selection saw.",
)


def split(selection: Selection, *, alpha: float = 0.05, contrast: Any = None) -> Result:
    """Textbook intervals on the part of the data that a selection with a `holdback` never saw.

    They hold after any selector, any tuning, and any penalty weights that were computed from
    `selection.noisy_response`. They are 1 / sqrt(holdback) times as long as the naive ones. The
    arguments are those of `carved`.
    """
    alpha = checks.error_rate(alpha)
    problem, holdback = cautious_problem(selection)
    rows = wanted_rows(problem, contrast)
    held, freedom = HeldOut.of(problem, holdback), problem.freedom(rows.matrix).each
    errors = np.linalg.norm(rows.matrix @ held.root, axis=1)
    return held_back_result(
        _METHOD,
        selection,
        rows,
        t_table(rows.matrix @ held.estimate, errors, freedom, alpha),
        held.bounds,
        alpha=alpha,
        given="noisy_response",
        approximations=promises.noise_approximations(selection),
        span=held.span,
    )
