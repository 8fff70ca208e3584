"""Rules that choose the penalty of a likelihood: chiefly, the held-out deviance."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi._support.progress import progress_bar
from bayes_posi.core.exhibits import Curve
from bayes_posi.design.clusters import Clusters
from bayes_posi.families.likelihood import Likelihood
from bayes_posi.solvers.penalties import Penalty
from bayes_posi.solvers.proximal_newton import ROUGH, Fit, NoSolution, PenalizedLikelihood
from bayes_posi.tuning.penalty import choose_penalties

Split = tuple[Ints, Ints]  # the rows to train on, and those to test on

_FOLDS = 10
_GRID_POINTS = 100
_STRETCH = 10
_DENSE = 100
_NOISE_DRAWS = 200
_SEPARATED = 20.0  # a move of the linear predictor that only an infinite estimate makes
_MOST_DEALT = 10**6  # counted rows that go to the folds one by one


class CountedSplit(NamedTuple):
    """How much of each row's count, and of any shift, a fold holds out."""

    counts: Floats
    shift: Floats | None


def tuned_penalty(
    problem: PenalizedLikelihood,
    start: Fit,
    rule: str,
    clusters: Clusters | None,
    rng: np.random.Generator,
    progress: bool,
) -> tuple[float, Curve | None]:
    """By "cv1se", "cvmin" or "theory", with any curve. `start` is the fit of the free columns."""
    X, likelihood, penalty = problem.X, problem.loss, problem.penalty
    assert isinstance(likelihood, Likelihood)
    if start.lam <= 0:
        raise InputError(
            "No penalized feature is correlated with y, so no rule can choose lam. Give a number."
        )
    if rule == "theory":
        return _theory_lam(X, likelihood, penalty, start, rng), None
    splits: Sequence[Split | CountedSplit]
    if likelihood.counted:
        splits, n = counted_splits(likelihood, rng), round(likelihood.total_weight)
    else:
        splits, n = stratified_splits(likelihood.strata, rng, clusters), len(X)
    grid = penalty_grid(start.lam, n, int(np.sum(~penalty.free)))
    errors = held_out_deviances(X, likelihood, penalty, start, splits, grid, progress)
    chosen = choose_penalties(errors, grid)
    return getattr(chosen, rule), chosen.curve("deviance")


def _theory_lam(
    X: Floats, likelihood: Likelihood, penalty: Penalty, start: Fit, rng: np.random.Generator
) -> float:
    """Twice the mean of the least lam that selects nothing, if no penalized feature matters."""
    free = X[:, penalty.free]
    absorbed = np.linalg.solve(start.expansion.information(free), free.T)
    moves, largest = start.expansion.hessian_times(free), []
    for _ in range(_NOISE_DRAWS):
        noise = likelihood.gradient_noise(start.eta, rng)
        largest.append(penalty.entry_lams((noise - moves @ (absorbed @ noise)) @ X).max())
    return float(2 * np.mean(largest) / likelihood.total_weight)


def stratified_splits(
    strata: Ints, rng: np.random.Generator, clusters: Clusters | None = None
) -> list[Split]:
    """Ten folds, to which rows, or whole clusters, are dealt in the order of their strata."""
    units = np.arange(len(strata)) if clusters is None else clusters.codes
    totals = np.bincount(units, strata)
    folds = (np.argsort(np.lexsort((rng.random(len(totals)), totals))) % _FOLDS)[units]
    return [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in np.unique(folds)]


