"""Cross-validation for any model, and the rules that choose the penalty of a linear one."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property
from operator import methodcaller
from typing import Any, NamedTuple, Protocol

import numpy as np
from sklearn.model_selection import KFold

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi._support.progress import progress_bar
from bayes_posi._support.threads import threaded_map, usable_cores
from bayes_posi.core.exhibits import Curve
from bayes_posi.design.clusters import Clusters
from bayes_posi.design.compression import compressed
from bayes_posi.design.limits import is_large
from bayes_posi.design.matrix import (
    Matrix,
    is_sparse,
    minus_product,
    take_rows,
    without_copies,
)
from bayes_posi.solvers.homotopy import PenaltyPath
from bayes_posi.solvers.plain_lasso import PlainLasso
from bayes_posi.solvers.working_sets import RoughPath, score_size

SQUARED_ERROR = "mean squared error"
FOLDS = 10
AT_ONCE = 50  # draws of noise that one product with X serves

_GRID_POINTS = 100
_STRETCH = 10
_DENSE = 100
_CROWDED, _CROWDED_STRETCH = 400, 4
_MOST_THREADS = 4  # each has a working set of its own
_SPARSE_ROWS_FOR_THREADS = 10_000  # with fewer, the steps are so short that threads only queue
_EXACT_UP_TO = 300_000  # entries of X; the exact path does not slow down on correlated columns
_MOST_COMPRESSED = 1000  # columns; each fold keeps a square of that size
_NOISE_DRAWS = 1000


class Fold(Protocol):
    """A model's path on some training rows. `coef` is its latest fit."""

    @property
    def coef(self) -> Floats: ...

    def errors(self, lams: Floats) -> Floats:
        """The mean held-out loss at each of the next `lams`, as far as there is a fit."""


class CrossValidated(NamedTuple):
    """The held-out `errors` of each fold (rows) along the first part of `grid` (columns)."""

    errors: Floats
    grid: Floats

    @property
    def margin(self) -> float:
        """The standard error of the least mean error."""
        best = self.errors.mean(axis=0).argmin()
        return float(self.errors[:, best].std(ddof=1) / np.sqrt(len(self.errors)))

    @property
    def cvmin(self) -> float:
        return float(self.grid[self.errors.mean(axis=0).argmin()])

    @property
    def cv1se(self) -> float:
        """The largest penalty whose error is within a standard error of the least."""
        mean = self.errors.mean(axis=0)
        return float(self.grid[(mean <= mean.min() + self.margin).argmax()])

    def curve(self, measure: str = SQUARED_ERROR) -> Curve:
        return Curve.of(self.errors, self.grid, measure)


def penalty_grid(largest: float, n: int, p: int) -> Floats:
    """glmnet's grid of falling penalties."""
    return largest * np.geomspace(1, 1e-4 if n > p else 1e-2, _GRID_POINTS)


def follow_folds(
    folds: Sequence[Fold],
    grid: Floats,
    room: float,
    progress: bool,
    flat: float = 0.0,
    threads: int = 1,
) -> CrossValidated:
    """The folds' errors along `grid`, until they have clearly turned up.

    The far end of the path costs the most and is rarely chosen. But a sparse fit can get worse
    before it gets better, when features only help together, so the fits must be dense first.
    Crowded fits cost the most and have a smooth error, so they go a few penalties at a time.

    Args:
        room: How many coefficients the data can support.
        flat: It also stops once the error moves by less than this many standard errors.
    """
    found = CrossValidated(np.empty((len(folds), 0)), grid)
    with ExitStack() as stack:
        bar = stack.enter_context(
            progress_bar("Cross-validating", len(grid) * len(folds), progress)
        )
        each: Any = stack.enter_context(threaded_map(threads)) if threads > 1 else map
        size = 0.0
        while (first := found.errors.shape[1]) < len(grid):
            lams = grid[first : first + (_STRETCH if size < _CROWDED else _CROWDED_STRETCH)]
            stretch = []
            for errors in each(methodcaller("errors", lams), folds):
                stretch.append(errors)
                bar.update(len(lams))
            reached = min(map(len, stretch))
            found = CrossValidated(np.hstack([found.errors, [e[:reached] for e in stretch]]), grid)
            if reached < len(lams):
                break
            mean = found.errors.mean(axis=0)
            last, margin = mean[-_STRETCH:], found.margin
            size = float(np.mean([np.count_nonzero(fold.coef) for fold in folds]))
            risen = last.min() > mean.min() + margin
            if size >= _CROWDED:  # rare features touch so few held-out rows that it may never rise
                risen = last[-1] > mean.min() + margin or len(mean) - mean.argmin() > 2 * _STRETCH
            if size >= min(room / 3, _DENSE) and (risen or np.ptp(last) < flat * margin):
                break
    return found


