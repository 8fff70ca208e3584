"""A table of intervals, made into a `Result`."""

import warnings
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import ConvergenceWarning, outside_the_package
from bayes_posi._support.literature import Cited
from bayes_posi.core.event import GIVEN
from bayes_posi.core.selection import Selection, any_problem_of, headline, provenance_of
from bayes_posi.laws.estimated_variance import Freedom
from bayes_posi.pivots.held_out import HeldOut
from bayes_posi.pivots.spans import Span
from bayes_posi.regions.contrasts import contrast_matrix
from bayes_posi.reports.view import Wording, floor_notes, require_together
from bayes_posi.reports.vocabulary import BY_NOUN, Vocabulary
from bayes_posi.results import promises
from bayes_posi.results.record import ExactEvent, Origin, Record, truncated_chi
from bayes_posi.results.result import Result
from bayes_posi.results.samples import Sample

_CONDITIONS = {
    "active_set": " given the {selection}",
    "signs": " given the {selection} and {signs}",
    "inclusion": " given each feature's inclusion",
    "high_value": " given each feature's inclusion and the high-value set",
}
_OF_THE_SELECTION = ("lam", "lam_rule", "sigma", "sigma_source", "selector")
_UNBOUNDED = (
    "An end for {names} is infinite: the data lie so near the edge of the selection that no value "
    "on that side is rejected. {avoid_edge}"
)
_UNDECIDED = (
    "There is no verdict on {names}: the data lie on the very edge of the selection. The interval "
    "is then everything, the p-value is 1, and median_unbiased is just the estimate. {avoid_edge}"
)


class Method(NamedTuple):
    """What a method says of itself. `assemble` fills a `Vocabulary` into its title and credit.

    Attributes:
        name: That of its public function.
        title: It heads the printed result.
        credit: It ends the sentence "We obtained intervals from ...".
        guarantee: What it promises when all its conditions hold.
        caveat: Sentences to print below the table.
        limits: Clauses that qualify the guarantee in a methods paragraph.
    """

    name: str
    title: str
    credit: Cited
    guarantee: str
    caveat: str
    limits: tuple[str, ...] = ()


class Subject(NamedTuple):
    """What a result is about: a selection, the full model, or some treatments.

    Attributes:
        target: What the intervals cover.
        headline: A line on the data and the fit, to print above the table.
        facts: The first entries of the result's `settings`.
        notes: The first of its notes.
        model, selector, noise, noun, tally: As in `Wording`.
        intervals: What the heading calls them.
    """

    target: str
    headline: str
    facts: dict[str, Any]
    notes: Sequence[str]
    model: Cited
    selector: Cited | None
    noise: Cited | None
    intervals: str = "intervals"
    noun: str = "feature"
    tally: str = ""


def make_result(
    method: Method,
    subject: Subject,
    table: pd.DataFrame,
    naive: Sequence[Floats],
    *,
    alpha: float,
    given: str = "nothing",
    **parts: Any,
) -> Result:
    """The result of any method. `naive` and the other `parts` are those of `Record`."""
    words = BY_NOUN[subject.noun]
    table = table.set_axis(pd.Index(table.index, name=words.item, dtype=str))
    condition = words.fill(_CONDITIONS.get(given, ""))
    intervals = f"{100 * (1 - alpha):g}% {subject.intervals}{condition}"
    credits = subject.model, subject.selector, subject.noise, method.credit
    record = Record(
        method=method.name,
        alpha=alpha,
        given=given,
        target=subject.target,
        guarantee=method.guarantee,
        settings=subject.facts,
        remarks=(*subject.notes, *floor_notes(table, subject.facts)),
        heading=f"{method.title}: {intervals}.\n{subject.headline}",
        footer=method.caveat,
        wording=Wording(*credits, method.limits, subject.noun, subject.tally),
        table=table if len(table) else table.astype(float),
        naive=np.array(naive),
        **parts,
    )
    return Result(record)


