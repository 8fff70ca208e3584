"""Many lassos on one X, with their paths followed side by side so that each step is one product."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_posi._support.arrays import Batch, Bools, Floats, Ints
from bayes_posi._support.threads import one_blas_thread, usable_cores
from bayes_posi.design.matrix import ImplicitMatrix, Matrix
from bayes_posi.solvers.active_set import polish
from bayes_posi.solvers.working_sets import on_working_sets, widened

_BLOCK_ENTRIES = 2**14  # of the responses; each also needs a copy of its active columns
_SPARE_SLOTS = 8
_TIE = 1e-9  # it keeps a copy of an active column from a knot of 0 / 0
_SMALLEST_SHARE = 1e-6  # of the first knot: a scale-free penalty stops here if the fit is exact
_KKT_TOLERANCE = 1e-7


class Solutions(NamedTuple):
    """For the problems numbered `rows`. `penalty` is against half the sum of squares."""

    rows: Ints
    coef: Floats
    residual: Floats
    penalty: Floats

    def fits_exactly(self, ratio: float) -> Bools:
        """Where a scaled lasso's penalty reached its floor before it met the residual's length."""
        return np.asarray(self.penalty > (1 + 1e-6) * ratio * np.linalg.norm(self.residual, axis=1))


@dataclass
class _Paths(Batch):
    """Unused slots of the active set hold the last column of X, which is blank."""

    rows: Ints
    barred: Ints
    floor: Floats
    penalty: Floats
    residual: Floats
    columns: Ints
    signs: Floats
    coef: Floats
    inverse: Floats  # of the active columns' Gram matrix

    def widen(self, blank: int) -> None:
        spare = [(0, 0), (0, _SPARE_SLOTS)]
        self.columns = np.pad(self.columns, spare, constant_values=blank)
        self.signs, self.coef = np.pad(self.signs, spare), np.pad(self.coef, spare)
        self.inverse = np.pad(self.inverse, [*spare, spare[1]])


def solve_many(
    X: Floats, responses: Floats, penalties: Floats, ratio: float = 0.0, barred: Ints | None = None
) -> Iterator[Solutions]:
    """For each row of `responses`, minimize |y - X b|^2 / 2 + penalty |b|_1, a block at a time.

    Args:
        ratio: If positive, the penalty is this times the residual's length: the scaled lasso.
        barred: For each response, a column that it may not use.
    """
    features = np.zeros((X.shape[1] + 1, len(X)))
    features[:-1] = X.T
    barred = np.full(len(responses), X.shape[1]) if barred is None else barred
    size = int(np.clip(_BLOCK_ENTRIES // len(X), 16, 128))

    def solve(rows: Ints) -> Solutions:
        found = _follow(features, responses[rows], penalties[rows], ratio, barred[rows])
        return Solutions(rows, *_verified(features, responses[rows], barred[rows], *found))

    blocks = np.array_split(np.arange(len(responses)), -(-len(responses) // size))
    with one_blas_thread(), ThreadPoolExecutor(usable_cores()) as pool:
        yield from pool.map(solve, blocks)


def scaled_lasso(X: Matrix, y: Floats, ratio: float) -> Floats:
    """The coefficients at the penalty that is `ratio` times the residual's length."""

    def solve(columns: Floats, response: Floats, start: Floats) -> tuple[Floats, float]:
        (fit,) = solve_many(columns, response[None], np.zeros(1), ratio)
        return fit.coef[0], float(fit.penalty[0])

    none = np.zeros(X.shape[1])
    if not isinstance(X, ImplicitMatrix):
        return solve(X, y, none)[0]
    scores = np.abs(y @ X)
    first = widened(scores == scores.max(), scores / max(ratio * np.linalg.norm(y), 1e-300))
    return on_working_sets(X, y, first, solve, none)[0]


