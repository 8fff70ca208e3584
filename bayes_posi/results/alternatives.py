"""The other methods that are valid for a selection, and quick enough to run for its report."""

from typing import Any

from bayes_posi._support.catalog import function_named
from bayes_posi._support.errors import ConvergenceWarning, InputError
from bayes_posi._support.global_state import ignoring
from bayes_posi.core.event import GIVEN
from bayes_posi.core.selection import Selection, any_problem_of, provenance_of
from bayes_posi.reports.view import View

_MOST_FOR_PIVOTS, _MOST_FOR_DRAWS = 100, 40  # selected features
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
    problem, facts = any_problem_of(selection), provenance_of(selection).model.facts
    conditioning, size = problem.conditioning, len(problem.target.names)
    work = conditioning.effort(problem, facts["n"] * facts["p"])
    can_draw = size <= _MOST_FOR_DRAWS and work <= _LARGEST_FOR_DRAWS
    found: dict[str, dict[str, Any]] = {}
    if problem.holdback:
        if can_draw or (size <= _MOST_FOR_DRAWS and conditioning.carved_given == "signs"):
            found["carved"] = {}
        return found | {"split": {}}
    if can_draw:
        found["calibrated"] = {}
    if size <= _MOST_FOR_PIVOTS and work <= _LARGEST_FOR_PIVOTS:
        allowed = GIVEN[bool(conditioning.needs_signs) :]
        if given := next(filter(problem.span.is_quick, allowed), None) if work else allowed[0]:
            found["polyhedral"] = {"given": given}
    return found
