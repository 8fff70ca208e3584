"""The intervals of a textbook, which ignore the selection."""

from bayes_posi._support import checks
from bayes_posi._support.literature import Cited
from bayes_posi.core.selection import Selection, any_problem_of
from bayes_posi.laws.estimated_variance import t_quantile
from bayes_posi.pivots.textbook import textbook_table
from bayes_posi.results.assemble import Method, assemble
from bayes_posi.results.result import Result

_METHOD = Method(
    "naive",
    "The unadjusted fit",
    Cited("the {plain_fit}, with no allowance for the selection"),
    "none",
    "These intervals ignore the selection, and cover false positives too seldom.",
)


def naive(selection: Selection, *, alpha: float = 0.05) -> Result:
    """The textbook intervals, which ignore the selection and so have no guarantee."""
    problem, alpha = any_problem_of(selection), checks.error_rate(alpha)
    settings = {"constant": float(t_quantile(problem.statistic.freedom, alpha))}
    table = textbook_table(problem, alpha)
    return assemble(_METHOD, selection, table, settings, alpha=alpha, given="nothing")
