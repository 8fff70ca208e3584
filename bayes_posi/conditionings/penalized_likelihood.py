"""What inference conditions on after the lasso on a likelihood (Taylor and Tibshirani 2018)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.conditionings.in_orthant import AnyLasso
from bayes_posi.core.event import Event
from bayes_posi.core.polyhedra import Orthant, Polyhedron
from bayes_posi.families.regression import Regression
from bayes_posi.pivots.selected_span import SmallLasso
from bayes_posi.solvers.proximal_newton import Fit


@dataclass(frozen=True, eq=False)
class LikelihoodConditioning(AnyLasso):
    """The lasso's coefficients are taken to move with the estimate, and `corner` behind it.

    All is in the user's units. The estimate's information is T'T for `triangle` T.
    """

    regression: Regression
    fit: Fit
    active: Ints
    weights: Floats
    corner: Floats
    triangle: Floats
    positive: bool = False

    @property
    def fixes_signs(self) -> bool:  # type: ignore[override]
        return self.positive

    @cached_property
    def orthant(self) -> Orthant:  # type: ignore[override]
        coef = self.fit.coef[self.regression.lead + self.active]
        return Orthant(np.where(coef < 0, -1.0, 1.0), self.corner)

    def event(self, given: str) -> Event:
        if given != "signs" and not self.positive:
            raise InputError(
                f"After {self.regression.likelihood.words.model} this must condition on the signs. "
                'Use given="signs", or bayes_posi.polyhedral.'
            )
        normals = -np.diag(self.orthant.signs)[self.weights[self.active] > 0]
        return Polyhedron(normals, normals @ self.corner)

    @cached_property
    def small_lasso(self) -> SmallLasso:  # type: ignore[override]
        regression, fit, signs = self.regression, self.fit, self.orthant.signs
        bounds = regression.likelihood.total_weight * fit.lam * self.weights
        penalties = (bounds * regression.scales)[self.active]
        inactive = np.setdiff1d(np.arange(len(bounds)), self.active)
        outside = regression.lead + inactive
        selected = regression.columns[:, regression.places(self.active)]
        cross = fit.expansion.hessian_times(selected).T @ regression.columns
        loadings = np.linalg.solve(fit.expansion.information(selected), cross[:, outside])
        small = SmallLasso(
            secant_root(self.triangle, self.corner, penalties * signs),
            penalties,
            signs,
            np.clip(-fit.gradient[outside] / (fit.lam * self.weights[inactive]), -1, 1),
            loadings[regression.lead :].T * bounds[self.active] / bounds[inactive, None],
        )
        return small.with_fixed_signs() if self.positive else small


def secant_root(triangle: Floats, step: Floats, change: Floats) -> Floats:
    """The root of the nearest curvature that takes `step` to `change`: one BFGS update.

    The score changes by the penalties between the lasso and the refit. A quadratic that agrees
    with that has the lasso's own coefficients as its solution.
    """
    moved = triangle @ step
    if step @ change <= 0 or not moved.any():
        return triangle
    moved *= np.sqrt(step @ change / (moved @ moved))
    updated = triangle + np.outer(moved, change - moved @ triangle) / (moved @ moved)
    return linalg.qr(updated, mode="r")[0]
