"""Selectors whose outcomes are polyhedra in y. Each works on the design's scaled columns."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi.core.polyhedra import Inequalities, Procedure, piece_by_piece
from bayes_posi.core.rays import Stretches
from bayes_posi.design.collinear import COLLINEAR
from bayes_posi.events.forward_rays import where_forward_selects
from bayes_posi.solvers.active_set import polish


class Step(NamedTuple):
    """A column enters because `winner @ y` beats each of `rivals @ y`; `facing @ y` is positive."""

    column: int
    sign: float
    winner: Floats
    rivals: Floats
    facing: Floats

    @property
    def normals(self) -> Floats:
        gaps = self.rivals - self.winner
        distinct = linalg.norm(gaps, axis=1) > COLLINEAR * linalg.norm(self.winner)
        return np.vstack([gaps[distinct], -self.winner, -self.facing])


@dataclass(frozen=True, eq=False)
class Forward(Procedure):
    """Forward stepwise, or with `least_angle` LAR (Tibshirani et al., 2016, sections 4 and 5)."""

    X: Floats
    count: int
    least_angle: bool

    def steps(self, y: Floats, count: int) -> Iterator[Step]:
        """Up to `count` steps; fewer if the columns run out."""
        residuals, floor = self.X.T.copy(), COLLINEAR * linalg.norm(self.X, axis=0)
        leans = np.zeros(len(residuals))  # each column's product with the equiangular direction
        for k in range(count):
            lengths = np.sqrt(np.einsum("ij,ij->i", residuals, residuals))
            alive = np.flatnonzero(lengths > floor)
            if not len(alive):
                return
            rows = residuals[alive]
            signs = np.where(rows @ y < 0, -1.0, 1.0)
            divisors = signs - leans[alive] if self.least_angle else signs * lengths[alive]
            scores = rows / divisors[:, None]
            best = int((scores @ y).argmax())
            if self.least_angle and k:
                rivals, facing = scores, signs[:, None] * rows
            else:
                rivals, facing = np.vstack([scores, -scores]), rows[:0]
            yield Step(alive[best], signs[best], scores[best], rivals, facing)
            unit = rows[best] / lengths[alive[best]]
            shares = residuals @ unit
            leans += shares * (signs[best] - leans[alive[best]]) / lengths[alive[best]]
            residuals -= shares[:, None] * unit

    def selected(self, y: Floats) -> Ints:
        return np.array([step.column for step in self.steps(y, self.count)], dtype=int)

    def inequalities(self, y: Floats) -> Inequalities:
        normals = np.vstack([step.normals for step in self.steps(y, self.count)])
        return normals, np.zeros(len(normals))

    def along(self, y: Floats, direction: Floats, wanted: set[int]) -> Stretches:
        mask = np.isin(np.arange(self.X.shape[1]), list(wanted))
        return where_forward_selects(self.X, mask, self.least_angle, y, direction)


@dataclass(frozen=True, eq=False)
class Screening(Procedure):
    X: Floats
    count: int

    def selected(self, y: Floats) -> Ints:
        return np.argsort(-np.abs(y @ self.X), kind="stable")[: self.count]

    def inequalities(self, y: Floats) -> Inequalities:
        kept = self.selected(y)
        winners = (self.X[:, kept] * np.sign(y @ self.X[:, kept])).T
        rest = np.delete(self.X, kept, 1).T
        rivals = np.vstack([rest, -rest, np.zeros(len(y))])
        normals = (rivals[None] - winners[:, None]).reshape(-1, len(y))
        return normals, np.zeros(len(normals))

    def along(self, y: Floats, direction: Floats, wanted: set[int]) -> Stretches:
        slopes = direction @ self.X

        def piece(products: Floats) -> tuple[Ints, Floats, Floats]:
            kept = np.argsort(-np.abs(products), kind="stable")[: self.count]
            line = np.array([products, slopes])
            winners, rest = line[:, kept] * np.sign(products[kept]), np.delete(line, kept, 1)
            rivals = np.hstack([rest, -rest, np.zeros((2, 1))])
            slack, growth = (winners[:, :, None] - rivals[:, None]).reshape(2, -1)
            return kept, slack, -growth

        return piece_by_piece(piece, y @ self.X, slopes, wanted)


@dataclass(frozen=True, eq=False)
class ElasticNet(Procedure):
    """The minimum of |y - X b|^2 / 2 + penalty |b|_1 + ridge |b|^2 / 2."""

    X: Floats
    penalty: float
    ridge: float

    def solve(self, y: Floats, start: Floats | None = None) -> Floats:
        """Solve it as a lasso with added rows, on a working set so that those stay few."""
        coef = np.zeros(self.X.shape[1]) if start is None else start.copy()
        working = coef != 0
        while True:
            if working.any():
                added = np.sqrt(self.ridge) * np.eye(working.sum())
                columns, padded = np.vstack([self.X[:, working], added]), np.r_[y, 0 * added[0]]
                coef[working] = polish(columns, padded, self.penalty / len(padded), coef[working])
            excess = np.where(working, 0.0, np.abs((y - self.X @ coef) @ self.X) - self.penalty)
            if excess.max() <= 0:
                return coef
            worst = np.argsort(excess)[-max(20, working.sum()) :]
            working[worst[excess[worst] > 0]] = True

    def selected(self, y: Floats) -> Ints:
        return np.flatnonzero(self.solve(y))

    def inequalities(self, y: Floats) -> Inequalities:
        coef = self.solve(y)
        active = coef != 0
        inside, outside, signs = self.X[:, active], self.X[:, ~active].T, np.sign(coef[active])
        inverse = np.linalg.inv(inside.T @ inside + self.ridge * np.eye(len(signs)))
        to_coef, shrinkage = inverse @ inside.T, self.penalty * inverse @ signs
        rest, offset = outside - outside @ inside @ to_coef, outside @ inside @ shrinkage
        normals = np.vstack([-signs[:, None] * to_coef, rest, -rest])
        return normals, np.r_[-signs * shrinkage, self.penalty - offset, self.penalty + offset]

    def along(self, y: Floats, direction: Floats, wanted: set[int]) -> Stretches:
        coef = np.zeros(self.X.shape[1])

        def piece(point: Floats) -> tuple[Ints, Floats, Floats]:
            coef[:] = self.solve(point, coef)  # the last piece's solution is one step from it
            active = np.flatnonzero(coef)
            inside, signs = self.X[:, active], np.sign(coef[active])
            gram = inside.T @ inside + self.ridge * np.eye(len(active))
            speed = np.linalg.solve(gram, direction @ inside)
            residuals = np.array([point - inside @ coef[active], direction - inside @ speed])
            scores, growth = (residuals @ self.X)[:, coef == 0]
            slack = np.r_[signs * coef[active], self.penalty - scores, self.penalty + scores]
            return active, slack, np.r_[-signs * speed, growth, -growth]

        return piece_by_piece(piece, y, direction, wanted)
