"""The group lasso, for a linear model and for a likelihood."""

from dataclasses import dataclass, replace
from math import isclose
from typing import Any

import numpy as np
from scipy import sparse

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.conditionings.groups import GroupConditioning
from bayes_posi.conditionings.penalized_likelihood import secant_root
from bayes_posi.core.building import Solution
from bayes_posi.core.exhibits import Curve
from bayes_posi.core.provenance import Selector
from bayes_posi.core.selection import Selection
from bayes_posi.design.design import Design, with_commonest_baselines
from bayes_posi.design.matrix import dense
from bayes_posi.diagnostics.advice import empty_notes
from bayes_posi.families.squares import Squares
from bayes_posi.models.likelihood_model import unpenalized_start
from bayes_posi.models.linear_model import LinearModel
from bayes_posi.regression.data import LikelihoodData, LinearData
from bayes_posi.regression.lasso_fit import refuse_ties
from bayes_posi.regression.likelihood_selection import LikelihoodRefit
from bayes_posi.regression.linear_selection import checked_model, linear_selection
from bayes_posi.regression.paths import likelihood_search
from bayes_posi.solvers.group_coordinates import GroupCoordinates, SolvedGroups
from bayes_posi.solvers.penalties import L1
from bayes_posi.solvers.proximal_newton import Fit, PenalizedLikelihood
from bayes_posi.tuning.likelihood_tuning import tuned_penalty
from bayes_posi.tuning.noise_level import LassoTuning
from bayes_posi.tuning.penalty import SQUARED_ERROR

_NO_GROUPS = (
    "No two penalized features share a group, so this is the plain lasso. Name some with groups=, "
    'or mark a column as categories with astype("category") or --categorical.'
)
_ROUNDING = 1e-12
_RETREAT = 1.05  # the ratio of one lam to the last, on the way back from too large a model


@dataclass(frozen=True, eq=False)
class GroupTask:
    """What the user asked of the group lasso. The solver sees y over `unit`."""

    design: Design
    groups: dict[str, list[str]]
    weights: Floats
    coordinates: GroupCoordinates
    lam: Any
    rule: str
    seed: int
    progress: bool
    unit: float = 1.0

    def choose(
        self, problem: PenalizedLikelihood, start: Fit, noise: float
    ) -> tuple[float, Curve | None]:
        """The user's lam or the rule's, with any curve. `noise` scales the lam of "theory"."""
        if self.rule == "given":
            return self.lam, None
        if self.coordinates.is_lasso:  # the folds' fits are rough, so their solver matters
            problem = replace(problem, penalty=L1(self.coordinates.penalty.weights))
        clusters = self.design.fold_units
        lam, curve = tuned_penalty(problem, start, self.rule, self.seed, clusters, self.progress)
        return lam * (noise if self.rule == "theory" else self.unit), curve

    def solve(
        self,
        problem: PenalizedLikelihood,
        start: Fit,
        tuned: tuple[float, Curve | None],
        room: float,
        scales: Floats,
    ) -> tuple[SolvedGroups, LinearModel, Solution]:
        """With fewer than `room` features. Coefficients over `scales` are in the user's units."""
        (lam, curve), unit, coordinates, lead = (
            tuned,
            self.unit,
            self.coordinates,
            self.coordinates.lead,
        )
        # A rule often takes the lam at which the first group enters. Rounding must not let it in.
        first = isclose(lam / unit, start.lam, rel_tol=_ROUNDING)
        fit, notes = problem.solve(start.lam if first else lam / unit, start), []
        entry = f"The first group enters at lam = {start.lam * unit:.4g}." * (start.lam > 0)
        if (size := len(coordinates.active(fit))) >= room:
            state = f"selects {size} features, and these data can support fewer than {room:g}"
            if self.rule == "given":
                raise InputError(f"At lam={lam:g} the group lasso {state}. Raise lam. {entry}")
            while len(coordinates.active(fit)) > room / 2 and fit.lam < start.lam:
                fit = problem.solve(_RETREAT * fit.lam, fit)
            notes.append(
                f"The rule's lam, {lam:.4g}, {state}. So lam was raised until no more than half "
                "that many were selected."
            )
            lam = fit.lam * unit
        to_user = sparse.diags_array(1 / scales) @ coordinates.inverse[lead:, lead:]
        search = likelihood_search(self.design, problem, start, fit, curve, to_user, unit)
        fit = fit._replace(lam=fit.lam * unit, coef=fit.coef * unit, gradient=fit.gradient * unit)
        solved = SolvedGroups(coordinates, problem, fit)
        model = checked_model(self.design, solved.active, self.weights)
        refuse_ties(model, coordinates.penalty.entry_lams(fit.gradient)[lead:] / fit.lam)
        notes += empty_notes(model, entry) + [_NO_GROUPS] * (
            coordinates.is_lasso and not self.groups
        )
        bounds = fit.lam * np.where(self.weights > 0, self.weights, np.inf)
        subgradient = -(coordinates.metric.T @ fit.gradient)[lead:] / bounds
        coef, settings = to_user @ fit.coef[lead:], {"groups": self.groups}
        return solved, model, Solution(coef, subgradient, lam, self.rule, settings, notes, search)


