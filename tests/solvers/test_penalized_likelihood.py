"""The solvers for penalized likelihoods, against optimality conditions written out anew."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from outcomes import FAMILY_CASES, simulate, statsmodels_model
from scipy.optimize import linprog

from bayes_posi.families.by_name import FAMILIES
from bayes_posi.solvers.maximum_likelihood import NoMaximum, maximize
from bayes_posi.solvers.penalties import L1
from bayes_posi.solvers.proximal_newton import NoSolution, PenalizedLikelihood
from bayes_posi.tuning.likelihood_tuning import LikelihoodFold, row_parts, stratified_splits


def problem_of(family, X, y, weights=None, positive=False, shift=None, **options):
    weights = np.ones(X.shape[1]) if weights is None else weights
    if FAMILIES[family].has_intercept:
        X, weights = np.column_stack([np.ones(len(X)), X]), np.append(0, weights)
    likelihood = FAMILIES[family].of(y, **options).shifted(shift)
    problem = PenalizedLikelihood(np.asfortranarray(X), likelihood, L1(weights, positive))
    return problem, problem.start(np.zeros(len(weights)))


@pytest.mark.parametrize(("family", "options"), FAMILY_CASES)
@pytest.mark.parametrize("seed", range(6))
def test_the_optimality_conditions_hold_to_rounding(family, options, seed):
    rng = np.random.default_rng(seed)
    n, p = [(60, 8), (50, 120)][seed % 2]
    X, y = simulate(family, n, p, seed)
    X[:, 5], X[:, 6] = X[:, 0], X[:, 1] + 1e-4 * X[:, 6]
    weights = rng.uniform(0.5, 2, p) * (np.arange(p) != 4)
    positive, shift = seed in (2, 3), 0.1 * rng.standard_normal(n) * (seed > 3)
    problem, start = problem_of(family, X, y, weights, positive, shift, **options)
    lam = start.lam * (0.25 if shift.any() else 0.03)
    coef, bounds = problem.solve(lam, start).coef, lam * problem.penalty.weights
    score = (statsmodels_model(family, X, y, **options).score(coef) - shift @ problem.X) / n
    active = (coef != 0) | (bounds == 0)
    assert (active & (bounds > 0)).any()
    assert_allclose(score[active], (bounds * np.sign(coef))[active], atol=1e-11)
    assert ((score if positive else np.abs(score)) < bounds + 1e-11)[~active].all()
    assert not positive or (coef[bounds > 0] >= 0).all()
    assert np.count_nonzero(problem.solve(0.999 * start.lam, start).coef) > sum(bounds == 0)


def test_a_shift_that_outweighs_the_penalty_is_reported():
    X, y = simulate("logistic", 30, 80)
    problem, start = problem_of("logistic", X, y, shift=np.where(y, -0.3, 0.3))
    with pytest.raises(NoSolution, match="without bound"):
        problem.solve(1e-3, start)


@pytest.mark.parametrize("family", ["logistic", "poisson", "cox"])
def test_held_out_deviances_are_those_of_exact_fits_to_the_other_rows(family):
    X, y = simulate(family, 80, 30)
    problem, start = problem_of(family, X, y)
    splits = stratified_splits(problem.loss.fold_labels, np.random.default_rng(0))
    counts = [np.bincount(problem.loss.fold_labels[test], minlength=5) for _, test in splits]
    assert np.ptp(counts, axis=0).max() <= 1
    grid = start.lam * np.geomspace(1, 0.1, 12)
    parts = row_parts(problem.loss, np.random.default_rng(0))
    found = [LikelihoodFold(problem, start, part).errors(grid) for part in parts[:3]]
    for errors, (train, test) in zip(found, splits, strict=False):
        part, first = problem_of(family, X[train], y[train])
        whole, seen = (statsmodels_model(family, X[rows], y[rows]) for rows in (slice(None), train))
        fits = [part.solve(lam, first).coef for lam in grid[[0, 5, 9]]]
        exact = np.array([-2 * (whole.loglike(b) - seen.loglike(b)) / len(test) for b in fits])
        assert_allclose(errors[[5, 9]] - errors[0], exact[1:] - exact[0], atol=3e-3)


def _is_separated(family, X, y):
    """Whether some direction lowers no term of the likelihood and raises one: a linear program."""
    level = None
    if family == "cox":
        events = np.flatnonzero(y[:, 1])
        rises = np.vstack([X[i] - X[y[:, 0] >= y[i, 0]] for i in events])
    elif family == "logistic":
        rises = (2 * y - 1)[:, None] * X
    else:
        rises, level = -X[y == 0], X[y > 0]
    flat = {} if level is None else {"A_eq": level, "b_eq": np.zeros(len(level))}
    best = linprog(-rises.sum(axis=0), -rises, np.zeros(len(rises)), bounds=(-1, 1), **flat)
    return best.fun < -1e-7


@pytest.mark.parametrize("family", ["logistic", "poisson", "cox"])
def test_separation_is_found_exactly_when_a_linear_program_finds_it(family):
    verdicts = []
    for seed in range(60):
        X, y = simulate(family, 12 if family == "cox" else 18, 4, seed, signal=1.5)
        X[:, 3] = np.arange(len(X)) < (2 if seed % 2 else 8)
        X[:, 0] *= 10.0 ** (seed % 5 - 2)
        problem, _ = problem_of(family, X, y)
        try:
            maximize(problem.X, problem.loss, np.zeros(problem.X.shape[1]))
            verdicts.append(False)
        except NoMaximum:
            verdicts.append(True)
        assert verdicts[-1] == _is_separated(family, problem.X, y), seed
    assert 3 <= sum(verdicts) <= 57


def test_separation_names_the_column_that_causes_it():
    X, y = simulate("logistic", 200, 5)
    X[:, 3] = (y == 0) & (np.arange(200) < 12)
    problem, start = problem_of("logistic", X, y)
    with pytest.raises(NoMaximum) as caught:
        maximize(problem.X, problem.loss, start.coef)
    assert caught.value.columns.tolist() == [4]


def test_cox_takes_memory_in_proportion_to_the_rows():
    X, y = simulate("cox", 10_000, 5)
    y[:, 0] += np.random.default_rng(0).random(len(y)) * (y[:, 0] > 3)
    tracemalloc.start()
    problem, start = problem_of("cox", X, y)
    problem.loss.scores(problem.solve(0.01, start).eta, X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * X.nbytes
