"""Intervals after a holdback, from only the information that the selection never saw."""

from typing import Any

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.literature import Work, cite
from bayes_posi.core.selection import Selection
from bayes_posi.methods.carved import cautious_problem
from bayes_posi.pivots.held_out import HeldOut
from bayes_posi.pivots.textbook import t_table
from bayes_posi.results import promises
from bayes_posi.results.assemble import Method, assemble, row_matrix
from bayes_posi.results.result import Result
from bayes_posi.results.samples import ConfidenceSample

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
    matrix, held = row_matrix(selection, contrast), HeldOut.of(problem, holdback)
    errors = np.linalg.norm(matrix @ held.root, axis=1)
    return assemble(
        _METHOD,
        selection,
        t_table(matrix @ held.estimate, errors, problem.freedom(matrix).each, alpha),
        {},
        alpha=alpha,
        given="noisy_response",
        approximations=promises.noise_approximations(selection),
        sample=ConfidenceSample(held.bounds, matrix, alpha),
        span=held.span,
        contrast=contrast,
    )