def linear_groups(selector: Selector, data: LinearData, task: GroupTask) -> Selection:
    design, coordinates, n = data.design, task.coordinates, len(data.design.y)
    # Sigma may come from a plain lasso, whose fit would depend on the baselines.
    coded = design if coordinates.is_lasso else with_commonest_baselines(design, task.weights)
    plain = LassoTuning(coded, task.weights, data.seed, task.progress)
    noise = plain.noise(data.sigma)
    columns = coordinates.columns(np.column_stack([np.ones((n, coordinates.lead)), design.X]))
    unit = float(np.sqrt(np.mean(design.y**2)))  # the solver's tolerances suit a y of size 1
    problem = PenalizedLikelihood(columns, Squares.of(design.y / unit), coordinates.penalty)
    task, start = replace(task, unit=unit), problem.start(np.zeros(columns.shape[1]))
    if coordinates.is_lasso and task.rule != "given":
        lam, curve = plain.choose(task.rule, noise.sigma)
    else:
        lam, curve = task.choose(problem, start, noise.sigma)
        if curve:
            errors = unit**2 * curve.mean, unit**2 * curve.standard_error
            curve = Curve(unit * curve.lams, *errors, curve.folds, SQUARED_ERROR)
    solved, model, found = task.solve(problem, start, (lam, curve), design.dimension, design.scales)
    small = solved.small(design.scales, model.triangle, linear=True)
    conditioning = GroupConditioning(small, model.target.functions, model.response)
    return linear_selection(selector, data, model, conditioning, found, noise)


def likelihood_groups(selector: Selector, data: LikelihoodData, task: GroupTask) -> Selection:
    regression, coordinates, scales = data.regression, task.coordinates, data.regression.scales
    problem, start = unpenalized_start(regression, task.weights, coordinates.penalty)
    problem = replace(problem, X=coordinates.columns(dense(regression.columns)))
    start, room = problem.start(start.coef), min(regression.events, data.design.dimension)
    tuned = task.choose(problem, start, data.excess_noise)
    solved, _, found = task.solve(problem, start, tuned, room, scales)
    active, fit = solved.active, coordinates.on_the_design(solved.fit)
    refit = LikelihoodRefit.of(data, active, task.weights, fit)
    score = (
        -regression.likelihood.total_weight * fit.gradient[regression.lead :] * (task.weights > 0)
    )
    root = secant_root(refit.triangle, refit.corner, (score * scales)[active])
    small, estimate = solved.small(scales, root, linear=False), found.coef[active] + refit.corner
    return refit.selection(selector, GroupConditioning(small, np.eye(len(active)), estimate), found)
