"""What a selector returns, and the functions through which the other packages look inside it."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.checks import choice, listing
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Cited
from bayes_posi.core.event import GIVEN, Event, never_fails, require_event
from bayes_posi.core.exhibits import Search
from bayes_posi.core.fitted import NewRows
from bayes_posi.core.holdback import Holdback
from bayes_posi.core.problem import Conditioning, Problem
from bayes_posi.core.provenance import Provenance, Selector
from bayes_posi.core.statistic import Statistic
from bayes_posi.laws.estimated_variance import t_quantile

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OWN_EVENT = Selector("select", "Your event", Cited("a rule of our own"))

_FEWEST_COMMON = 5.0  # degrees of freedom; NUTS is slow in heavier tails
_ADDS_NOTHING = (
    "The added event seems never to fail: it held on all the simulated data that were tried, so "
    "it changes no interval. Check that it depends on the data."
)
ALWAYS_VALID = "Use calibrated, randomized or polyhedral with their default sampler and target"


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """Selected features and the event that selected them. Coefficients are in the original units.

    After `winners` or `from_estimates`, the features are estimates or contrasts, and `coef` has the
    values of the selected ones. After `change_points`, `clustering`, `regression_tree` or
    `graphical_lasso` they are the changes, differences, nodes or edges that were found.

    Attributes:
        coef: Every feature's coefficient: the penalized fit's, or else that of least squares.
        subgradient: For a lasso, every feature's subgradient of the penalty; 0 where unpenalized.
            With `positive`, it is below -1 for a feature that only the constraint keeps out.
        lam: The penalty that was used, if there was one.
        lam_rule: "given", "cv1se", "cvmin" or "theory".
        sigma: The noise standard deviation that inference will take as known.
        sigma_source: "given", or the name of its estimator.
        notes: Plain remarks on the data and the fit.
        settings: The selector's own options, and the `order` of entry if there is one.
    """

    coef: Floats
    subgradient: Any
    lam: Any
    lam_rule: str
    sigma: float
    sigma_source: str
    notes: tuple[str, ...]
    _problem: Problem
    _provenance: Provenance
    settings: dict[str, Any] = field(default_factory=dict)

    def event(self, given: str = "active_set") -> Event:
        """The responses that give the same "active_set", or the same "signs" too."""
        given = choice("given", given, GIVEN)
        problem_of(self)  # it refuses a holdback, after which no set of responses is the event
        self._provenance.model.require_events(added=False)
        require_fixed_penalty(self)
        return self._problem.conditioning.event(given)

    def conditioned_on(self, event: Event) -> "Selection":
        """The same selection, whose inference conditions on `event` as well."""
        self._provenance.model.require_events(added=True)
        self.event()  # for its refusals
        found = narrowed(self, event, OWN_EVENT)
        idle = never_fails(event, self._problem.statistic.value)
        return replace(found, notes=found.notes + (_ADDS_NOTHING,) * idle)

    def predict(self, X: Any, *, offset: Any = None, exposure: Any = None) -> Floats:
        """The selected model's mean for new rows, from its fit with no penalty.

        That is a probability in a logistic model, and an expected count in a Poisson one. In Cox's
        it is the hazard relative to a row with the mean features.

        Args:
            X: Rows with the columns of the fit. They are coded, and filled, as its own were.
            offset: If the fit had one: a value for each row, or one for all. By default it is 0,
                unless it was a column of a formula's data that X has too.
            exposure: The same for an exposure. By default it is 1, which gives a rate.

        Raises:
            InputError: If a column is lacking, or a category has a level that the fit did not see.
        """
        rows = new_rows_of(self, X, offset=offset, exposure=exposure)
        return rows.mean(rows.base + rows.contrasts @ self.estimate)

    def plot(self, *, ax: Any = None) -> "Axes":
        """The path: each penalized feature's coefficient as the penalty weakens, or step by step.

        Coefficients are for one standard deviation of the feature, and a dashed line marks `lam`.
        If cross-validation chose it, that curve is drawn below. After a holdback, both are of the
        noisy data that the selector saw. A selection among estimates draws the largest of them.
        Changes, clusters, a tree and a network each have a picture of their own.

        Args:
            ax: Axes for the path, or a pair for the path and the curve; by default a new figure.

        Returns:
            The axes of the path.
        """
        provenance = self._provenance
        return provenance.model.plot(provenance.search, bool(provenance.holdback_clause), ax)

    @property
    def selector(self) -> str:
        """The name of the function that made it."""
        return self._provenance.selector.name

    @property
    def feature_names(self) -> list[str]:
        """The name of every column of X, but for any that `collinear="drop"` left out."""
        return list(self._provenance.model.all_names)

    @property
    def active_set(self) -> Ints:
        """The selected places in `feature_names`, from 0. Unpenalized covariates are among them."""
        return self._provenance.model.active.copy()

    @property
    def selected(self) -> list[str]:
        """The names of the selected features."""
        return list(self._problem.target.names)

    @property
    def labels(self) -> Ints | None:
        """Each observation's cluster, segment or leaf, from 0; None after any other selection."""
        return copy(self._provenance.model.labels)

    @property
    def signs(self) -> Floats:
        """The signs of the selected features' `coef`."""
        return np.where(self.coef[self._provenance.model.active] < 0, -1.0, 1.0)

    @property
    def estimate(self) -> Floats:
        """The fit on the selected features with no penalty: for a linear model, least squares."""
        return self._problem.estimate

    @property
    def intercept(self) -> float:
        """The intercept that goes with `coef`; 0 if none was fitted."""
        return self._provenance.model.intercept_of(self.coef)

    @property
    def noisy_response(self) -> Floats | None:
        """After a holdback, the y that the selector saw, for the rows that were kept.

        `split` stays valid if the penalty weights or lam come from it, or from `coef`. It is None
        without a holdback, and for Cox's model, whose noise is not on y.
        """
        return copy(self._provenance.noisy_response)

    @cached_property
    def _whitened(self) -> Problem:
        problem = replace(
            self._problem, statistic=replace(self._problem.statistic, sigma=self.sigma)
        )
        return problem if problem.statistic.factor is None else problem.section()

    def __repr__(self) -> str:
        names = [f"Selected: {listing(self.selected, most=20)}"] if self.selected else []
        return "\n".join([headline(self), *names, *(f"Note: {note}" for note in self.notes)])