def _follow(
    features: Floats, responses: Floats, floor: Floats, ratio: float, barred: Ints
) -> tuple[Floats, Floats]:
    count, blank = len(responses), len(features) - 1
    rows, correlation = np.arange(count), responses @ features.T
    correlation[rows, barred] = 0.0
    largest = np.abs(correlation).max(axis=1)
    floor = np.maximum(floor, _SMALLEST_SHARE * largest * (ratio > 0))
    none = np.zeros((count, 0))
    paths = _Paths(
        *(rows, barred, floor, np.maximum(largest, floor), responses.copy()),
        *(none.astype(int), none, none, np.zeros((count, 0, 0))),
    )
    coef, penalty = np.zeros((count, blank + 1)), floor.copy()
    for _ in range(100 + 20 * min(features.shape)):
        if (paths.columns != blank).all(axis=1).any():
            paths.widen(blank)
        done = _step(paths, features, ratio)
        if done.any():
            coef[paths.rows[done, None], paths.columns[done]] = paths.coef[done]
            penalty[paths.rows[done]] = paths.penalty[done]
            paths.keep(~done)
        if done.all():
            break
    return coef[:, :-1], penalty


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def _step(paths: _Paths, features: Floats, ratio: float) -> Bools:
    """Lower each penalty to its next knot, or to its goal. Returns which reached the goal."""
    rows, blank, penalty = np.arange(len(paths.rows)), len(features) - 1, paths.penalty
    active = features[paths.columns]
    rates = (paths.inverse @ paths.signs[..., None])[..., 0]
    direction = (rates[:, None] @ active)[:, 0]
    # Each correlation is settled + penalty * drift, where settled is with least squares' residual.
    least = paths.residual - penalty[:, None] * direction
    settled, drift = np.split(np.vstack([least, direction]) @ features.T, 2)
    knots = np.copysign(1 + _TIE, settled)
    knots -= drift
    np.divide(settled, knots, out=knots)
    knots[rows[:, None], paths.columns] = knots[rows, paths.barred] = 0.0
    entering = knots.argmax(axis=1)
    score, slope = settled[rows, entering], drift[rows, entering]
    knot = np.where(knots[rows, entering] > 0, np.abs(score) / (1 - np.sign(score) * slope), 0.0)
    to_entry = np.where(knot > 0, np.maximum(penalty - knot, 0.0), np.inf)
    to_zero = np.where(rates * paths.signs < 0, np.abs(paths.coef / rates), np.inf)
    leaving = to_zero.argmin(axis=1)

    goal = paths.floor
    if ratio:
        # The squared residual is that of least squares, plus penalty^2 |direction|^2.
        room = 1 - ratio**2 * np.sum(direction**2, axis=1)
        root = ratio * np.linalg.norm(least, axis=1) / np.sqrt(room)
        goal = np.maximum(goal, np.where(room > 0, root, 0.0))
    steps = np.array([penalty - goal, to_zero[rows, leaving], to_entry])
    event, step = steps.argmin(axis=0), steps.min(axis=0)[:, None]
    paths.penalty = penalty - step[:, 0]
    paths.coef = paths.coef + step * rates
    paths.residual -= step * direction

    dropping, adding = event == 1, event == 2
    new = features[np.where(adding, entering, blank)]
    overlaps = (active @ new[..., None])[..., 0]
    overlaps[dropping, leaving[dropping]] = 1.0
    vector = (paths.inverse @ overlaps[..., None])[..., 0]
    pivot = np.sum(new**2, axis=1) - np.sum(vector * overlaps, axis=1)
    free, gone = (paths.columns[adding] == blank).argmax(axis=1), leaving[dropping]
    vector[adding, free] = -1.0
    paths.inverse += np.where(event > 0, vector.T / pivot, 0.0).T[..., None] * vector[:, None]
    paths.columns[adding, free] = entering[adding]
    paths.signs[adding, free] = np.sign(score[adding])
    paths.columns[dropping, gone] = blank
    paths.signs[dropping, gone] = paths.coef[dropping, gone] = 0.0
    paths.inverse[dropping, gone] = paths.inverse[dropping, :, gone] = 0.0
    return np.asarray(event == 0)


def _verified(
    features: Floats, responses: Floats, barred: Ints, coef: Floats, penalty: Floats
) -> tuple[Floats, Floats, Floats]:
    """Updated inverses gather rounding, so a solution that misses its KKT conditions is mended."""
    X = features[:-1].T
    coef[~np.isfinite(coef).all(axis=1)] = 0.0
    correlation = (responses - coef @ X.T) @ features.T
    correlation[np.arange(len(coef)), barred] = 0.0
    limit, correlation = penalty[:, None], correlation[:, :-1]
    miss = np.where(
        coef == 0, np.abs(correlation) - limit, np.abs(correlation - limit * np.sign(coef))
    )
    for k in np.flatnonzero(miss.max(axis=1) > _KKT_TOLERANCE * penalty):
        allowed = np.arange(X.shape[1]) != barred[k]
        coef[k, allowed] = polish(
            X[:, allowed], responses[k], penalty[k] / len(X), coef[k, allowed]
        )
    return coef, responses - coef @ X.T, penalty
