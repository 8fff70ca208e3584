"""Exact intervals after a holdback, from all the information that the selection left."""

from dataclasses import replace
from typing import Any

from bayes_posi._support import checks, literature
from bayes_posi._support.literature import Work, cite
from bayes_posi.core.holdback import Holdback
from bayes_posi.core.problem import Problem
from bayes_posi.core.selection import Selection, held_back_problem_of
from bayes_posi.pivots.carved_pivot import CarvedPivot
from bayes_posi.results.assemble import Method, assemble, row_matrix
from bayes_posi.results.result import Result
from bayes_posi.results.samples import ConfidenceSample

_FITHIAN_2014 = Work(
    "Fithian et al., 2014",
    "Fithian, W., Sun, D. and Taylor, J. (2014). Optimal inference after model selection. "
    "arXiv:1410.2597.",
)
_METHOD = Method(
    "carved",
    "Data carving",
    cite("data carving", _FITHIAN_2014, literature.TIAN_TAYLOR_2018),
    "exact",
    "estimate ignores the selection, and median_unbiased allows for it.",
)


def carved(selection: Selection, *, alpha: float = 0.05, contrast: Any = None) -> Result:
    """Intervals, p-values and median-unbiased estimates after a selection with a `holdback`.

    They are exact for a fixed lam and a known sigma, and never longer than those of `split`. After
    a lasso they condition on the active set and its signs, and all the added noise is integrated
    out. After a selector such as `stepwise` they condition on the active set, and on the noise that
    does not bear on the coefficient in hand.

    Args:
        selection: From any selector, with `holdback` above 0.
        alpha: One minus the coverage.
        contrast: Linear combinations of the selected coefficients to infer on, as for
            `Result.region`; by default each coefficient.

    Example:
        >>> import bayes_posi as bp
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> result = bp.carved(bp.lasso(X, y, lam=20.0, holdback=0.2))
        >>> result.summary()[["estimate", "lower", "upper"]].round(2)
                 estimate  lower  upper
        feature
        bmi          6.50   5.27   8.10
        bp           0.90  -0.09   1.24
        s5          49.58  39.18  63.09
    """
    alpha = checks.error_rate(alpha)
    problem, holdback = cautious_problem(selection)
    matrix = row_matrix(selection, contrast)
    pivot = CarvedPivot.of(problem, holdback)
    return assemble(
        _METHOD,
        selection,
        pivot.table(matrix, alpha, problem.freedom(matrix).each),
        {},
        alpha=alpha,
        given=problem.conditioning.carved_given,
        sample=ConfidenceSample(pivot.bounds, matrix, alpha),
        contrast=contrast,
    )


def cautious_problem(selection: Selection) -> tuple[Problem, Holdback]:
    """The problem after a holdback, with standard errors that allow for a small sample.

    One that is too small does harm twice here: it also understates the bias of the selection.
    """
    problem, holdback = held_back_problem_of(selection)
    sigma = problem.statistic.sigma * holdback.inflation**0.5
    return replace(problem, statistic=replace(problem.statistic, sigma=sigma)), holdback
