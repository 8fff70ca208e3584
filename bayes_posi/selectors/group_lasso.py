"""Selection by the group lasso, which takes each group of features whole or not at all."""

from dataclasses import dataclass, replace
from functools import partial
from math import isclose
from typing import Any

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Work, cite
from bayes_posi.conditionings.groups import GroupConditioning
from bayes_posi.conditionings.penalized_likelihood import secant_root
from bayes_posi.core.exhibits import Curve, Path, Search
from bayes_posi.core.provenance import Selector
from bayes_posi.core.selection import Selection, among, with_search
from bayes_posi.design.design import Design, make_design, with_commonest_baselines
from bayes_posi.design.groups import groups_of, spread_over
from bayes_posi.diagnostics.advice import NOTHING
from bayes_posi.families.by_name import FAMILIES, LINEAR
from bayes_posi.families.regression import Regression, make_regression
from bayes_posi.families.squares import Squares
from bayes_posi.models.likelihood_model import LikelihoodModel
from bayes_posi.models.linear_model import LinearModel
from bayes_posi.regression.lasso_fit import refuse_ties
from bayes_posi.regression.likelihood_holdback import held_back_regression
from bayes_posi.regression.likelihood_lasso import unpenalized_start
from bayes_posi.regression.likelihood_selection import ESTIMATORS, likelihood_selection
from bayes_posi.regression.linear_selection import checked_model, linear_selection
from bayes_posi.regression.paths import likelihood_path
from bayes_posi.regression.response_noise import held_back
from bayes_posi.selectors.lasso import RULES, LassoTuning, refuse_given
from bayes_posi.solvers.group_coordinates import GroupCoordinates, SolvedGroups
from bayes_posi.solvers.penalties import L1
from bayes_posi.solvers.plain_lasso import penalty_weights_of
from bayes_posi.solvers.proximal_newton import Fit, PenalizedLikelihood
from bayes_posi.tuning.likelihood_tuning import tuned_penalty
from bayes_posi.tuning.penalty import SQUARED_ERROR

_YUAN_LIN_2006 = Work(
    "Yuan and Lin, 2006",
    "Yuan, M. and Lin, Y. (2006). Model selection and estimation in regression with grouped "
    "variables. Journal of the Royal Statistical Society B 68, 49-67.",
)
_SELECTOR = Selector("group_lasso", "The group lasso", cite("the group lasso", _YUAN_LIN_2006))
_NO_GROUPS = (
    "No two penalized features share a group, so this is the plain lasso. Name some with groups=, "
    'or mark a column as categories with astype("category") or --categorical.'
)
_ROUNDING = 1e-12
_RETREAT = 1.05  # the ratio of one lam to the last, on the way back from too large a model


def group_lasso(
    X: Any,
    y: Any,
    groups: Any = None,
    *,
    lam: float | str = "cv1se",
    sigma: float | None = None,
    penalty_weights: Any = None,
    intercept: bool = True,
    standardize: bool = True,
    sample_weight: Any = None,
    missing: str = "error",
    collinear: str = "error",
    errors: str = "constant",
    cluster: Any = None,
    family: str = "gaussian",
    offset: Any = None,
    ties: str | None = None,
    estimator: str = "refit",
    holdback: float = 0.0,
    seed: int = 0,
    progress: bool = False,
) -> Selection:
    """Select whole groups, by minimizing RSS / 2n + lam * sum_g w_g sqrt(d_g) |beta_g|.

    Group g has d_g features. With groups of one it is `lasso`, whose other arguments it takes.

    Args:
        groups: A dict from a group's name to its features, a list of such lists, one label for
            each column of X, or a number of neighbouring columns to put in each group. The levels
            of any category that it leaves out are a group, and any other feature stands alone.
        penalty_weights: As for `lasso`. A group's features share one weight w_g, which a mapping
            may give under the group's name. A weight of 0 keeps a feature in the model.
        standardize: Whether |beta_g| is the standard deviation of the group's fitted values, which
            no change of units or of a category's baseline alters. If not, it is the Euclidean norm.

    Raises:
        InputError: If the input cannot be used, or the selection leaves no room for inference.
    """
    rows: dict[str, Any] = {"standardize": standardize, "sample_weight": sample_weight}
    rows |= {"missing": missing, "errors": errors, "cluster": cluster, "collinear": collinear}
    estimator, seed = (
        checks.choice("estimator", estimator, ESTIMATORS),
        checks.count("seed", seed, 0),
    )
    asked = groups, penalty_weights, *checks.lam_or_rule(lam, RULES), seed, progress
    if checks.choice("family", family, [LINEAR, *FAMILIES]) == LINEAR:
        refuse_given("the linear model", offset=offset, ties=ties)
        design, sigma = held_back(make_design(X, y, intercept, **rows), holdback, sigma, seed)
        return _linear(_Task.of(design, *asked), sigma)
    refuse_given(FAMILIES[family].words.model, sigma=sigma)
    regression = make_regression(X, y, family, offset, {"ties": ties}, intercept, **rows)
    task = _Task.of(regression.design, *asked)
    regression = held_back_regression(regression, holdback, seed, task.weights)
    return _on_a_likelihood(replace(task, design=regression.design), regression, estimator)


