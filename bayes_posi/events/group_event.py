"""The event that the group lasso selects the same groups. Its boundaries are curved."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from bayes_posi._support.arrays import Floats
from bayes_posi.core.event import Event, Searches
from bayes_posi.core.rays import Stretches
from bayes_posi.solvers.group_conditions import SmallGroupLasso
from bayes_posi.solvers.group_penalty import GroupQuadratic, GroupSolution, group_norms

_NEAR = 30.0  # in units of sigma; the least step grows slowly up to here, and quickly beyond
_FARTHEST = 1e5


@dataclass(frozen=True, eq=False)
class SameGroups(Searches, Event):
    """The statistics y whose estimate, `functions @ y`, selects the groups that `observed` did.

    With `signs`, a group of one feature keeps its sign too. A larger group has a direction in
    place of a sign, and that stays free.
    """

    lasso: SmallGroupLasso
    functions: Floats
    observed: Floats
    signs: bool

    resolution = 0.01

    def contains(self, y: Floats) -> bool:
        scores, offsets = self._at(np.asarray(y, dtype=float))
        solution = self._quadratic.solve(scores, self.lasso.lengths)
        lengths, _, room = self._room(solution, offsets)
        return bool((lengths > 0).all() and (room >= 0).all())

    def along(self, y: Floats, direction: Floats) -> Stretches:
        """A step is as long as the event is sure not to change, but at least the `resolution`."""
        margin = self._margin_along(np.asarray(y, dtype=float), direction)
        here, value = 0.0, margin(0.0)
        while here < _FARTHEST:
            least = self.resolution * (1 + here / 2) + max(here - _NEAR, 0.0) / 4
            ahead = min(here + max(abs(value), least), _FARTHEST)
            there = margin(ahead)
            if (there > 0) != (value > 0):
                yield _crossing(margin, {here: value, ahead: there}), value > 0
            yield ahead, there > 0
            here, value = ahead, there
        yield np.inf, value > 0

    def _margin_along(self, y: Floats, direction: Floats) -> Callable[[float], float]:
        """A function that is positive inside the event, and changes no faster than the distance.

        That is because neither the group lasso's fit nor its residual moves faster than y does.
        """
        lasso, (scores, offsets) = self.lasso, self._at(y)
        velocity, drift = self._change(direction)
        speed = np.sqrt(velocity @ lasso.metric @ self.functions @ direction).clip(1e-100)
        own, growth, rivals = (speed * rates for rates in self._rates)
        rivals = (rivals + group_norms(drift, lasso.rivals)).clip(1e-100)
        guess = lasso.lengths

        def margin(t: float) -> float:
            nonlocal guess
            solution = self._quadratic.solve(scores + t * velocity, guess, 1e-10)
            guess = solution.lengths
            lengths, shortfall, room = self._room(solution, offsets + t * drift)
            inside = np.where(lengths > 0, lengths / own, lengths / own - shortfall / growth)
            return float(min(inside.min(initial=np.inf), (room / rivals).min(initial=_FARTHEST)))

        return margin

    def _room(self, solution: GroupSolution, offsets: Floats) -> tuple[Floats, Floats, Floats]:
        """The groups' lengths and how far their subgradients are from 1; and the same of rivals."""
        lasso, (lengths, norms, _, subgradient) = self.lasso, solution
        if self.signs:
            single = np.bincount(lasso.labels) == 1
            norms = np.where(
                single, np.bincount(lasso.labels, subgradient * lasso.directions), norms
            )
            lengths = np.where(norms < 0, -lengths, lengths)
        outside = offsets + lasso.loadings @ (lasso.penalties[lasso.labels] * subgradient)
        return lengths, 1 - norms, 1 - group_norms(outside, lasso.rivals)

    def _at(self, y: Floats) -> tuple[Floats, Floats]:
        lasso, (scores, offsets) = self.lasso, self._change(y - self.observed)
        gradient = lasso.penalties[lasso.labels] * lasso.directions
        return lasso.curvature @ lasso.coef + gradient + scores, lasso.offsets + offsets

    def _change(self, move: Floats) -> tuple[Floats, Floats]:
        """The change in the small problem's scores, and in the offsets."""
        lasso, loadings = self.lasso, self.lasso.residual_loadings
        offsets = np.zeros(len(lasso.offsets)) if loadings is None else loadings @ move
        return lasso.curvature @ (lasso.metric @ (self.functions @ move)), offsets

    @cached_property
    def _quadratic(self) -> GroupQuadratic:
        return GroupQuadratic(self.lasso.curvature, self.lasso.labels, self.lasso.penalties)

    @cached_property
    def _rates(self) -> tuple[Floats, Floats, Floats]:
        """The most that each part of `_room` changes when the fitted values move by 1."""
        lasso = self.lasso
        root = np.linalg.cholesky(lasso.curvature)
        return (
            _largest_gains(np.linalg.inv(root).T, lasso.members),
            _largest_gains(root, lasso.members) / lasso.penalties,
            _largest_gains(lasso.loadings @ root, lasso.rival_members),
        )


def _largest_gains(matrix: Floats, blocks: list[slice]) -> Floats:
    return np.sqrt([np.linalg.eigvalsh(matrix[rows] @ matrix[rows].T)[-1] for rows in blocks])


def _crossing(margin: Callable[[float], float], ends: dict[float, float]) -> float:
    """The values at the `ends` are not computed again, since rounding could change a sign."""
    return brentq(lambda t: ends[t] if t in ends else margin(t), *ends, xtol=1e-13, rtol=1e-10)