def assemble(
    method: Method,
    selection: Selection,
    table: pd.DataFrame,
    settings: dict[str, Any],
    *,
    alpha: float,
    given: str,
    target: str | None = None,
    approximations: Sequence[str] | None = None,
    sample: Sample | None = None,
    work: str = "",
    problems: Sequence[str] = (),
    notes: Sequence[str] = (),
    naive: Sequence[Floats] | None = None,
    span: Span | None = None,
    contrast: Any = None,
) -> Result:
    """The result of a method that follows a selection. It warns of each of the `problems`.

    Args:
        target: What the rows are, if not the selection's own target.
        approximations: By default, a method with a theorem takes all of `promises.approximations`.
        work: In a few words, what was sampled.
        naive: The unadjusted estimates of that `target`, and their standard errors.
        span: For exact regions after a holdback, which the selection's own event cannot give.
        contrast: The user's, if the rows are combinations of the target's.
    """
    for text in problems:
        warnings.warn(text, ConvergenceWarning, stacklevel=outside_the_package())
    problem, provenance = any_problem_of(selection), provenance_of(selection)
    model, all_approximations = provenance.model, promises.approximations(selection)
    if approximations is None:
        approximations = all_approximations if method.guarantee == "exact" else ()
    names, matrix, words = problem.target.names, None, words_of(selection)
    if contrast is not None:
        matrix, names = contrast_matrix(names, None, contrast, words)
        target = f"contrasts of {target or problem.target.meaning}"
        naive = naive or (matrix @ problem.estimate, np.linalg.norm(matrix @ problem.root, axis=1))
    table = table.set_axis(names)
    table, undecided = _within(table, problem.target.bound if target is None else np.inf)
    unbounded = table.index[np.isinf(table[["lower", "upper"]].to_numpy(float)).any(axis=1)]
    notes = [*promises.as_notes(approximations), *notes]
    notes += [words.fill(_UNDECIDED, names=checks.listing(undecided))] * bool(len(undecided))
    unbounded = unbounded.difference(undecided, sort=False)
    notes += [words.fill(_UNBOUNDED, names=checks.listing(unbounded))] * bool(len(unbounded))
    settings = {
        **{name: getattr(selection, name) for name in _OF_THE_SELECTION},
        "sigma_freedom": problem.statistic.freedom,
        "selected": len(problem.target.names),
        **model.facts,
        **provenance.facts,
        **settings,
    }
    exact = None
    if target is None and names and problem.holdback is None:
        condition = GIVEN[given == "signs" or bool(problem.conditioning.needs_signs)]
        exact = ExactEvent(problem.span, condition, promises.as_notes(all_approximations))
    elif target is None and names and span is not None:
        exact = ExactEvent(span, "signs", promises.as_notes(approximations))
    freedom = problem.freedom(matrix) if names else None
    if freedom is not None and (design := problem.design_freedom) is not None:
        if method.guarantee != "none":
            settings["degrees_of_freedom"] = dict(zip(names, freedom.each.tolist(), strict=True))
        if matrix is not None:
            notes += design.along(matrix).few_units_notes(names, bool(settings["clusters"]))
    elif not problem.statistic.freedom:
        freedom = None
    if groups := selection.settings.get("groups"):
        tested = exact if given in GIVEN or span is not None else None
        if problem.holdback and "row_by_row" in settings and given in GIVEN and matrix is None:
            tested = ExactEvent(HeldOut.of(problem, problem.holdback).span, "signs", ())
        settings |= _group_facts(groups, names, tested, freedom)
    effort = [f"{work}, {'NOT ' * bool(problems)}converged."] * bool(work)
    method = method._replace(
        title=words.fill(method.title),
        credit=method.credit._replace(text=words.fill(method.credit.text)),
        guarantee=promises.promised(method.guarantee, approximations, problem.statistic.nearly),
        caveat="\n".join([method.caveat, *effort]),
        limits=(*method.limits, *dict.fromkeys([*approximations, *provenance.approximations])),
    )
    subject = Subject(
        target or problem.target.meaning,
        headline(selection),
        settings,
        [*selection.notes, *notes],
        model.credit,
        provenance.selector.credit,
        provenance.noise_credit,
        noun=model.noun,
        tally=model.tally,
    )
    return make_result(
        method,
        subject,
        table,
        naive or (problem.estimate, problem.standard_errors),
        alpha=alpha,
        given=given,
        problems=tuple(problems),
        sample=sample if names else None,
        exact=exact,
        freedom=freedom,
        origin=Origin(selection),
    )


def _within(table: pd.DataFrame, bound: float) -> tuple[pd.DataFrame, pd.Index]:
    """The table cut to what a coefficient can be; and the rows that then say nothing."""
    lower, upper = table[["lower", "upper"]].to_numpy(float).T
    undecided = (lower > bound) | (upper < -bound) | (np.isneginf(lower) & np.isposinf(upper))
    undecided &= "median_unbiased" in table  # only a pivot fails in this way
    if bound == np.inf and not undecided.any():
        return table, table.index[:0]
    nothing = {
        "lower": -bound,
        "upper": bound,
        "p_value": 1.0,
        "median_unbiased": table["estimate"],
    }
    for column in table.columns.intersection(list(nothing)):
        table[column] = table[column].clip(-bound, bound).mask(undecided, nothing[column])
    return table, table.index[undecided]


def row_matrix(selection: Selection, contrast: Any) -> Floats:
    """The matrix that makes a result's rows from the selected coefficients."""
    if contrast is None:
        return np.eye(len(selection.selected))
    matrix = contrast_matrix(selection.selected, None, contrast, words_of(selection))[0]
    for row in matrix:
        require_together(selection.settings, compress(selection.selected, row))
    return matrix


def words_of(selection: Selection) -> Vocabulary:
    return BY_NOUN[provenance_of(selection).model.noun]


def _group_facts(
    groups: dict[str, list[str]],
    names: list[str],
    exact: ExactEvent | None,
    freedom: Freedom | None,
) -> dict[str, Any]:
    """The groups among a result's rows and, given `exact`, a test of each that has several."""
    places = {name: row for row, name in enumerate(names)}
    found = {name: [k for k in features if k in places] for name, features in groups.items()}
    facts: dict[str, Any] = {"groups": {name: kept for name, kept in found.items() if kept}}
    if exact is not None:
        facts["group_tests"] = {
            name: truncated_chi(exact, freedom, [places[k] for k in kept])._asdict()
            for name, kept in found.items()
            if len(kept) > 1
        }
    return facts
