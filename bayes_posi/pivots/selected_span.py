"""The selection event while y moves within the span of the selected features."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.core.rays import Stretches, while_positive
from bayes_posi.solvers.homotopy import Piece, SolvedLasso, where_solution
from bayes_posi.solvers.many_rays import follow_all

_RAYS_AT_ONCE = 256


class SmallLasso(NamedTuple):
    """The lasso on the selected features alone, whose loss has the curvature T'T for `triangle` T.

    Curvature fixes its thresholds. It is the inverse of the estimate's covariance only in the
    linear model with one variance. The other features stay out while `subgradient` lies in
    [-1, 1], and a change of `signs` adds `sign_loadings` times that change to it.
    """

    triangle: Floats
    penalties: Floats
    signs: Floats
    subgradient: Floats
    sign_loadings: Floats

    def with_fixed_signs(self) -> "SmallLasso":
        """No other signs give this active set: a change of one puts a subgradient at 2."""
        loadings = np.eye(len(self.signs))[self.penalties > 0]
        return self._replace(subgradient=np.zeros(len(loadings)), sign_loadings=loadings)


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
    noise_root: Floats | None = None  # if the covariance is not the inverse of the curvature

    @classmethod
    def of(
        cls, lasso: SmallLasso, coordinates: Floats, sigma: float, noise_root: Floats | None = None
    ) -> "SelectedSpan":
        loadings = lasso.sign_loadings
        subgradient = lasso.subgradient - loadings @ lasso.signs
        can_enter = np.abs(subgradient) + np.abs(loadings).sum(axis=1) > 1
        return cls(
            lasso.triangle / sigma,
            coordinates / sigma,
            lasso.penalties / sigma**2,
            lasso.signs,
            subgradient[can_enter],
            loadings[can_enter],
            noise_root,
        )

    @property
    def root(self) -> Floats:
        return self._inverse if self.noise_root is None else self.noise_root

    @property
    def estimate(self) -> Floats:
        return self._inverse @ self.coordinates

    def is_quick(self, given: str) -> bool:
        return True

    def holds_along(self, directions: Floats, given: str) -> list[Stretches]:
        """As the estimate moves by `root` times each row of `directions`."""
        if given == "signs":
            rates = (self.signs * (directions @ self.root.T))[:, self.penalties > 0]
            return [while_positive(self._slack / self._errors, row / self._errors) for row in rates]

        # The lasso has this active set just when the lasso on these features alone uses them all,
        # and the others stay out. So a ray is followed in q dimensions, whatever n and p are.
        def selects_all(piece: Piece) -> bool:
            signs = np.zeros((1, len(self.signs)))
            signs[0, piece.support.columns] = piece.support.signs
            return self._selects_all(signs).item()

        if self.noise_root is not None:
            directions = directions @ (self.triangle @ self.noise_root).T
        everything = np.arange(len(self.signs))
        lasso = SolvedLasso(self.triangle, self.coordinates, self.penalties, everything, self.signs)
        found: list[Stretches] = []
        for first in range(0, len(directions), _RAYS_AT_ONCE):
            block = directions[first : first + _RAYS_AT_ONCE]
            if (pieces := follow_all(lasso, block)) is None:
                found += [where_solution(lasso, direction, selects_all) for direction in block]
            else:
                for ends, signs in zip(*pieces, strict=True):
                    real = ends > np.r_[0.0, ends[:-1]]
                    found.append(
                        zip(ends[real].tolist(), self._selects_all(signs[real]), strict=True)
                    )
        return found

    def _selects_all(self, signs: Floats) -> Bools:
        """For rows of the signs of the lasso on these features alone."""
        holds = np.asarray(signs.all(axis=1))
        subgradients = self.subgradient + signs[holds] @ self.sign_loadings.T
        holds[holds] = np.all(np.abs(subgradients) <= 1 + 1e-9, axis=1)
        return holds

    @cached_property
    def _inverse(self) -> Floats:
        return np.linalg.inv(self.triangle)

    @cached_property
    def _slack(self) -> Floats:
        coef = self._inverse @ (self.coordinates - self._inverse.T @ (self.penalties * self.signs))
        return np.maximum(self.signs * coef, 0.0)[self.penalties > 0]

    @cached_property
    def _errors(self) -> Floats:
        return linalg.norm(self.root, axis=1)[self.penalties > 0]
