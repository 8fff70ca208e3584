"""Rules that choose the penalty of a likelihood: chiefly, the held-out deviance."""

from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi._support.threads import one_blas_thread
from bayes_posi.core.exhibits import Curve
from bayes_posi.design.clusters import Clusters
from bayes_posi.design.limits import is_large
from bayes_posi.design.matrix import take_rows, without_copies
from bayes_posi.families.likelihood import Likelihood
from bayes_posi.solvers.proximal_newton import Fit, NoSolution, PenalizedLikelihood
from bayes_posi.tuning.penalty import AT_ONCE, FOLDS, follow_folds, penalty_grid

_NOISE_DRAWS = 200
_FLAT = 1e-3  # standard errors: a deviance that moves less has stopped
_SEPARATED = 20.0  # a move of the linear predictor that only an infinite estimate makes
_MOST_DEALT = 10**6  # counted rows that go to the folds one by one


class Training(NamedTuple):
    """A fold's training `rows`, their likelihood, and the weight that is `held_out`."""

    rows: Ints
    likelihood: Likelihood
    held_out: float


def tuned_penalty(
    problem: PenalizedLikelihood,
    start: Fit,
    rule: str,
    seed: int,
    clusters: Clusters | None = None,
    progress: bool = False,
) -> tuple[float, Curve | None]:
    """By "cv1se", "cvmin" or "theory", with any curve. `start` is the fit of the free columns."""
    if start.lam <= 0:
        raise InputError(
            "No penalized feature is correlated with y, so no rule can choose lam. Give a number."
        )
    rng = np.random.default_rng(seed)
    if rule == "theory":
        return _theory_lam(problem, start, rng), None
    likelihood, (n, p), folds = problem.loss, problem.X.shape, []
    if likelihood.counted and clusters is None:
        parts, rows = counted_parts(likelihood, rng), round(likelihood.total_weight)
    else:
        parts, rows = row_parts(likelihood, rng, clusters), n
    for training in parts:  # a fold that holds out a rare flag's only event says nothing of lam
        with suppress(NoSolution):
            folds.append(LikelihoodFold(problem, start, training))
    if len(folds) < 2:
        raise _too_few_events(likelihood)
    grid = penalty_grid(start.lam, rows, int(np.sum(~problem.penalty.free)))
    # NumPy's and SciPy's BLAS take turns here, and the idle one's threads would spin on the cores.
    with one_blas_thread() if is_large(n, p) else nullcontext():
        found = follow_folds(folds, grid, min(n, p, likelihood.events), progress, _FLAT)
    if not found.errors.size:
        raise _too_few_events(likelihood)
    return getattr(found, rule), found.curve("deviance")


def _theory_lam(problem: PenalizedLikelihood, start: Fit, rng: np.random.Generator) -> float:
    """Twice the mean of the least lam that selects nothing, if no penalized feature matters."""
    X, likelihood, penalty = problem.X, problem.loss, problem.penalty
    free = X[:, penalty.free]
    absorbed = np.linalg.solve(start.expansion.information(free), free.T)
    moves, largest = start.expansion.hessian_times(free), []
    for _ in range(_NOISE_DRAWS // AT_ONCE):
        noise = np.array([likelihood.gradient_noise(start.eta, rng) for _ in range(AT_ONCE)])
        largest += [penalty.entry_lams(g).max() for g in (noise - noise @ absorbed.T @ moves.T) @ X]
    return float(2 * np.mean(largest) / likelihood.total_weight)


def stratified_splits(
    strata: Ints, rng: np.random.Generator, clusters: Clusters | None = None
) -> list[tuple[Ints, Ints]]:
    """Ten folds, to which rows, or whole clusters, are dealt in the order of their strata."""
    units = np.arange(len(strata)) if clusters is None else clusters.codes
    totals = np.bincount(units, strata)
    folds = (np.argsort(np.lexsort((rng.random(len(totals)), totals))) % FOLDS)[units]
    return [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in np.unique(folds)]


def row_parts(
    likelihood: Likelihood, rng: np.random.Generator, clusters: Clusters | None = None
) -> list[Training]:
    return [
        Training(train, likelihood.rows(train), float(likelihood.weights[test].sum()))
        for train, test in stratified_splits(likelihood.fold_labels, rng, clusters)
    ]


def counted_parts(likelihood: Likelihood, rng: np.random.Generator) -> list[Training]:
    """The folds of the table in which each row is repeated as often as its weight says."""
    places, likelihood = likelihood.one_by_one()
    counts, n = likelihood.weights.round().astype(np.int64), len(likelihood.weights)
    dealt = counts
    if likelihood.total_weight > _MOST_DEALT:  # large counts spread evenly enough by chance
        dealt = np.minimum(counts, max(_MOST_DEALT // n, 1))
    rows = np.repeat(np.arange(n), dealt)
    splits = stratified_splits(likelihood.rows(rows).fold_labels, rng)
    held = np.array([np.bincount(rows[test], minlength=n) for _, test in splits], dtype=float)
    held += rng.multinomial(counts - dealt, np.full(len(held), 1 / len(held))).T
    shifts: Any = [None] * len(held)
    if (shift := likelihood.shift) is not None:
        # Each fold gets noise of its own, with the row's total. Shared noise would pass for signal.
        shares = held / counts
        own = shift * np.sqrt(shares) * rng.standard_normal(held.shape)
        shifts = shift - (own + shares * (shift - own.sum(axis=0)))
    parts = []
    for out, kept_shift in zip(held, shifts, strict=True):
        rest = replace(likelihood, weights=likelihood.weights - out, shift=kept_shift)
        train = np.flatnonzero(rest.weights > 0.5)
        parts.append(Training(places[train], rest.rows(train), out.sum()))
    return parts


class LikelihoodFold:
    """A `Fold` whose loss is the deviance. `start` is the fit of the free columns on all rows.

    It copies its training rows only if X is small, and holds them only while it works.
    """

    def __init__(self, whole: PenalizedLikelihood, start: Fit, training: Training) -> None:
        self._whole, self._training = whole, training
        if not training.likelihood.events:
            raise _too_few_events(whole.loss)
        self.fit = self._problem().start(start.coef)
        if np.ptp(self.fit.eta - start.eta[training.rows]) > _SEPARATED * whole.loss.unit:
            raise NoSolution("The unpenalized features separate the training rows.")

    @property
    def coef(self) -> Floats:
        return self.fit.coef

    def _problem(self) -> PenalizedLikelihood:
        rows = take_rows(without_copies(self._whole.X), self._training.rows)
        return PenalizedLikelihood(rows, self._training.likelihood, self._whole.penalty)

    def errors(self, lams: Floats) -> Floats:
        problem, found = self._problem(), []
        if not (fits := list(problem.along(lams, self.fit))):
            return np.zeros(0)
        predictors = without_copies(self._whole.X) @ np.column_stack([fit.coef for fit in fits])
        for fit, eta in zip(fits, predictors.T, strict=True):
            self.fit = fit
            deviance = self._whole.loss.held_out_deviance(eta, problem.loss, self.fit.expansion)
            if not deviance < 1e100:
                break
            found.append(deviance / self._training.held_out)
        return np.array(found)


def _too_few_events(likelihood: Likelihood) -> InputError:
    return InputError(
        f"There are too few {likelihood.words.events} ({likelihood.events:g}) to cross-validate: "
        "a fold has none to learn from. Pass a number for lam."
    )
