"""Events of the lasso's solution, at a fixed penalty."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.core.event import Event, Intersection, parts_of
from bayes_posi.core.polyhedra import Inequalities, Polyhedron
from bayes_posi.core.rays import Stretches, search
from bayes_posi.models.lasso_conditions import LassoConditions
from bayes_posi.solvers.homotopy import Piece, SolvedLasso


class SolutionSet(NamedTuple):
    """An event with a `SolutionEvent` in it, as a sampler needs it.

    Sizes are on the scale of the penalty.

    Attributes:
        lasso: The observed solution, for the response less `level`.
        floors: For each feature, a size that its coefficient cannot pass below without leaving
            the event, or -1 for none.
        ceilings: A size that it cannot pass above.
        holds: For rows of coefficients and of subgradients.
        is_box: Whether the floors and the ceilings are all of that condition.
        rest: What else must hold.
    """

    lasso: SolvedLasso
    level: float
    floors: Floats
    ceilings: Floats
    holds: Callable[[Floats, Floats], Bools]
    is_box: bool
    rest: Event


class SolutionEvent(Event):
    """A condition on the augmented estimator, the lasso's coefficients and subgradient."""

    _is_box = False

    def __init__(self, fit: LassoConditions, signs: Floats) -> None:
        self._design, p = fit.design, len(fit.weights)
        self._lasso = SolvedLasso(
            fit.design.matrix, fit.design.y, fit.all_penalties, fit.active, signs
        )
        self._floors, self._ceilings = np.full(p, -1.0), np.full(p, np.inf)

    @abstractmethod
    def _holds(self, coef: Floats, subgradient: Floats) -> Bools:
        """For rows of solutions, with coefficients on the scale of the penalty."""

    def contains(self, y: Floats) -> bool:
        coef, subgradient = self._line(self._piece_at(np.asarray(y, dtype=float)))
        return bool(self._holds(coef.sum(axis=0)[None], subgradient.sum(axis=0)[None])[0])

    def along(self, y: Floats, direction: Floats) -> Stretches:
        support, known = self._piece_at(y).support, self._lasso
        y = y - self._design.response_mean
        lasso = SolvedLasso(known.X, y, known.penalties, support.columns, support.signs)
        for piece in lasso.follow(direction):
            yield from self._within(piece, *self._line(piece))

    def _within(
        self, piece: Piece, coef: Floats, subgradient: Floats
    ) -> Iterable[tuple[float, bool]]:
        def holds(t: float) -> bool:
            return bool(self._holds(np.dot([[1, t]], coef), np.dot([[1, t]], subgradient))[0])

        return search(holds, piece.start, piece.end, self.resolution)

    def _piece_at(self, y: Floats) -> Piece:
        """The piece that holds `y`, at distance 1 on the way there from the observed response."""
        pieces = self._lasso.follow(y - self._design.response_mean - self._lasso.y)
        return next(piece for piece in pieces if piece.end >= 1)

    def _line(self, piece: Piece) -> tuple[Floats, Floats]:
        """The coefficients and the subgradient at distance 0, each with its slope below it."""
        penalties, coef = self._lasso.penalties, np.zeros(piece.correlation.shape)
        coef[piece.support.columns] = piece.coef
        return coef.T, piece.correlation.T / np.where(penalties > 0, penalties, np.inf)


def solution_set_of(event: Event) -> SolutionSet | None:
    """None if no part of the event is a condition on the lasso's solution."""
    if not (found := [part for part in parts_of(event) if isinstance(part, SolutionEvent)]):
        return None
    # One that bounds the coefficients keeps the most trajectories inside the event.
    best = max(found, key=lambda part: part._floors.max())
    rest = Intersection(*(part for part in parts_of(event) if part is not best))
    limits = best._floors, best._ceilings, best._holds, best._is_box
    return SolutionSet(best._lasso, best._design.response_mean, *limits, rest)


class LargeCoefficients(SolutionEvent):
    """That the same coefficients are larger than `threshold`; at 0, the same active set."""

    _is_box = True

    def __init__(
        self, fit: LassoConditions, coef: Floats, threshold: float, keep_signs: bool = False
    ) -> None:
        super().__init__(fit, np.where(coef[fit.active] < 0, -1.0, 1.0))
        self._threshold, self._tested = threshold, fit.weights > 0
        self._signs = np.sign(coef) if keep_signs else None
        self.members = self._tested & (np.abs(coef * fit.design.scales) > threshold)
        self._floors[self.members] = threshold
        self._ceilings[self._tested & ~self.members] = threshold

    def _holds(self, coef: Floats, subgradient: Floats) -> Bools:
        same = (np.abs(coef) > self._threshold) == self.members
        if self._signs is not None:
            same &= ~self.members | (np.sign(coef) == self._signs)
        return np.asarray(same[:, self._tested].all(axis=1))

    def _within(
        self, piece: Piece, coef: Floats, subgradient: Floats
    ) -> Iterable[tuple[float, bool]]:
        level, rate = piece.coef.T
        ends, inside = piece.cut(level, rate, self._threshold)
        found = coef[0] + inside[:, None] * coef[1]
        return zip(ends, self._holds(found, found), strict=True)


class SameSigns(Polyhedron):
    """The active set and its signs: the polyhedron of Lee et al. (2016)."""

    def __init__(self, fit: LassoConditions, signs: Floats) -> None:
        self._fit, self._signs = fit, signs

    def _make_inequalities(self) -> Inequalities:
        fit, signs = self._fit, self._signs
        estimates = signs[:, None] * fit.covariance_root
        outside = fit.design.X[:, fit.inactive].T / fit.all_penalties[fit.inactive, None]
        outside -= outside @ fit.basis @ fit.basis.T
        offset, signed = fit.sign_loadings @ signs, fit.penalized
        normals = np.vstack([-estimates[signed] @ fit.basis.T, *(k * outside for k in fit.sides)])
        bounds = (1 - side * offset for side in fit.sides)
        return normals, np.concatenate([-estimates[signed] @ fit.shift @ signs, *bounds])
