"""The lasso's solution, followed exactly as the response moves along a ray."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.core.rays import Stretches
from bayes_posi.design.matrix import Matrix, column_lengths
from bayes_posi.solvers.active_set import Support
from bayes_posi.solvers.working_sets import score_size

AT_REST = 1e-11  # a rate this small, relative to the response's own, is rounding


class Piece(NamedTuple):
    """A stretch of the ray on which the active set and its signs hold.

    `support` describes it until the next piece is asked for. At distance t, the response has the
    coordinates `coordinates @ [1, t]` on the support's basis. The support's `coef`, and every
    column's `correlation` with the residual, are linear in the same way.
    """

    start: float
    end: float
    support: Support
    coordinates: Floats
    coef: Floats
    correlation: Floats

    def cut(self, level: Floats, slope: Floats, size: float) -> tuple[Floats, Floats]:
        """Cut where some |level + t * slope| is `size`: each part's end, and a point in it."""
        with np.errstate(divide="ignore", invalid="ignore"):
            cuts = ((np.array([[size], [-size]]) - level) / slope).ravel()
        inner = (self.start * (1 + 1e-10) < cuts) & (cuts < min(self.end * (1 - 1e-10), 1e11))
        ends = np.append(np.unique(cuts[inner]), self.end)
        starts = np.append(self.start, ends[:-1])
        return ends, (starts + np.minimum(ends, 2 * starts + 1)) / 2


@dataclass(frozen=True, eq=False)
class SolvedLasso:
    """The minimum of |y - X b|^2 / 2 + sum(penalties * |b|), by its active set and signs.

    With `positive`, no penalized coefficient may be negative.
    """

    X: Matrix
    y: Floats
    penalties: Floats
    active: Ints
    signs: Floats
    positive: bool = False

    def follow(self, direction: Floats) -> Iterator[Piece]:
        """The pieces for the response y + t * direction, from t = 0 to infinity.

        Within a piece everything is linear in t, so the next change has a closed form. Each piece
        is worked out afresh from the factorization, and errors do not add up.
        """
        X, penalties = self.X, self.penalties
        support, line = Support(X, self.active, self.signs), np.column_stack([self.y, direction])
        lengths = column_lengths(X)
        rest = AT_REST * np.linalg.norm(direction)
        start = 0.0
        for _ in range(1000 + 500 * min(X.shape)):
            columns, coordinates = support.columns, support.basis.T @ line
            fit = coordinates.copy()
            fit[:, 0] -= support.solve(penalties[columns] * support.signs, transposed=True)
            lines = support.solve(fit), X.T @ (line - support.basis @ fit)
            (coef, slope), (correlation, drift) = lines[0].T * support.signs, lines[1].T

            room, speed = penalties - np.sign(drift) * correlation, score_size(drift, self.positive)
            moving = speed > rest * lengths
            room[columns], speed[columns] = coef, -slope
            moving[columns] = (-slope * lengths[columns] > rest) & (penalties[columns] > 0)
            times = np.divide(room, speed, out=np.full(len(room), np.inf), where=moving)
            # In a tie the first column goes first, a rule under which pivoting cannot cycle.
            changing = int(np.maximum(times, start, out=times).argmin())
            end = float(times[changing])
            if end > start:
                yield Piece(start, end, support, coordinates, *lines)
            if end == np.inf:
                return
            start = end
            if changing in columns:
                support.drop(int((columns == changing).argmax()))
            else:
                support.append(changing, np.sign(drift[changing]))
        raise InputError(
            "The lasso could not be followed along a line: the columns of X are too close to "
            'collinear. Drop near-duplicate columns, or use given="signs".'
        )


def where_solution(
    lasso: SolvedLasso,
    direction: Floats,
    event: Callable[[Piece], bool | Iterable[tuple[float, bool]]],
) -> Stretches:
    """Any event of the lasso's solution. It answers for a whole piece, or stretch by stretch."""
    for piece in lasso.follow(direction):
        answer = event(piece)
        yield from answer if isinstance(answer, Iterable) else [(piece.end, bool(answer))]


def penalty_pieces(X: Matrix, y: Floats, positive: bool = False) -> Iterator[Piece]:
    """The path of a plain lasso, on which distance t stands for the total penalty 1 / t.

    Lowering the penalty is the same as stretching y, so the path is a ray from y = 0.
    """
    none = np.zeros(0)
    return SolvedLasso(X, 0 * y, np.ones(X.shape[1]), none.astype(int), none, positive).follow(y)


class PenaltyPath:
    """The exact solutions of a plain lasso, worked out only as far as they are asked for."""

    def __init__(self, X: Matrix, y: Floats, positive: bool = False) -> None:
        self._shape, self._pieces = X.shape, penalty_pieces(X, y, positive)
        self._piece = next(self._pieces)

    def at(self, lams: Floats) -> Floats:
        """One column of coefficients for each of `lams`, which must decrease from call to call."""
        n, p = self._shape
        path = np.zeros((p, len(lams)))
        for k, penalty in enumerate(n * lams):
            while self._piece.end * penalty < 1:
                self._piece = next(self._pieces)
            path[self._piece.support.columns, k] = self._piece.coef @ [penalty, 1]
        return path
