"""The event that cross-validation picks the same penalty from a fixed grid.

Along a line in y, each fold's lasso at each penalty is piecewise linear, so its held-out error is
piecewise quadratic. The choice can then change only at a root of some polynomial. An array of
polynomials has their coefficients along its first axis, from the constant up.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi.core.event import Event
from bayes_posi.core.polyhedra import FARTHEST, NUDGE
from bayes_posi.core.rays import Stretches
from bayes_posi.solvers.homotopy import PenaltyPath, Piece, SolvedLasso
from bayes_posi.solvers.plain_lasso import PlainLasso
from bayes_posi.tuning.penalty import CrossValidated

_FIRST_STRIDE = 3.0  # in units of sigma; the part of a ray that is worked out then doubles
_ROUNDING = 1e-13
_HANDICAP = 1e-7  # the last column's penalty in a fold exceeds the first's by this share


class SamePenalty(Event):
    """That `rule` picks `lam` from the falling `grid`, as it does on the `problem`'s own y."""

    _rests_on_search = False

    def __init__(
        self, problem: PlainLasso, splits: list[tuple[Ints, Ints]], grid: Floats, rule: str
    ) -> None:
        # Sparse columns can be collinear on a fold's training rows and not on its test rows. Uneven
        # penalties make the fit unique there, so that rounding does not decide the held-out error.
        steps = np.cumsum(np.random.default_rng(0).uniform(1, 2, problem.X.shape[1]))
        self._problem = replace(problem, matrix=problem.X / (1 + _HANDICAP * steps / steps[-1]))
        self._splits, self._grid, self._rule = splits, grid, rule
        self.observed = self._cross_validate(problem.y)
        self.lam: float = getattr(self.observed, rule)

    def contains(self, y: Floats) -> bool:
        y = self._residual(np.asarray(y, dtype=float))
        found = self.observed if _same(y, self._problem.y) else self._cross_validate(y)
        return bool(getattr(found, self._rule) == self.lam)

    def _search(self, y: Floats, direction: Floats, start: float, end: float) -> Stretches:
        """Exact. It stands for the search, which an intersection runs only where the rest holds."""
        line = self._residual(np.column_stack([y + start * direction, direction]))
        paths = [path for fold in self._folds for path in fold.along(line)]
        near, length, holds = 0.0, min(end - start, FARTHEST), np.ones(1, dtype=bool)
        while near < length:
            far = min(max(_FIRST_STRIDE, 2 * near), length)
            knots = np.unique([near, *(knot for path in paths for knot in path.knots(near, far))])
            errors = np.stack([path.after(knots) for path in paths], axis=-1)
            errors = errors.reshape(3, len(knots), len(self._folds), -1)
            ends, holds = self._where_chosen(knots, far, errors)
            last = np.append(holds[1:] != holds[:-1], far < length)
            yield from zip((start + ends[last]).tolist(), holds[last].tolist(), strict=True)
            near = far
        yield end, bool(holds[-1])

    def _where_chosen(self, knots: Floats, far: float, errors: Floats) -> tuple[Floats, Bools]:
        """Cut until the choice is constant on each part: the parts' ends, and whether it is `lam`.

        `errors` are quadratics in the distance, over (knot at which they start, fold, penalty).
        """
        cuts, chosen = np.append(knots, far), int(np.argmax(self._grid == self.lam))
        while True:
            middle, half = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / 2
            # From here on, the variable runs from -1 to 1 over each part.
            t, h = middle[:, None, None], half[:, None, None]
            c, b, a = errors[:, np.searchsorted(knots, cuts[:-1], "right") - 1]
            local = np.array([c + t * (b + t * a), h * (b + 2 * t * a), h * h * a])
            mean = local.mean(axis=2)
            best, parts = mean[0].argmin(axis=1), np.arange(len(middle))
            gaps = mean - mean[:, parts, best, None]
            gaps *= np.abs(gaps).max(axis=0) > _ROUNDING * mean[0]
            holds, roots = best == chosen, [_roots(gaps)]
            if self._rule == "cv1se":
                deviations = local.swapaxes(2, 3)[:, parts, best] - mean[:, parts, best, None]
                variance = _squared(deviations).mean(axis=2) / (len(self._folds) - 1)
                excess = _squared(gaps[..., : chosen + 1]) - variance[..., None]
                holds = (excess[0, :, -1] <= 0) & (excess[0, :, :-1] > 0).all(axis=1)
                roots.append(_roots(excess))
            part, root = map(np.concatenate, zip(*roots, strict=True))
            new = (1 - np.abs(root)) * half[part] > NUDGE * (1 + middle[part])
            if not new.any():
                return cuts[1:], holds
            cuts = np.union1d(cuts, (middle[part] + half[part] * root)[new])

    def _cross_validate(self, y: Floats) -> CrossValidated:
        """One fold at a time, since each holds a copy of X."""
        problem, grid = replace(self._problem, y=y), self._grid
        errors = [_Fold(problem, *rows, grid).errors for rows in self._splits]
        return CrossValidated(np.array(errors), grid)

    def _residual(self, values: Floats) -> Floats:
        return values - self._problem.nuisance @ (self._problem.nuisance.T @ values)

    @cached_property
    def _folds(self) -> list["_Fold"]:
        return [_Fold(self._problem, *rows, self._grid) for rows in self._splits]


