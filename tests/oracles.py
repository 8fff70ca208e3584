"""Answers worked out without the package's machinery, and a test of two samples."""

from itertools import product

import numpy as np
from scipy import stats

from bayes_posi.results.result import record_of

FALSE_ALARM = 1e-4


def kkt_solution(problem, responses, given):
    """Which responses give the observed selection, with their coefficients and subgradients.

    Every sign pattern is tried against the KKT conditions.
    """
    selection = problem.selection
    n, p = problem.X.shape
    X = problem.X - problem.intercept * problem.X.mean(axis=0)
    weights = np.ones(p) if problem.weights is None else problem.weights
    penalty = n * selection.lam * weights * (problem.X.std(axis=0) if problem.standardize else 1)
    active = selection.active_set
    inactive = np.setdiff1d(range(p), active)
    inverse = np.linalg.inv(X[:, active].T @ X[:, active])
    found = np.zeros(len(responses), dtype=bool)
    theta = np.zeros((len(responses), p))
    patterns = [selection.signs] if given == "signs" else product([1, -1], repeat=len(active))
    for signs in map(np.array, patterns):
        coef = (responses @ X[:, active] - penalty[active] * signs) @ inverse
        subgradient = (responses - coef @ X[:, active].T) @ X[:, inactive] / penalty[inactive]
        holds = ((coef * signs > 0) | (penalty[active] == 0)).all(axis=1)
        holds &= (np.abs(subgradient) <= 1).all(axis=1)
        theta[holds] = np.hstack([coef, subgradient])[holds]
        found |= holds
    return found, theta


def least_squares(problem, responses):
    columns = problem.X[:, problem.selection.active_set]
    return responses @ np.linalg.pinv(columns - problem.intercept * columns.mean(axis=0)).T


def rejection_sample(problem, means, given, rng):
    """One response for each row of `means`, drawn until it gives the selection, and its theta."""
    responses, theta = np.zeros_like(means), np.zeros((len(means), problem.X.shape[1]))
    waiting = np.arange(len(means))
    while waiting.size:
        rows = np.repeat(waiting, max(1, 100_000 // waiting.size))
        tries = means[rows] + problem.sigma * rng.standard_normal(means[rows].shape)
        found, thetas = kkt_solution(problem, tries, given)
        responses[rows[found]], theta[rows[found]] = tries[found], thetas[found]
        waiting = np.setdiff1d(waiting, rows[found])
    return responses, theta


def sphere_means(problem, alpha, count, rng):
    """Step 1 of Min and Zhou's Algorithm 1."""
    columns = problem.X[:, problem.selection.active_set]
    columns = columns - problem.intercept * columns.mean(axis=0)
    directions = rng.standard_normal((count, len(columns))) @ columns @ np.linalg.pinv(columns)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    radius = problem.sigma * np.sqrt(stats.chi2.ppf(1 - alpha / 2, columns.shape[1]))
    return problem.mean(1.0) + radius * directions


def last_draws(result):
    """One draw for each plug-in mean, alternating between the two starts: independent rows."""
    estimates = record_of(result).sample.draws.estimates
    plug_ins = np.arange(estimates.shape[1])
    return estimates[:, plug_ins, plug_ins % 2, -1].T


def same_law(first, second):
    """Whether two sets of independent rows pass KS tests on each column and on some mixtures."""
    first, second = np.asarray(first), np.asarray(second)
    size = first.shape[1]
    mixtures = np.random.default_rng(0).standard_normal((size, size)) / second.std(axis=0)[:, None]
    views = np.hstack([np.eye(size), mixtures])
    p_values = stats.ks_2samp(first @ views, second @ views, method="asymp").pvalue
    return p_values.min() > FALSE_ALARM / len(p_values)


def jackknife_operators(columns, units=None):
    """For each unit, the matrix that takes y to the change in least squares without that unit."""
    units = np.arange(len(columns)) if units is None else np.asarray(units)
    whole = np.linalg.pinv(columns)
    return np.array([np.linalg.pinv(columns * (units != k)[:, None]) - whole for k in set(units)])


def bell_mccaffrey(columns, units=None):
    """Each coefficient's degrees of freedom, from the eigenvalues of the jackknife's form in y."""
    changes = jackknife_operators(np.asarray(columns, dtype=float), units).swapaxes(0, 1)
    values = np.linalg.svd(changes, compute_uv=False) ** 2
    return values.sum(axis=1) ** 2 / (values**2).sum(axis=1)
