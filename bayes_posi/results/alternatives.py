"""The other methods that are valid for a selection, and quick enough to run for its report."""

import math
from typing import Any

from bayes_posi._support.catalog import function_named
from bayes_posi._support.errors import ConvergenceWarning, InputError
from bayes_posi._support.global_state import ignoring
from bayes_posi.core.conditioning import GIVEN
from bayes_posi.core.selection import Selection, any_problem_of
from bayes_posi.models.selected_model import regression_of
from bayes_posi.pivots.spans import span_of
from bayes_posi.reports.view import View

_MOST_FOR_PIVOTS, _MOST_FOR_DRAWS, _MOST_IN_GROUPS = 100, 40, 15  # selected features
# Entries of X times selected features, for an event that has no form on the estimate alone.
_LARGEST_FOR_PIVOTS, _LARGEST_FOR_DRAWS = 2_000_000, 20_000


def alternatives(selection: Selection, chosen: View) -> list[View]:
    """At the level of the `chosen` one, which must have the selection's own target."""
    found = []
    for name, options in _quick_methods(selection).items():
        if name == chosen.method:
            continue
        try:
            with ignoring(ConvergenceWarning):  # the page says so instead
                result = function_named(name)(selection, alpha=chosen.alpha, **options)
        except InputError:  # that is how a method says that it is not valid here
            continue
        found.append(result._record)
    return found


def _quick_methods(selection: Selection) -> dict[str, dict[str, Any]]:
    """With their options."""
    problem, size = any_problem_of(selection), len(selection.active_set)
    conditioning, (n, p) = problem.conditioning, regression_of(selection).design.shape
    work = math.inf if conditioning.searched else n * p * size
    in_groups = conditioning.small_group_lasso is not None and size <= _MOST_IN_GROUPS
    work = 0 if in_groups else work  # that search is of a small problem
    found: dict[str, dict[str, Any]] = {}
    if problem.holdback is not None:
        if size <= _MOST_FOR_DRAWS and (conditioning.orthant or work <= _LARGEST_FOR_DRAWS):
            found["carved"] = {}
        return found | {"split": {}}
    work = 0 if conditioning.small_lasso else work
    if size <= _MOST_FOR_DRAWS and work <= _LARGEST_FOR_DRAWS:
        found["calibrated"] = {}
    if size <= _MOST_FOR_PIVOTS and work <= _LARGEST_FOR_PIVOTS:
        span, allowed = span_of(problem), GIVEN[bool(conditioning.needs_signs) :]
        if given := allowed[0] if in_groups else next(filter(span.is_quick, allowed), None):
            found["polyhedral"] = {"given": given}
    return found