@dataclass(frozen=True, eq=False)
class _Task:
    design: Design
    groups: dict[str, list[str]]
    weights: Floats
    coordinates: GroupCoordinates
    lam: Any
    rule: str
    seed: int
    progress: bool

    @classmethod
    def of(cls, design: Design, groups: Any, weights: Any, *rest: Any) -> "_Task":
        members = groups_of(groups, design.names, design.categories, design.spares)
        weights = spread_over(members, design.names, weights)
        weights = penalty_weights_of(weights, design.names, design.spares)
        names = {name: [design.names[j] for j in kept] for name, kept in members.items() if kept}
        return cls(design, names, weights, GroupCoordinates.of(design, members, weights), *rest)

    def choose(
        self, problem: PenalizedLikelihood, start: Fit, noise: float
    ) -> tuple[float, Curve | None]:
        """The rule's lam, with any curve. `noise` scales the lam of "theory"."""
        if self.coordinates.is_lasso:  # the folds' fits are rough, so their solver matters
            problem = replace(problem, penalty=L1(self.coordinates.penalty.weights))
        rng, clusters = np.random.default_rng(self.seed), self.design.clusters
        lam, curve = tuned_penalty(problem, start, self.rule, clusters, rng, self.progress)
        return lam * (noise if self.rule == "theory" else 1.0), curve

    def solve(
        self, problem: PenalizedLikelihood, start: Fit, lam: float, room: float, unit: float = 1.0
    ) -> tuple[SolvedGroups, list[str]]:
        """The solution, with notes. The loss and `lam` are those of y over `unit`."""
        # A rule often takes the lam at which the first group enters. Rounding must not let it in.
        lam = start.lam if isclose(lam, start.lam, rel_tol=_ROUNDING) else lam
        fit, notes = problem.solve(lam, start), []
        entry = f"The first group enters at lam = {start.lam * unit:.4g}." * (start.lam > 0)
        if (size := len(self.coordinates.active(fit))) >= room:
            state = f"selects {size} features, and these data can support fewer than {room:g}"
            if self.rule == "given":
                raise InputError(f"At lam={self.lam:g} the group lasso {state}. Raise lam. {entry}")
            while len(self.coordinates.active(fit)) > room / 2 and fit.lam < start.lam:
                fit = problem.solve(_RETREAT * fit.lam, fit)
            notes.append(
                f"The rule's lam, {lam * unit:.4g}, {state}. So lam was raised until no more than "
                "half that many were selected."
            )
        solved = SolvedGroups(self.coordinates, problem, fit)
        if self.weights.any() and not self.weights[solved.active].any():
            state = "No penalized feature was selected." if len(solved.active) else NOTHING
            notes.append(f"{state} {entry}".strip())
        return solved, notes + [_NO_GROUPS] * (self.coordinates.is_lasso and not self.groups)

    def search(
        self, solved: SolvedGroups, start: Fit, curve: Curve | None, scales: Floats
    ) -> Search:
        """In the solver's units of y. The design's coefficients over `scales` are the user's."""
        fit, coef_of = solved.fit, partial(_penalized_coef, self, scales)
        path = partial(likelihood_path, self.design, solved.problem, start, fit.lam, curve, coef_of)
        entry_lams = self.coordinates.penalty.entry_lams(fit.gradient)
        return Search(path, curve, entry_lams[self.coordinates.lead :] / fit.lam)

    def checked(self, solved: SolvedGroups) -> tuple[LinearModel, Fit, Floats]:
        """The selected columns, the fit on the design's own, and each feature's subgradient."""
        lead, fit = self.coordinates.lead, self.coordinates.on_the_design(solved.fit)
        model = checked_model(self.design, solved.active, self.weights)
        refuse_ties(
            model, self.coordinates.penalty.entry_lams(solved.fit.gradient)[lead:] / fit.lam
        )
        bounds = fit.lam * np.where(self.weights > 0, self.weights, np.inf)
        return model, fit, -fit.gradient[lead:] / bounds