def problem_of(selection: Selection) -> Problem:
    """The selection as a method sees it. The statistic's covariance is sigma^2 times identity.

    It refuses a holdback, so no method can overlook one.
    """
    problem = any_problem_of(selection)
    if problem.holdback is not None:
        raise InputError(
            f"This assumes that the selection saw the data, but holdback={problem.holdback.share:g}"
            " added noise to them. Use bayes_posi.carved or bayes_posi.split, or select again "
            "without holdback."
        )
    return problem


def held_back_problem_of(selection: Selection) -> tuple[Problem, Holdback]:
    """For a method that needs a holdback."""
    problem = any_problem_of(selection)
    if problem.holdback is None:
        raise InputError(
            "This needs information that the selection did not see, and none was held back. Select "
            "again with holdback=0.2, or use bayes_posi.polyhedral."
        )
    return problem, problem.holdback


def any_problem_of(selection: Selection) -> Problem:
    """For code that is right both with and without a holdback."""
    return require_selection(selection)._whitened


def statistic_of(selection: Selection) -> Statistic:
    """The one that `Selection.event` is about, which is not whitened."""
    return require_selection(selection)._problem.statistic


def provenance_of(selection: Selection) -> Provenance:
    return require_selection(selection)._provenance


def new_rows_of(selection: Selection, X: Any, **roles: Any) -> NewRows:
    if (fitted := provenance_of(selection).fitted) is None:
        raise InputError(f"{selection.selector} fits no regression coefficients to predict from.")
    return fitted.new_rows(X, **roles)


def narrowed(selection: Selection, event: Event, selector: Selector) -> Selection:
    """The selection, given `event` too."""
    seen = selection._problem.as_seen
    require_observed(require_event(event), seen.statistic.value)
    return replace(
        selection,
        _problem=replace(selection._problem, conditioning=seen.conditioning.narrowed(event)),
        _provenance=replace(selection._provenance, selector=selector),
    )


def with_common_freedom(selection: Selection) -> tuple[Selection, float | None]:
    """For a model with one unknown factor on a sandwich covariance: its degrees of freedom.

    They are the most that any coefficient has. One that has fewer gets a larger standard error,
    which makes its 95% interval as long as its own t law would.
    """
    problem = require_selection(selection)._problem
    if problem.design_freedom is None or not problem.target.names:
        return selection, None
    each = problem.freedom().each
    common = max(float(each.max()), _FEWEST_COMMON)
    ratios = t_quantile(each, 0.05) / t_quantile(common, 0.05)
    factor = problem.target.basis @ (problem.target.triangle @ (ratios[:, None] * problem.root))
    statistic = replace(problem.statistic, factor=factor)
    return replace(selection, _problem=replace(problem, statistic=statistic)), common


def given_the_rest(selection: Selection, stricter: Conditioning | None = None) -> Selection:
    """The selection, with all of the statistic but the estimate held as it was observed.

    A `stricter` conditioning takes the place of its own, for a sampler that is given the signs.
    """
    problem = problem_of(selection)
    if stricter is not None:
        problem = replace(problem, conditioning=stricter)
    return replace(selection, _problem=problem.section())


def with_sigma(selection: Selection, sigma: float, source: str) -> Selection:
    """The selection, with this sigma taken as known."""
    statistic = replace(selection._problem.statistic, freedom=None)
    problem = replace(selection._problem, statistic=statistic)
    return replace(selection, sigma=sigma, sigma_source=source, _problem=problem)


def among(selection: Selection, candidates: int) -> Selection:
    """For a selector that chose among so many groups, and not among single columns."""
    return replace(selection, _problem=replace(selection._problem, candidates=candidates))


def with_search(selection: Selection, search: Search) -> Selection:
    return replace(selection, _provenance=replace(selection._provenance, search=search))


def headline(selection: Selection) -> str:
    provenance = selection._provenance
    penalty = f" at lam = {selection.lam:.4g} ({selection.lam_rule})" if selection.lam else ""
    noise = provenance.noise_title or f"sigma = {selection.sigma:.4g} ({selection.sigma_source})"
    penalty += provenance.holdback_clause
    return f"{provenance.selector.title} selected {provenance.model.tally}{penalty}; {noise}."


def require_observed(event: Event, y: Floats) -> None:
    if not event.contains_each(y[None])[0]:
        raise InputError(
            "The observed y is not in the event, so nothing can be conditioned on it. Check its "
            "inequalities, and that it is written for y, or the estimates, in the original units."
        )


def require_selection(value: object) -> Selection:
    if not isinstance(value, Selection):
        raise InputError(
            f"Expected a Selection, got {type(value).__name__}. "
            "Select first, with selection = bayes_posi.lasso(X, y)."
        )
    return value


def require_condition(selection: Selection, given: str) -> None:
    if given != "signs" and (message := any_problem_of(selection).conditioning.needs_signs):
        raise InputError(message)


def require_fixed_penalty(selection: Selection) -> None:
    if provenance_of(selection).selector.scale_free:
        raise InputError(
            "This needs a fixed penalty, but the square-root lasso's moves with the residual. "
            "Select with bayes_posi.lasso, or use the default sampler."
        )
