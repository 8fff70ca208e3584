"""A table of intervals, made into a `Result`."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import ConvergenceWarning, InputError, outside_the_package
from bayes_posi._support.literature import Cited
from bayes_posi.core.event import GIVEN
from bayes_posi.core.selection import Selection, any_problem_of, headline, provenance_of
from bayes_posi.design.repeats import repeat_notes
from bayes_posi.design.response_kinds import linear_response_notes
from bayes_posi.laws.estimated_variance import Freedom
from bayes_posi.models.selected_model import data_facts, regression_of
from bayes_posi.pivots.spans import Span
from bayes_posi.regression.full_model import FullModel
from bayes_posi.regression.linear_selection import TWO_VALUES
from bayes_posi.reports.printing import floor_notes
from bayes_posi.reports.view import Wording
from bayes_posi.results import promises
from bayes_posi.results.group_tests import group_facts, truncated_chi
from bayes_posi.results.origin import Origin
from bayes_posi.results.record import ExactEvent, Record
from bayes_posi.results.result import Result
from bayes_posi.results.samples import Sample
from bayes_posi.selectors.lasso import LASSO

FULL_MODEL = "the true coefficients of the model with every feature, selected or not"
CONDITIONS = {
    "active_set": " given the active set",
    "signs": " given the active set and its signs",
    "inclusion": " given each feature's inclusion",
    "high_value": " given each feature's inclusion and the high-value set",
}
_FEWEST_TAIL_DRAWS = 2
_UNBOUNDED = (
    "An end for {} is infinite: the data lie so near the edge of the selection that no value on "
    "that side is rejected. A slightly different lam would avoid that edge."
)


class Method(NamedTuple):
    """What a method says of itself.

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
    rows: tuple[list[str], Floats, Floats] | None = None,
    span: Span | None = None,
    contrast: Floats | None = None,
) -> Result:
    """It also warns of each of the `problems`.

    Args:
        target: What the rows are, if not the selection's own target.
        approximations: By default, a method with a theorem takes all of `promises.approximations`.
        work: In a few words, what was sampled.
        rows: Names, unadjusted estimates and standard errors, if not the selection's own.
        span: For exact regions after a holdback, which the selection's own event cannot give.
        contrast: The matrix that makes the rows from the selected coefficients, if they differ.
    """
    for text in problems:
        warnings.warn(text, ConvergenceWarning, stacklevel=outside_the_package())
    problem, provenance = any_problem_of(selection), provenance_of(selection)
    model, all_approximations = provenance.model, promises.approximations(selection)
    if approximations is None:
        approximations = all_approximations if method.guarantee == "exact" else ()
    names, *naive = rows or (problem.target.names, problem.estimate, problem.standard_errors)
    table = table.set_axis(pd.Index(names, name="feature", dtype=str))
    unbounded = table.index[np.isinf(table[["lower", "upper"]].to_numpy(float)).any(axis=1)]
    notes = [*promises.as_notes(approximations), *notes]
    notes += [_UNBOUNDED.format(checks.listing(unbounded))] * bool(len(unbounded))
    settings = {
        **{
            k: getattr(selection, k)
            for k in ("lam", "lam_rule", "sigma", "sigma_source", "selector")
        },
        "sigma_freedom": problem.statistic.freedom,
        "selected": len(problem.target.names),
        **model.facts,
        **provenance.facts,
        **settings,
    }
    exact = None
    if target is None and names and problem.holdback is None:
        signs = given == "signs" or problem.conditioning.needs_signs
        exact = ExactEvent(
            problem.span,
            "signs" if signs else "active_set",
            promises.as_notes(all_approximations),
        )
    elif target is None and names and span is not None:
        exact = ExactEvent(span, "signs", promises.as_notes(approximations))
    freedom = problem.freedom(contrast) if names else None
    if freedom is not None and (design := problem.design_freedom) is not None:
        if method.guarantee != "none":
            settings["degrees_of_freedom"] = dict(zip(names, freedom.each.tolist(), strict=True))
        if contrast is not None:
            notes += design.along(contrast).few_units_notes(
                names, bool(regression_of(selection).design.clusters)
            )
    elif not problem.statistic.freedom:
        freedom = None
    if groups := selection.settings.get("groups"):
        test = None
        if exact is not None and (given in GIVEN or span is not None):
            test = partial(truncated_chi, exact.span, exact.given, freedom)
        settings |= group_facts(groups, names, test)
    limits = (*method.limits, *dict.fromkeys([*approximations, *provenance.approximations]))
    effort = [f"{work}, {'NOT ' * bool(problems)}converged."] * bool(work)
    record = Record(
        method=method.name,
        alpha=alpha,
        given=given,
        target=target or problem.target.meaning,
        guarantee=promises.promised(method.guarantee, approximations, problem.statistic.nearly),
        settings=settings,
        problems=tuple(problems),
        remarks=(*selection.notes, *notes, *floor_notes(table, settings)),
        heading=(
            f"{method.title}: {100 * (1 - alpha):g}% intervals{CONDITIONS.get(given, '')}.\n"
            f"{headline(selection)}"
        ),
        footer="\n".join([method.caveat, *effort]),
        wording=Wording(
            model.credit, provenance.selector.credit, provenance.noise_credit, method.credit, limits
        ),
        table=table if len(table) else table.astype(float),
        naive=np.array(naive),
        sample=sample,
        exact=exact,
        freedom=freedom,
        origin=Origin(selection),
    )
    return Result(record)