def _penalized_coef(task: _Task, scales: Floats, fit: Fit) -> Floats:
    coef = task.coordinates.on_the_design(fit).coef[task.coordinates.lead :]
    return (task.weights > 0) * coef / scales


def _in_units_of_y(search: Search, unit: float) -> Search:
    """The search of a solver that saw y over `unit`."""
    path = partial(_stretched, search.path, unit)
    return search._replace(path=path, curve=_scaled(search.curve, unit))


def _scaled(curve: Curve | None, factor: float) -> Curve | None:
    """The curve of squared errors for y times `factor`."""
    if curve is None:
        return None
    errors = factor**2 * curve.mean, factor**2 * curve.standard_error
    return Curve(factor * curve.lams, *errors, curve.folds, SQUARED_ERROR)


def _stretched(trace: Any, unit: float) -> Path:
    path = trace()
    return Path(unit * path.places, path.names, unit * path.coef, unit * path.chosen)


def _linear(task: _Task, sigma: float | None) -> Selection:
    design, coordinates, n = task.design, task.coordinates, len(task.design.y)
    # Sigma may come from a plain lasso, whose fit would depend on the baselines.
    coded = design if coordinates.is_lasso else with_commonest_baselines(design, task.weights)
    plain = LassoTuning(coded, task.weights, sigma, task.seed, task.progress)
    columns = coordinates.columns(np.column_stack([np.ones((n, coordinates.lead)), design.X]))
    unit = float(np.sqrt(np.mean(design.y**2)))  # the solver's tolerances suit a y of size 1
    problem = PenalizedLikelihood(columns, Squares.of(design.y / unit), coordinates.penalty)
    start = problem.start(np.zeros(columns.shape[1]))
    if task.rule == "given":
        lam, curve = task.lam, None
    elif coordinates.is_lasso:
        lam, curve = plain.choose(task.rule)
        curve = _scaled(curve, 1 / unit)
    else:
        lam, curve = task.choose(problem, start, plain.noise.sigma / unit)
        lam *= unit
    solved, notes = task.solve(problem, start, lam / unit, design.dimension, unit)
    search = _in_units_of_y(task.search(solved, start, curve, design.scales), unit)
    fit = solved.fit
    fit = fit._replace(lam=fit.lam * unit, coef=fit.coef * unit, gradient=fit.gradient * unit)
    solved = replace(solved, fit=fit)
    model, fit, subgradient = task.checked(solved)
    small = solved.small(design.scales, model.triangle, linear=True)
    selection = linear_selection(
        _SELECTOR,
        model,
        GroupConditioning(small, model.target.functions, model.response),
        plain.noise,
        coef=fit.coef[coordinates.lead :] / design.scales,
        subgradient=subgradient,
        lam=lam if isclose(lam, fit.lam, rel_tol=2 * _ROUNDING) else fit.lam,
        lam_rule=task.rule,
        settings={"groups": task.groups},
        notes=notes,
    )
    return among(with_search(selection, search), int(np.count_nonzero(coordinates.penalty.weights)))


def _on_a_likelihood(task: _Task, regression: Regression, estimator: str) -> Selection:
    design, coordinates = task.design, task.coordinates
    problem, start = unpenalized_start(regression, task.weights, coordinates.penalty)
    problem = replace(problem, X=coordinates.columns(regression.columns))
    room = min(regression.events, design.dimension)
    start = problem.start(start.coef)
    given = task.rule == "given"
    lam, curve = (task.lam, None) if given else task.choose(problem, start, regression.excess_noise)
    solved, notes = task.solve(problem, start, lam, room)
    active, (_, fit, subgradient) = solved.active, task.checked(solved)
    scales = regression.scales[active]
    coef = fit.coef[regression.lead + active] / scales
    pull = regression.likelihood.total_weight * fit.lam * (subgradient * task.weights)[active]

    def conditioning(corner: Floats, triangle: Floats) -> GroupConditioning:
        root = secant_root(triangle, corner, pull * scales)
        small = solved.small(regression.scales, root, linear=False)
        return GroupConditioning(small, np.eye(len(active)), coef + corner)

    fitted = fit.coef[regression.places(active)]
    model = LikelihoodModel(design, active, task.weights, regression, fitted)
    selection = likelihood_selection(
        *(_SELECTOR, model, fit, subgradient, task.rule, estimator, notes),
        conditioning=conditioning,
        settings={"groups": task.groups},
    )
    selection = with_search(selection, task.search(solved, start, curve, regression.scales))
    return among(selection, int(np.count_nonzero(coordinates.penalty.weights)))
