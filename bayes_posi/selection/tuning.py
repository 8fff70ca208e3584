"""Rules that choose the penalty."""

from typing import NamedTuple

import numpy as np
from sklearn.model_selection import KFold

from bayes_posi.arrays import Floats, Ints
from bayes_posi.errors import InputError
from bayes_posi.progress import progress_bar
from bayes_posi.selection.problem import PlainLasso
from bayes_posi.selection.solver import rough_path

_FOLDS = 10
_GRID_POINTS = 100
_STRETCH = 10
_NOISE_DRAWS = 1000


class CrossValidated(NamedTuple):
    cvmin: float
    cv1se: float


def cross_validate(problem: PlainLasso, rng: np.random.Generator, progress: bool) -> CrossValidated:
    """Ten-fold cross-validation on glmnet's grid, stopped once the error has clearly turned up.

    The far end of the path costs the most and is rarely chosen.
    """
    n, p = problem.X.shape
    if problem.dimension < 2:
        raise InputError(f"{n} rows are too few to cross-validate. Pass numbers for lam and sigma.")
    if problem.largest_lam == 0:
        raise InputError(
            "No penalized feature is correlated with y, so cross-validation has nothing to "
            "choose between. Pass numbers for lam and sigma."
        )
    grid = problem.largest_lam * np.geomspace(1, 1e-4 if n > p else 1e-2, _GRID_POINTS)
    splitter = KFold(min(_FOLDS, n), shuffle=True, random_state=int(rng.integers(2**32)))
    folds = list(splitter.split(problem.y))
    coefs = np.zeros((len(folds), p))
    errors = np.empty((len(folds), 0))
    with progress_bar("Cross-validating", _GRID_POINTS * len(folds), progress) as bar:
        for lams in grid.reshape(-1, _STRETCH):
            stretch = np.empty((len(folds), _STRETCH))
            for k, (train, test) in enumerate(folds):
                stretch[k], coefs[k] = _held_out_errors(problem, train, test, lams, coefs[k])
                bar.update(_STRETCH)
            errors = np.hstack([errors, stretch])
            mean = errors.mean(axis=0)
            best = int(mean.argmin())
            acceptable = mean <= mean[best] + errors[:, best].std(ddof=1) / np.sqrt(len(folds))
            if not acceptable[-_STRETCH:].any() and _is_dense(coefs, problem):
                break
    return CrossValidated(float(grid[best]), float(grid[acceptable.argmax()]))


def _is_dense(coefs: Floats, problem: PlainLasso) -> bool:
    """A sparse fit can get worse before it gets better, when features only help together."""
    return np.count_nonzero(coefs, axis=1).mean() >= min(problem.X.shape) / 3


def _held_out_errors(
    problem: PlainLasso, train: Ints, test: Ints, lams: Floats, start: Floats
) -> tuple[Floats, Floats]:
    # The intercept and the unpenalized covariates are fitted again, on the training rows alone.
    fit_nuisance = np.linalg.pinv(problem.nuisance[train], rtol=1e-10)
    X = problem.X - problem.nuisance @ (fit_nuisance @ problem.X[train])
    y = problem.y - problem.nuisance @ (fit_nuisance @ problem.y[train])
    path = rough_path(X[train], y[train], lams, start)
    return ((y[test, None] - X[test] @ path) ** 2).mean(axis=0), path[:, -1]


def theory_lam(problem: PlainLasso, sigma: float, rng: np.random.Generator) -> float:
    """The rule of Negahban et al. (2012), 2 E max|X'e| / n for noise e, by simulation."""
    n = len(problem.y)
    batch = 100
    largest = [
        np.abs(rng.standard_normal((batch, n)) @ problem.X).max(axis=1, initial=0.0)
        for _ in range(_NOISE_DRAWS // batch)
    ]
    if not np.any(largest):
        raise InputError("No penalized feature varies, so no rule can choose lam. Pass a number.")
    return float(2 * sigma * np.mean(largest) / n)