def counted_splits(likelihood: Likelihood, rng: np.random.Generator) -> list[CountedSplit]:
    """The folds of the table in which each row is repeated as often as its weight says."""
    counts, n = likelihood.weights.round().astype(np.int64), len(likelihood.weights)
    dealt = counts
    if likelihood.total_weight > _MOST_DEALT:  # large counts spread evenly enough by chance
        dealt = np.minimum(counts, max(_MOST_DEALT // n, 1))
    rows = np.repeat(np.arange(n), dealt)
    splits = stratified_splits(likelihood.rows(rows).strata, rng)
    held = np.array([np.bincount(rows[test], minlength=n) for _, test in splits], dtype=float)
    held += rng.multinomial(counts - dealt, np.full(len(held), 1 / len(held))).T
    if likelihood.shift is None:
        return [CountedSplit(part, None) for part in held]
    # Each fold gets noise of its own, with the row's total. Shared noise would pass for signal.
    shares = held / counts
    own = likelihood.shift * np.sqrt(shares) * rng.standard_normal(held.shape)
    return list(map(CountedSplit, held, own + shares * (likelihood.shift - own.sum(axis=0))))


def penalty_grid(largest: float, n: int, p: int) -> Floats:
    """glmnet's."""
    return largest * np.geomspace(1, 1e-4 if n > p else 1e-2, _GRID_POINTS)


def held_out_deviances(
    X: Floats,
    likelihood: Likelihood,
    penalty: Penalty,
    start: Fit,
    splits: Sequence[Split | CountedSplit],
    grid: Floats,
    progress: bool = False,
    whole_grid: bool = False,
) -> Floats:
    """The mean deviance of each fold (rows) along the first part of `grid` (columns).

    `start` is the fit of the free columns on all rows. The far end of the path costs the most, so
    it is left out once the deviance has clearly turned up, or has stopped moving.
    """
    folds = []
    for split in splits:  # a fold that holds out a rare flag's only event says nothing of lam
        with suppress(NoSolution):
            folds.append(_Fold(X, likelihood, penalty, start, split))
    if len(folds) < 2:
        raise _too_few_events(likelihood)
    errors = np.empty((len(folds), 0))
    with progress_bar("Cross-validating", len(grid) * len(folds), progress) as bar:
        for first in range(0, len(grid), _STRETCH):
            stretch = []
            for fold in folds:
                stretch.append(fold.along(grid[first : first + _STRETCH]))
                bar.update(_STRETCH)
            reached = min(map(len, stretch))
            errors = np.hstack([errors, [row[:reached] for row in stretch]])
            size = np.mean([np.count_nonzero(fold.fit.coef) for fold in folds])
            dense = size >= min(X.shape[1] / 3, likelihood.events / 3, len(X) / 3, _DENSE)
            if reached < _STRETCH or (not whole_grid and dense and _is_past_the_best(errors)):
                break
    if not errors.size:
        raise _too_few_events(likelihood)
    return errors


def _is_past_the_best(errors: Floats) -> bool:
    mean = errors.mean(axis=0)
    margin = errors[:, mean.argmin()].std(ddof=1) / np.sqrt(len(errors))
    last = mean[-_STRETCH:]
    return bool(last.min() > mean.min() + margin or np.ptp(last) < 1e-3 * margin)


class _Fold:
    """It holds a copy of its training rows only while it works, which saves nine copies of X."""

    def __init__(
        self,
        X: Floats,
        likelihood: Likelihood,
        penalty: Penalty,
        start: Fit,
        split: Split | CountedSplit,
    ) -> None:
        self._X, self._likelihood, self._penalty = X, likelihood, penalty
        if isinstance(split, CountedSplit):
            shift = None if likelihood.shift is None else likelihood.shift - np.asarray(split.shift)
            rest = replace(likelihood, weights=likelihood.weights - split.counts, shift=shift)
            train: Ints = np.flatnonzero(rest.weights > 0.5)
            self._weight = split.counts.sum()
        else:
            rest, (train, test) = likelihood, split
            self._weight = likelihood.weights[test].sum()
        self._train, self._training = train, rest.rows(train)
        if not self._training.events:
            raise _too_few_events(likelihood)
        self.fit = self._problem().start(start.coef)
        if np.ptp(self.fit.eta - start.eta[train]) > _SEPARATED:
            raise NoSolution("The unpenalized features separate the training rows.")

    def _problem(self) -> PenalizedLikelihood:
        rows = self._X.T.take(self._train, axis=1).T
        return PenalizedLikelihood(rows, self._training, self._penalty)

    def along(self, lams: Floats) -> list[float]:
        """The held-out deviances, as far as there is a fit with a finite one."""
        problem, found = self._problem(), []
        for lam in lams:
            try:
                self.fit = problem.advance(lam, self.fit, ROUGH)
            except NoSolution:
                break
            used: Any = np.flatnonzero(self.fit.coef)
            used = used if 4 * len(used) < len(self.fit.coef) else slice(None)  # copying costs more
            eta = self._X[:, used] @ self.fit.coef[used]
            deviance = self._likelihood.held_out_deviance(eta, self._training, self.fit.expansion)
            if not deviance < 1e100:
                break
            found.append(float(deviance / self._weight))
        return found


def _too_few_events(likelihood: Likelihood) -> InputError:
    return InputError(
        f"There are too few {likelihood.words.events} ({likelihood.events:g}) to cross-validate: "
        "a fold has none to learn from. Pass a number for lam."
    )