class _HeldOutError:
    """That of one lasso along a ray, worked out only as far as it is asked for."""

    def __init__(self, pieces: Iterator[Piece], X: Floats, line: Floats) -> None:
        self._pieces, self._X, self._line = pieces, X, line
        self._starts: list[float] = [0.0]
        self._quadratics: list[tuple[float, float, float]] = []

    def knots(self, near: float, far: float) -> list[float]:
        while self._starts[-1] < far:
            piece = next(self._pieces)
            residual = self._line - self._X[:, piece.support.columns] @ piece.coef
            (constant, cross), (_, square) = (residual.T @ residual / len(residual)).tolist()
            self._quadratics.append((constant, 2 * cross, square))
            self._starts.append(piece.end)
        return [knot for knot in self._starts if near < knot < far]

    def after(self, points: Floats) -> Floats:
        return np.array(self._quadratics)[np.searchsorted(self._starts, points, "right") - 1].T


class _Fold:
    """Exact fits on the training rows, to which the unpenalized terms too are fitted again."""

    def __init__(self, problem: PlainLasso, train: Ints, test: Ints, grid: Floats) -> None:
        self._nuisance, self._train, self._test = problem.nuisance, train, test
        self._fit = np.linalg.pinv(problem.nuisance[train], rtol=1e-10)
        (X, self._held_out), (y, new) = self._split(problem.X), self._split(problem.y)
        tall = len(X) > X.shape[1]  # then its triangular factor has the same lassos, and fewer rows
        factors: tuple[Floats, Floats] = np.linalg.qr(X) if tall else (np.eye(len(X)), X)
        self._basis, self._X = factors
        self._penalties, self._y = len(train) * grid, y @ self._basis
        self._observed = self._solve(self._y)
        self.errors = ((new - self._observed @ self._held_out.T) ** 2).mean(axis=1)

    def along(self, line: Floats) -> Iterator[_HeldOutError]:
        """One for each penalty, for the response `line @ [1, t]`."""
        train, test = self._split(line)
        y, direction = train.T @ self._basis
        path = self._observed if _same(y, self._y) else self._solve(y)
        for penalty, coef in zip(self._penalties, path, strict=True):
            active, penalties = np.flatnonzero(coef), np.full(len(coef), penalty)
            lasso = SolvedLasso(self._X, y, penalties, active, np.sign(coef[active]))
            yield _HeldOutError(lasso.follow(direction), self._held_out, test)

    def _solve(self, y: Floats) -> Floats:
        return PenaltyPath(self._X, y).at(self._penalties / len(y)).T

    def _split(self, values: Floats) -> tuple[Floats, Floats]:
        values = values - self._nuisance @ (self._fit @ values[self._train])
        return values[self._train], values[self._test]


def _same(first: Floats, second: Floats) -> bool:
    return bool(np.linalg.norm(first - second) <= _ROUNDING * np.linalg.norm(second))


def _squared(quadratics: Floats) -> Floats:
    c, b, a = quadratics
    return np.array([c * c, 2 * b * c, b * b + 2 * a * c, 2 * a * b, a * a])


def _roots(polynomials: Floats) -> tuple[Ints, Floats]:
    """The real roots in (-1, 1) of polynomials over (row, column), each with its row."""
    sizes, degree = np.abs(polynomials), len(polynomials) - 1
    rows, columns = np.nonzero((sizes[0] > 0) & (sizes[0] < sizes[1:].sum(axis=0)))
    # The leading coefficient may vanish, so the companion matrix is that of the reciprocal roots.
    companions = np.tile(np.eye(degree, k=-1), (len(rows), 1, 1))
    companions[:, 0] = -(polynomials[1:, rows, columns] / polynomials[0, rows, columns]).T
    reciprocals = np.linalg.eigvals(companions)
    inside = (reciprocals.imag == 0) & (np.abs(reciprocals) > 1)
    return rows[inside.nonzero()[0]], 1 / reciprocals.real[inside]
