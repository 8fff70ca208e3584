"""The selection event while y moves within the span of the selected features."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from bayes_posi.arrays import Floats
from bayes_posi.events.rays import Stretches, within_walls
from bayes_posi.selection.homotopy import Piece, SolvedLasso, where_solution
from bayes_posi.selection.selection import Selection


@dataclass(frozen=True, eq=False)
class SelectedSpan:
    """All that exact inference on the selected coefficients needs of the data.

    In units of sigma and on an orthonormal basis, the selected columns are `triangle` and y is
    `coordinates`. The residual stays fixed, so the other features' subgradient depends on the signs
    alone: `subgradient + sign_loadings @ signs`.
    """

    triangle: Floats
    coordinates: Floats
    penalties: Floats
    signs: Floats
    subgradient: Floats
    sign_loadings: Floats

    @classmethod
    def of(cls, selection: Selection) -> "SelectedSpan":
        event, sigma, signs = selection._event, selection.sigma, selection.signs
        loadings = event.sign_loadings
        subgradient = selection.subgradient[event.inactive] - loadings @ signs
        can_enter = np.abs(subgradient) + np.abs(loadings).sum(axis=1) > 1
        return cls(
            event.triangle / sigma,
            event.basis.T @ event.design.y / sigma,
            event.penalties / sigma**2,
            signs,
            subgradient[can_enter],
            loadings[can_enter],
        )

    @cached_property
    def root(self) -> Floats:
        """The estimate is `root @ coordinates`, and its covariance `root @ root.T`."""
        return linalg.solve_triangular(self.triangle, np.eye(len(self.signs)))

    def holds_along(self, direction: Floats, given: str) -> Stretches:
        if given == "signs":
            rates = (self.signs * (self.root @ direction))[self.penalties > 0]
            return within_walls(self._slack / self._errors, rates / self._errors)

        # The lasso has this active set just when the lasso on these features alone uses them all,
        # and the others stay out. So the ray is followed in q dimensions, whatever n and p are.
        def selects_all(piece: Piece) -> bool:
            support = piece.support
            if len(support.columns) < len(self.signs):
                return False
            subgradient = self.subgradient + self.sign_loadings[:, support.columns] @ support.signs
            return bool(np.all(np.abs(subgradient) <= 1 + 1e-9))

        everything = np.arange(len(self.signs))
        lasso = SolvedLasso(self.triangle, self.coordinates, self.penalties, everything, self.signs)
        return where_solution(lasso, direction, selects_all)

    @cached_property
    def _slack(self) -> Floats:
        coef = self.root @ (self.coordinates - self.root.T @ (self.penalties * self.signs))
        return np.maximum(self.signs * coef, 0.0)[self.penalties > 0]

    @cached_property
    def _errors(self) -> Floats:
        return linalg.norm(self.root, axis=1)[self.penalties > 0]
