"""What goes on a result's HTML page. It is all worked out here, when the page is asked for."""

from typing import Any

from bayes_posi._support.catalog import function_named
from bayes_posi._support.errors import ConvergenceWarning, InputError
from bayes_posi._support.global_state import ignoring
from bayes_posi._support.writing import as_path
from bayes_posi.core.event import GIVEN
from bayes_posi.core.exhibits import Checks, Path
from bayes_posi.core.selection import Selection, any_problem_of, provenance_of
from bayes_posi.diagnostics.residual_panels import residual_checks
from bayes_posi.reports.layout import Drawing
from bayes_posi.reports.page import Contents, write_page
from bayes_posi.reports.pattern_plots import PICTURE_SIZE
from bayes_posi.reports.view import View
from bayes_posi.results.diagnosis import diagnose
from bayes_posi.results.record import Record

_MOST_TRACED = 40  # selected features, for an exact region
_NOT_STORED = (
    "This page was made from a stored result, which holds no data. So it cannot show {older}"
    "{needs_data}. For those, run the analysis again and ask that result for its report."
)
_OLD_FILE = "any cross-validation curve, the names of the features that were left out, "
_COMPARE = "To set others beside it, run them and use bayes_posi.compare."
_MOST_FOR_PIVOTS, _MOST_FOR_DRAWS = 100, 40  # selected features
# Entries of X times selected features, for an event that has no form on the estimate alone.
_LARGEST_FOR_PIVOTS, _LARGEST_FOR_DRAWS = 2_000_000, 20_000


def write_report(record: Record, path: Any, title: str | None, predictions: Any = None) -> None:
    if record.words.count_fact not in record.settings:
        raise InputError(
            "This result was saved before files recorded the facts that a report needs. Run the "
            "analysis again; print, summary and plot still work on this one."
        )
    path, selection, choice = as_path(path), record.origin.selection, record.origin.choice
    diagnosis = diagnose(record.sample, record.table, record.problems)
    stored = selection is None and not record.is_full_model
    path_found, why_no_path = _path(record)
    not_stored = record.words.fill(_NOT_STORED, older=_OLD_FILE * (choice is None))
    contents = Contents(
        alarm="" if diagnosis.passed else diagnosis.verdict,
        absent=not_stored if stored else why_no_path,
        choice=choice,
        path=path_found,
        selected=selection.selected if selection else [],
        checks=_checks(record),
        others=_others(record),
        region=_region(record) if len(record.table) else "",
        diagnostics="" if diagnosis.acceptance is None else diagnosis._repr_html_(),
        predictions=predictions,
        picture=_picture(selection),
    )
    write_page(record, contents, path, title)


def _picture(selection: Selection | None) -> Drawing | None:
    if selection is None or not (caption := provenance_of(selection).model.caption):
        return None
    return Drawing(lambda ax: selection.plot(ax=ax), PICTURE_SIZE, caption)


def _path(record: Record) -> tuple[Path | None, str]:
    """The coefficients' path, or the reason why it could not be worked out."""
    selection = record.origin.selection
    trace = provenance_of(selection).search.path if selection else None
    try:
        return (trace() if trace else None), ""
    except InputError as error:  # the rest of the page is still worth having
        return None, f"The coefficients' path could not be drawn. {error}"


def _checks(record: Record) -> Checks:
    selection = record.origin.selection
    if record.is_full_model:
        return Checks([], ["This method keeps no residuals, so there are no plots of them."])
    if selection is None or not selection.selected:
        return Checks([], [])
    model: Any = provenance_of(selection).model  # one that has no residuals says so
    return residual_checks(model, any_problem_of(selection).standard_errors)


def _others(record: Record) -> list[View] | str:
    """Other methods' results for the same rows, or why there are none."""
    selection = record.origin.selection
    if selection is None or not len(record.table):
        return "Without the data, only the ordinary intervals can stand beside the chosen ones."
    if record.target != any_problem_of(selection).target.meaning:
        return f"The other methods that a report runs have another target than this. {_COMPARE}"
    none = f"No other valid method is quick enough to run for this report. {_COMPARE}"
    return _alternatives(selection, record) or none


def _alternatives(selection: Selection, chosen: View) -> list[View]:
    """The quick methods that are valid here, at the level of the `chosen` one."""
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
    """The options of each method that would be quick. One that is not valid here will refuse."""
    problem, facts = any_problem_of(selection).as_seen, provenance_of(selection).model.facts
    conditioning, size = problem.conditioning, len(problem.target.names)
    work = conditioning.effort(problem, facts.get("n", 1) * facts.get("p", problem.candidates))
    can_draw = size <= _MOST_FOR_DRAWS and work <= _LARGEST_FOR_DRAWS
    found: dict[str, dict[str, Any]] = {"calibrated": {}} if can_draw else {}
    if size <= _MOST_FOR_PIVOTS and work <= _LARGEST_FOR_PIVOTS:
        allowed = GIVEN[bool(conditioning.needs_signs) :]
        if given := next(filter(problem.span.is_quick, allowed), None) if work else allowed[0]:
            found["polyhedral"] = {"given": given}
    if can_draw or (size <= _MOST_FOR_DRAWS and conditioning.carved_given == "signs"):
        found["carved"] = {}
    return found | {"split": {}}


def _region(record: Record) -> Drawing | str:
    """A joint region for the two smallest p-values, or why there is none."""
    if record.settings.get("row_by_row"):
        return ""
    shape = next((shape for shape in ("hpd", "exact") if record.can_make(shape)), None)
    if shape is None or len(record.table) < 2:
        why = f"is not offered by this form of {record.method}"
        return f"A joint region {f'takes two {record.words.item}s' if shape else why}."
    notes: tuple[str, ...] = ()
    if shape == "exact" and record.exact is not None:
        span, given, notes = record.exact
        if not span.is_quick(given) or len(record.table) > _MOST_TRACED:
            return 'The joint region is slow to trace here. See region(shape="exact").'
    if record.is_full_model:  # without standard errors the draws may be far from normal
        shape = "ellipsoid" if "standard_error" in record.table else "l2"
    pair = record.strongest_pair
    try:
        region = record.region(pair, shape)
        verdict = "holds" if region.contains([0, 0]) else "excludes"
    except InputError as error:  # the rest of the page is still worth having
        return f"No joint region could be drawn. {error}"
    caption = (
        f"The joint region for {pair[0]} and {pair[1]} {verdict} the origin. This pair has the "
        "smallest p-values; the level does not allow for picking it so."
    )
    caption += f" The axes are log {record.ratio}s for one unit." * bool(record.ratio)
    return Drawing(lambda ax: region.plot(ax=ax), (4.4, 4), " ".join([caption, *notes]))
