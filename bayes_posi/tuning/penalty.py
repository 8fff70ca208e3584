"""Cross-validation for any model, and the rules that choose the penalty of a linear one."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from sklearn.model_selection import KFold

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi._support.progress import progress_bar
from bayes_posi.core.exhibits import Curve
from bayes_posi.design.clusters import Clusters
from bayes_posi.solvers.active_set import rough_path, score_size
from bayes_posi.solvers.homotopy import PenaltyPath
from bayes_posi.solvers.plain_lasso import PlainLasso

SQUARED_ERROR = "mean squared error"
FOLDS = 10

_GRID_POINTS = 100
_STRETCH = 10
_DENSE = 100
_EXACT_UP_TO = 300_000  # entries of X; the exact path does not slow down on correlated columns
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
    folds: Sequence[Fold], grid: Floats, room: float, progress: bool, flat: float = 0.0
) -> CrossValidated:
    """The folds' errors along `grid`, until they have clearly turned up.

    The far end of the path costs the most and is rarely chosen. But a sparse fit can get worse
    before it gets better, when features only help together, so the fits must be dense first.

    Args:
        room: How many coefficients the data can support.
        flat: It also stops once the error moves by less than this many standard errors.
    """
    found = CrossValidated(np.empty((len(folds), 0)), grid)
    with progress_bar("Cross-validating", len(grid) * len(folds), progress) as bar:
        for first in range(0, len(grid), _STRETCH):
            stretch = []
            for fold in folds:
                stretch.append(fold.errors(grid[first : first + _STRETCH]))
                bar.update(_STRETCH)
            reached = min(map(len, stretch))
            found = CrossValidated(np.hstack([found.errors, [e[:reached] for e in stretch]]), grid)
            if reached < _STRETCH:
                break
            mean = found.errors.mean(axis=0)
            last, margin = mean[-_STRETCH:], found.margin
            dense = np.mean([np.count_nonzero(f.coef) for f in folds]) >= min(room / 3, _DENSE)
            if dense and (last.min() > mean.min() + margin or np.ptp(last) < flat * margin):
                break
    return found


def cross_validate(problem: PlainLasso, rng: np.random.Generator, progress: bool) -> CrossValidated:
    """Ten-fold cross-validation of a plain lasso."""
    n, p = problem.X.shape
    if problem.dimension < 2:
        raise InputError(f"{n} rows are too few to cross-validate. Pass numbers for lam and sigma.")
    if problem.largest_lam == 0:
        raise InputError(
            "No penalized feature is correlated with y, so cross-validation has nothing to "
            "choose between. Pass numbers for lam and sigma."
        )
    folds = [_Fold(problem, *rows) for rows in split_rows(n, FOLDS, rng, problem.clusters)]
    n -= problem.absorbed
    return follow_folds(folds, penalty_grid(problem.largest_lam, n, p), min(n, p), progress)


def split_rows(
    n: int, folds: int, rng: np.random.Generator, clusters: Clusters | None = None
) -> list[tuple[Ints, Ints]]:
    """Training and test rows. A cluster is never split, since it would predict itself."""
    units, count = (clusters.codes, clusters.count) if clusters else (np.arange(n), n)
    splitter = KFold(min(folds, count), shuffle=True, random_state=int(rng.integers(2**32)))
    held = (np.isin(units, test) for _, test in splitter.split(np.arange(count)))
    return [(np.flatnonzero(~rows), np.flatnonzero(rows)) for rows in held]


def choose_on_grid(
    problem: PlainLasso, splits: list[tuple[Ints, Ints]], grid: Floats
) -> CrossValidated:
    return CrossValidated(np.array([_Fold(problem, *rows).errors(grid) for rows in splits]), grid)


class _Fold:
    """The intercept and the unpenalized covariates are fitted again, on the training rows alone."""

    def __init__(self, problem: PlainLasso, train: Ints, test: Ints) -> None:
        self._problem, self._train, self._test = problem, train, test
        fit = np.zeros(problem.nuisance.T.shape)
        fit[:, train] = np.linalg.pinv(problem.nuisance[train], rtol=1e-10)
        self._X_on_nuisance, self._y_on_nuisance = fit @ problem.X, fit @ problem.y
        self.coef: Floats = np.zeros(problem.X.shape[1])

    def errors(self, lams: Floats) -> Floats:
        p = len(self.coef)
        if min(len(self._train), 2 * p) * p <= _EXACT_UP_TO:
            path = self._exact.at(lams)
        else:
            path = rough_path(*self._training(), lams, self.coef, self._problem.positive)
        self.coef, (X, y) = path[:, -1], self._rows(self._test)
        return ((y[:, None] - X @ path) ** 2).mean(axis=0)

    def _training(self) -> tuple[Floats, Floats]:
        tall = len(self._train) > 2 * self._problem.X.shape[1]
        return self._compressed if tall else self._rows(self._train)

    @cached_property
    def _exact(self) -> PenaltyPath:
        return PenaltyPath(*self._training(), self._problem.positive)

    def _rows(self, rows: Ints) -> tuple[Floats, Floats]:
        nuisance = self._problem.nuisance[rows]
        X = self._problem.X.T.take(rows, axis=1).T
        X -= (self._X_on_nuisance.T @ nuisance.T).T
        return X, self._problem.y[rows] - nuisance @ self._y_on_nuisance

    @cached_property
    def _compressed(self) -> tuple[Floats, Floats]:
        """p + 1 rows with the same mean cross products as the training rows, so the same lasso."""
        triangle = np.linalg.qr(np.column_stack(self._rows(self._train)), mode="r")
        triangle *= np.sqrt(len(triangle) / len(self._train))
        return triangle[:, :-1], triangle[:, -1]


def theory_lam(problem: PlainLasso, sigma: float, rng: np.random.Generator) -> float:
    """The rule of Negahban et al. (2012), 2 E max|X'e| / n for noise e, by simulation."""
    return float(2 * sigma * _noise_correlations(problem, rng)[0].mean() / len(problem.y))


def scale_free_lam(problem: PlainLasso, rng: np.random.Generator) -> float:
    """E max|X'e| / |e|, by simulation."""
    return float(np.divide(*_noise_correlations(problem, rng)).mean())


def _noise_correlations(problem: PlainLasso, rng: np.random.Generator) -> Floats:
    """max|X'e| and |e| for draws of unit noise e, less its part along the unpenalized terms."""
    found = []
    for _ in range(_NOISE_DRAWS // 100):
        noise = rng.standard_normal((100, len(problem.y)))
        noise -= noise @ problem.nuisance @ problem.nuisance.T
        largest = score_size(noise @ problem.X, problem.positive).max(axis=1, initial=0.0)
        if not largest.any():
            raise InputError(
                "No penalized feature varies, so no rule can choose lam. Give a number."
            )
        found.append([largest, np.linalg.norm(noise, axis=1)])
    return np.hstack(found)
