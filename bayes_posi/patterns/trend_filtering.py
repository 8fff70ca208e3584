"""Trend filtering: the lasso on hinges, with a straight line that is not penalized.

A change at k is a bend at the k-th point, which is `y[k - 1]`.
"""

from typing import Any

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.core.polyhedra import FARTHEST
from bayes_posi.patterns.greedy_segmentation import AT_REST, TOO_MANY_TIES, Greedy
from bayes_posi.patterns.optimal_segmentation import Pieces

Knots = tuple[tuple[int, int], ...]  # each one's point and sign, in order


def broken_line(y: Floats, knots: Knots) -> tuple[Floats, Floats]:
    """The fit with these knots, and its bends: each at no penalty, and per unit of penalty."""
    nodes, points = np.array([0, *(k for k, _ in knots), len(y) - 1]), np.arange(len(y))
    gaps, cell = np.diff(nodes), np.searchsorted(nodes[1:-1], points)
    share = (points - nodes[cell]) / gaps[cell]

    def on_nodes(before: Floats, after: Floats) -> Any:
        return np.bincount(cell, before, len(nodes)) + np.bincount(cell + 1, after, len(nodes))

    # On a basis of hat functions the Gram matrix is tridiagonal, and well conditioned.
    gram = [on_nodes(0 * share, share * (1 - share)), on_nodes((1 - share) ** 2, share**2)]
    gradient = np.diff(np.r_[0, np.diff([0, *(sign for _, sign in knots), 0]) / gaps, 0])
    scores = np.column_stack([on_nodes(y * (1 - share), y * share), -gradient])
    heights = linalg.cho_solve_banded((linalg.cholesky_banded(gram), False), scores).T
    fitted = heights[:, cell] * (1 - share) + heights[:, cell + 1] * share
    return fitted, np.diff(np.diff(heights) / gaps)


def _conditions(y: Floats, knots: Knots) -> tuple[Floats, Floats]:
    """The knots are right at the penalty lam just while `sizes <= lam * room`.

    Each inner point has a condition for an upward bend, and each then one for a downward bend.
    """
    fitted, bends = broken_line(y, knots)
    residuals = np.array([y - fitted[0], -fitted[1]])
    scores = np.cumsum(np.cumsum(residuals, axis=1), axis=1)[:, :-2]
    sizes, room = np.outer([1, -1], scores[0]), 1 - np.outer([1, -1], scores[1])
    if knots:
        points, signs = np.transpose(knots)
        sizes[:, points - 1], room[:, points - 1] = 0.0, 0.0
        scale = -signs * len(y) ** 3.0  # which makes a bend as large as a score
        sizes[0, points - 1], room[0, points - 1] = scale * bends[0], -scale * bends[1]
    return sizes.ravel(), room.ravel()


class TrendFiltering(Greedy):
    """The least of RSS / 2 + `penalty` times the sum of the changes of slope, in size."""

    def first_part(self) -> Knots:
        return ()

    def statistics(self, part: Knots, sums: Floats) -> Floats:
        """The penalty at which each condition fails, as the penalty falls."""
        sizes, room = _conditions(np.diff(sums), part)
        return np.divide(sizes, room, out=np.zeros(len(room)), where=room > 1e-7)

    def step(self, part: Knots, place: int) -> tuple[int, list[Knots]]:
        down, offset = divmod(place, len(self.y) - 2)
        knots = dict(part)
        if not knots.pop(offset + 1, 0):
            knots[offset + 1] = 1 - 2 * down
        return offset + 2, [tuple(sorted(knots.items()))]

    def along(self, first: int, move: Floats) -> Pieces:
        if self.steps is not None:
            yield from super().along(first, move)
            return
        # At a fixed penalty the solution can be followed, with no new path at each piece.
        knots, direction, start = self._observed.parts[0], np.zeros(len(self.y)), 0.0
        direction[first : first + len(move)] = move
        for _ in range(1000 * len(self.y)):
            (sizes, room), rates = _conditions(self.y, knots), _conditions(direction, knots)[0]
            closing, times = rates > AT_REST * np.abs(rates).max(), np.full(len(rates), np.inf)
            np.divide(self.penalty * room - sizes, rates, out=times, where=closing)
            end = max(start, float(times.min()))
            if end > start:
                yield (end if end < FARTHEST else np.inf), frozenset(k + 1 for k, _ in knots)
            if end >= FARTHEST:
                return
            start, (knots,) = end, self.step(knots, int(times.argmin()))[1]
        raise InputError(TOO_MANY_TIES)