def assemble_full(
    method: Method,
    model: FullModel,
    table: pd.DataFrame,
    settings: dict[str, Any],
    units: Floats,
    *,
    alpha: float,
    sample: Sample | None = None,
    notes: Sequence[str] = (),
    first_fit: Cited | None = LASSO.credit,
    noise: Cited | None = None,
    freedom: Freedom | None = None,
) -> Result:
    """For the full model. `units` are standard errors, or the like, for a standardized plot."""
    design, lam = model.design, settings["lam_rule"]
    n, p = design.shape
    if settings["lam"]:
        lam = f"{settings['lam']:.4g} ({lam})"
    if settings["sigma"]:
        lam += f"; sigma = {settings['sigma']:.4g} ({settings['sigma_source']})"
    together = "simultaneous " * settings.get("simultaneous", False)
    approximations = (TWO_VALUES,) * design.two_valued
    fitted = Cited("a linear model" + " with an intercept" * design.intercept)
    record = Record(
        method=method.name,
        alpha=alpha,
        given="nothing",
        target=FULL_MODEL,
        guarantee=promises.promised(
            method.guarantee, approximations * (method.guarantee == "exact")
        ),
        settings={"selector": None, **data_facts(design), **settings},
        problems=(),
        remarks=(
            *design.notes,
            *linear_response_notes(design),
            *repeat_notes(design),
            *notes,
            *floor_notes(table, settings),
        ),
        heading=(
            f"{method.title}: {100 * (1 - alpha):g}% {together}intervals.\n"
            f"The full model has {p} features on {n} rows; lam = {lam}."
        ),
        footer="That is not the target of the methods that condition on a selection.\n"
        + method.caveat,
        wording=Wording(fitted, first_fit, noise, method.credit, method.limits + approximations),
        table=table.set_axis(pd.Index(table.index, name="feature", dtype=str)),
        naive=np.array([table["estimate"], units]),
        sample=sample,
        exact=None,
        freedom=freedom,
    )
    return Result(record)


def enough_draws(draws: int, tail: float) -> None:
    if draws * tail < _FEWEST_TAIL_DRAWS:
        raise InputError(
            f"{draws} draws are too few for this alpha. Raise draws to "
            f"{np.ceil(_FEWEST_TAIL_DRAWS / tail):.0f} or more."
        )
