"""The event that the lasso selects an active set, as linear conditions on y."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.core.polyhedra import Orthant
from bayes_posi.core.selection import ALWAYS_VALID, Selection, problem_of
from bayes_posi.design.collinear import COLLINEAR
from bayes_posi.models.linear_model import LinearModel, linear_model_of


class InactivePolytope(NamedTuple):
    """The inactive subgradient is `loadings @ (basis.T @ y) + sign_loadings @ signs`.

    The inactive features stay out while it lies in [-1, 1]. `basis` is orthonormal, and spans
    what they add to the active ones.
    """

    basis: Floats
    loadings: Floats
    sign_loadings: Floats


@dataclass(frozen=True, eq=False)
class LassoConditions(LinearModel):
    """The KKT conditions on an active set, with coefficients in the user's units.

    With the active columns written as `basis @ triangle`, the lasso's coefficients b and their
    signs s solve `basis.T @ y = triangle @ b + shift @ s`.
    """

    lam: float
    positive: bool = False

    @property
    def sides(self) -> tuple[int, ...]:
        """A feature stays out while its subgradient, times each of these, is at most 1."""
        return (1,) if self.positive else (1, -1)

    @cached_property
    def all_penalties(self) -> Floats:
        """For the design's scaled columns, against half the sum of squares."""
        return len(self.design.y) * self.lam * self.weights

    @property
    def penalties(self) -> Floats:
        return (self.all_penalties * self.design.scales)[self.active]

    @cached_property
    def shift(self) -> Floats:
        return self.covariance_root.T * self.penalties

    def orthant(self, signs: Floats) -> Orthant:
        """The estimates for which the lasso's coefficients have these signs."""
        return Orthant(signs, self.covariance_root @ self.shift @ signs)

    @cached_property
    def polytope(self) -> InactivePolytope:
        outside = self.design.X[:, self.inactive]
        lengths = linalg.norm(outside, axis=0)
        lengths[lengths == 0] = 1.0
        outside -= self.basis @ (self.basis.T @ outside)
        outside /= lengths
        outside[:, linalg.norm(outside, axis=0) <= COLLINEAR] = 0.0
        vectors, values, _ = linalg.svd(outside, full_matrices=False)
        rank = min(np.count_nonzero(values > 1e-10), self.design.dimension - len(self.active))
        basis = vectors[:, :rank]
        penalties = self.all_penalties[self.inactive, None]
        loadings = (outside.T @ basis) * (lengths[:, None] / penalties)
        return InactivePolytope(basis, loadings, self.sign_loadings)

    @cached_property
    def sign_loadings(self) -> Floats:
        return self.subgradient_of(self.shift.T @ self.basis.T).T

    def subgradient_of(self, residual: Floats) -> Floats:
        """The inactive subgradient that a residual of the lasso implies; or a stack of them."""
        return (residual @ self.design.matrix)[..., self.inactive] / self.all_penalties[
            self.inactive
        ]


def lasso_of(selection: Selection, or_positive: bool = False) -> LassoConditions:
    """For what needs, beyond `linear_model_of`, a lasso's own optimality conditions.

    Only code that heeds `LassoConditions.positive` may say `or_positive`.
    """
    linear_model_of(selection)
    lasso = problem_of(selection).conditioning.lasso
    if lasso is not None and lasso.positive and not or_positive:
        raise InputError(
            "This rests on optimality conditions with two sides, which are not those of the "
            f"non-negative lasso. {ALWAYS_VALID}."
        )
    if lasso is None:
        raise InputError(
            "This rests on the lasso's own optimality conditions, which do not describe the "
            f"event of {selection.selector}. {ALWAYS_VALID}, or select with bayes_posi.lasso."
        )
    return lasso