def cross_validate(problem: PlainLasso, rng: np.random.Generator, progress: bool) -> CrossValidated:
    """Ten-fold cross-validation of a plain lasso."""
    n, p = problem.matrix.shape
    if problem.dimension < 2:
        raise InputError(f"{n} rows are too few to cross-validate. Pass numbers for lam and sigma.")
    if problem.largest_lam == 0:
        raise InputError(
            "No penalized feature is correlated with y, so cross-validation has nothing to "
            "choose between. Pass numbers for lam and sigma."
        )
    folds = [LassoFold(problem, *rows) for rows in split_rows(n, FOLDS, rng, problem.clusters)]
    pays = n >= _SPARSE_ROWS_FOR_THREADS if is_sparse(problem.matrix) else is_large(n, p)
    threads = min(usable_cores(), _MOST_THREADS) if pays else 1
    n -= problem.absorbed
    grid = penalty_grid(problem.largest_lam, n, p)
    return follow_folds(folds, grid, min(n, p), progress, threads=threads)


def split_rows(
    n: int, folds: int, rng: np.random.Generator, clusters: Clusters | None = None
) -> list[tuple[Ints, Ints]]:
    """Training and test rows. A cluster is never split, since it would predict itself."""
    units, count = (clusters.codes, clusters.count) if clusters else (np.arange(n), n)
    splitter = KFold(min(folds, count), shuffle=True, random_state=int(rng.integers(2**32)))
    held = (np.isin(units, test) for _, test in splitter.split(np.arange(count)))
    return [(np.flatnonzero(~rows), np.flatnonzero(rows)) for rows in held]


class LassoFold:
    """The intercept and the unpenalized covariates are fitted again, on the training rows alone."""

    def __init__(self, problem: PlainLasso, train: Ints, test: Ints) -> None:
        self._problem, self._train, self._test = problem, train, test
        self._X, fit = without_copies(problem.matrix), np.zeros(problem.nuisance.T.shape)
        fit[:, train] = np.linalg.pinv(problem.nuisance[train], rtol=1e-10)
        self._X_on_nuisance, self._y_on_nuisance = fit @ self._X, fit @ problem.y
        self.coef: Floats = np.zeros(self._X.shape[1])

    def errors(self, lams: Floats) -> Floats:
        path = self._path.at(lams)
        self.coef, (X, y) = path[:, -1].copy(), self._rows(self._test)
        return ((y[:, None] - X @ path) ** 2).mean(axis=0)

    @cached_property
    def _path(self) -> PenaltyPath | RoughPath:
        X, y = self._rows(self._train)
        n, p = X.shape
        exact = min(n, 2 * p) * p <= _EXACT_UP_TO
        if n > 2 * p and (exact or (p <= _MOST_COMPRESSED and not is_sparse(X))):
            # p + 1 rows with the same mean cross products have the same lasso.
            X, y = (values * np.sqrt((p + 1) / n) for values in compressed(X, y))
        return (PenaltyPath if exact else RoughPath)(X, y, self._problem.positive)

    def _rows(self, rows: Ints) -> tuple[Matrix, Floats]:
        nuisance = self._problem.nuisance[rows]
        X = minus_product(take_rows(self._X, rows), nuisance, self._X_on_nuisance)
        return X, self._problem.y[rows] - nuisance @ self._y_on_nuisance


def theory_lam(problem: PlainLasso, sigma: float, rng: np.random.Generator) -> float:
    """The rule of Negahban et al. (2012), 2 E max|X'e| / n for noise e, by simulation."""
    return float(2 * sigma * _noise_correlations(problem, rng)[0].mean() / len(problem.y))


def scale_free_lam(problem: PlainLasso, rng: np.random.Generator) -> float:
    """E max|X'e| / |e|, by simulation."""
    return float(np.divide(*_noise_correlations(problem, rng)).mean())


def _noise_correlations(problem: PlainLasso, rng: np.random.Generator) -> Floats:
    """max|X'e| and |e| for draws of unit noise e, less its part along the unpenalized terms."""
    found = []
    for _ in range(_NOISE_DRAWS // AT_ONCE):
        noise = rng.standard_normal((AT_ONCE, len(problem.y)))
        noise -= noise @ problem.nuisance @ problem.nuisance.T
        largest = score_size(noise @ problem.matrix, problem.positive).max(axis=1, initial=0.0)
        if not largest.any():
            raise InputError(
                "No penalized feature varies, so no rule can choose lam. Give a number."
            )
        found.append([largest, np.linalg.norm(noise, axis=1)])
    return np.hstack(found)
