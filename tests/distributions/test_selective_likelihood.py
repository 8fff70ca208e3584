"""`SelectiveLikelihood` against rejection sampling and quadrature, after every kind of event."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest
from oracles import least_squares, rejection_sample, same_law
from problems import PROBLEMS, simulate
from scipy import stats
from scipy.special import logsumexp

import bayes_posi as bp
from bayes_posi.core.selection import any_problem_of
from bayes_posi.distributions import sign_patterns
from bayes_posi.distributions.adjusted_likelihood import approximate
from bayes_posi.distributions.residual_length import ResidualLength
from bayes_posi.laws.tails import ChiSquare

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
KEY = jax.random.key(0)
PLAIN = {"sigma": 1, "intercept": False}
X, Y = simulate(8, 5, seed=4, signal=1.2)


@cache
def own_event(kind):
    """Two features, kept since their scores are large together: a polyhedron, or a black box."""
    scores = X[:, :2].T * np.sign(Y @ X[:, :2])[:, None]
    normals = -np.array([[1, 1], [1, 0.2], [-0.3, 1]]) @ scores
    bounds = normals @ Y + [0.3, 1.0, 2.0]
    event = bp.Polyhedron(normals, bounds)
    if kind == "box":
        event = bp.BlackBox(lambda y: bool(np.hypot(*scores @ y) > np.hypot(*scores @ Y) - 0.5), Y)
    return bp.select(X, Y, event, [0, 1], **PLAIN)


SELECTIONS = {
    "polyhedron": lambda: own_event("polyhedron"),
    "black box": lambda: own_event("box"),
    "stepwise": cache(lambda: bp.stepwise(X, Y, steps=2, **PLAIN)),
}


def by_rejection(selection, given, nu, count, sigma=1.0):
    """Estimates for which the event holds while the residual rests, and the share that do."""
    columns, rng = X[:, selection.active_set], np.random.default_rng(0)
    root = sigma * np.linalg.cholesky(np.linalg.inv(columns.T @ columns))
    tries = nu + rng.standard_normal((count, len(nu))) @ root.T
    kept = selection.event(given).contains_each(Y + (tries - selection.estimate) @ columns.T)
    return tries[kept], kept.mean(), stats.multivariate_normal(nu, root @ root.T)


@pytest.mark.parametrize(
    ("name", "given"),
    [("polyhedron", "signs"), ("black box", "active_set"), ("stepwise", "signs")],
)
def test_any_event_has_the_density_and_the_draws_of_rejection_sampling(name, given):
    selection = SELECTIONS[name]()
    for shrink in (1.0, 0.3):
        nu = shrink * selection.estimate
        law = bp.SelectiveLikelihood(selection, nu, given=given)
        kept, share, normal = by_rejection(selection, given, nu, 30_000)
        found = normal.logpdf(selection.estimate) - law.log_prob(selection.estimate)
        assert found == pytest.approx(np.log(share), abs=0.15 + 4 / len(kept) ** 0.5)
    assert share < 0.3
    drawn = np.asarray(law.sample(KEY, (1500,)))
    assert law.support(drawn).all()
    assert same_law(drawn, kept)
    assert not same_law(drawn, by_rejection(selection, given, selection.estimate, 3000)[0])


def test_the_normalizer_holds_far_outside_a_polyhedron():
    """On a grid, where the chance of the event is about exp(-60)."""
    selection = own_event("polyhedron")
    root, steps = any_problem_of(selection).root, np.linspace(-7, 7, 701)
    grid = selection.estimate + np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2) @ root.T
    grid = grid[selection.event("signs").contains_each(Y + (grid - selection.estimate) @ X.T[:2])]
    nu = -2.0 * selection.estimate
    normal = stats.multivariate_normal(nu, root @ root.T)
    log_chance = logsumexp(normal.logpdf(grid)) + np.log(0.02**2 * abs(np.linalg.det(root)))
    law = bp.SelectiveLikelihood(selection, nu)
    assert log_chance < -20
    found = normal.logpdf(selection.estimate) - law.log_prob(selection.estimate)
    assert found == pytest.approx(log_chance, abs=0.25)
    chances = np.exp(normal.logpdf(grid) - logsumexp(normal.logpdf(grid)))
    rng = np.random.default_rng(0)
    expected = rng.choice(grid, 3000, p=chances) + rng.uniform(-0.01, 0.01, (3000, 2)) @ root.T
    assert same_law(np.asarray(law.sample(KEY, (500,))), expected)


@pytest.mark.parametrize(
    ("name", "given"),
    [("weighted", "active_set"), pytest.param("weighted", "signs", marks=slow)],
)
@pytest.mark.slow
def test_after_a_lasso_it_is_normalized_and_its_draws_are_those_of_rejection(name, given):
    problem, rng = PROBLEMS[name], np.random.default_rng(0)
    selection = problem.selection
    law = bp.SelectiveLikelihood(selection, 0.2 * selection.estimate, given=given)
    tries = problem.mean(0.2) + problem.sigma * rng.standard_normal((100_000, len(problem.y)))
    estimates, root = least_squares(problem, tries), any_problem_of(selection).root
    normal = stats.norm.logpdf(np.linalg.solve(root, (estimates - 0.2 * selection.estimate).T))
    log_prob = jax.jit(lambda law: law.log_prob(estimates))(law)
    ratios = np.exp(log_prob - normal.sum(axis=0) + np.linalg.slogdet(root)[1])
    assert 0 < np.mean(ratios > 0) < 0.9
    assert ratios.mean() == pytest.approx(1, abs=0.02 + 4 * stats.sem(ratios))
    np.testing.assert_array_equal(law.support(estimates), np.isfinite(log_prob))

    drawn, means = np.asarray(law.sample(KEY, (4000,))), np.tile(problem.mean(0.2), (3000, 1))
    other = "signs" if given == "active_set" else "active_set"
    for condition in (given, other):
        expected = least_squares(problem, rejection_sample(problem, means, condition, rng)[0])
        assert same_law(drawn, expected) == (condition == given)


@slow
@pytest.mark.parametrize("design", ["toeplitz", "tall"])
def test_many_sign_patterns_agree_with_each_computed_for_itself(design, monkeypatch):
    X, y = simulate(*((40, 60) if design == "toeplitz" else (60, 12)), seed=1, signal=0.5)
    fits = (bp.lasso(X, y, lam=lam, sigma=1) for lam in np.geomspace(0.6, 0.01, 100))
    selection = next(fit for fit in fits if len(fit.selected) >= 8)
    problem, rng = any_problem_of(selection), np.random.default_rng(0)
    nus = selection.coef[selection.active_set]
    nus = nus + rng.standard_normal((40, len(nus))) @ problem.root.T

    def log_likelihoods(given="active_set"):
        likelihood = approximate(selection, given).likelihood
        return np.asarray(jax.lax.map(likelihood, nus))

    expanded, given_signs = log_likelihoods(), log_likelihoods("signs")
    monkeypatch.setattr(sign_patterns, "MOST_PATTERNS", 64)
    likeliest = log_likelihoods()
    monkeypatch.undo()
    monkeypatch.setattr(sign_patterns, "_ONE_BY_ONE", 99)
    exact = log_likelihoods()
    weights = np.exp(exact - given_signs)  # as a posterior would weight them
    errors = [
        np.average(abs(v - exact), weights=weights) for v in (expanded, likeliest, given_signs)
    ]
    assert errors[0] < 0.03
    assert errors[1] < errors[2] / 10


@pytest.mark.slow
def test_after_a_holdback_it_is_the_carved_law():
    """The selection is run again on noisy copies of the estimate."""
    X, y = simulate(30, 6, seed=2, signal=0.6)
    selection = bp.lasso(X, y, lam=0.25, holdback=0.3, standardize=False, **PLAIN)
    columns, signs, rng = X[:, selection.active_set], selection.signs, np.random.default_rng(0)
    covariance, nu = np.linalg.inv(columns.T @ columns), 0.4 * selection.estimate
    corner, ratio = covariance @ signs * 30 * 0.25, 0.3 / 0.7

    def chance(mean, factor):
        law = stats.multivariate_normal(cov=factor * covariance * np.outer(signs, signs), seed=0)
        return law.cdf(signs * (mean - corner))

    def log_density(nu):
        normal = stats.multivariate_normal(nu, covariance).logpdf(selection.estimate)
        return normal + np.log(chance(selection.estimate, ratio) / chance(nu, 1 + ratio))

    law = bp.SelectiveLikelihood(selection, nu)
    assert law.log_prob(selection.estimate) == pytest.approx(log_density(nu), abs=0.01)
    tries = rng.multivariate_normal(nu, covariance, 100_000)
    seen = tries + rng.multivariate_normal(0 * nu, ratio * covariance, len(tries))
    drawn = np.asarray(law.sample(KEY, (4000,)))
    assert same_law(drawn, tries[(signs * (seen - corner) > 0).all(axis=1)])
    assert not same_law(drawn, tries[(signs * (tries - corner) > 0).all(axis=1)])
    best = bp.selective_mle(selection)["estimate"].to_numpy()
    for step in 0.03 * np.vstack([np.eye(len(nu)), -np.eye(len(nu))]):
        assert log_density(best + step) < log_density(best)


@pytest.mark.parametrize("freedom", [1.0, 7.0, 5000.0])
def test_the_cut_chi_is_normalized_however_far_sigma_moves(freedom):
    length, log_density = freedom**0.5, jax.jit(ResidualLength.log_density)
    for ends in ((0, np.inf), (0, 1.01), (0.9, 1.2), (0.999, np.inf)):
        for sigma in (0.02, 0.9, 1.0, 1.5, 300.0):
            low, high = length * np.array(ends)
            square = (length / sigma) ** 2
            expected = stats.chi2.logpdf(square, freedom) + np.log(2 * square / length)
            expected -= ChiSquare(freedom).log_mass((low / sigma) ** 2, (high / sigma) ** 2)[0]
            found = log_density(ResidualLength(length, freedom, low, high), sigma)
            assert found == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    "select",
    [
        lambda y: bp.lasso(X, y, lam=0.45, **PLAIN),
        pytest.param(lambda y: bp.stepwise(X, y, steps=2, **PLAIN), marks=slow),
        pytest.param(lambda y: bp.sqrt_lasso(X, y, lam=1.6, **PLAIN), marks=slow),
    ],
    ids=["lasso", "stepwise", "sqrt_lasso"],
)
def test_the_normalizer_is_right_as_sigma_moves(select):
    """The estimate and the residual's length are drawn, and the selector is run again."""
    selection, rng = select(Y), np.random.default_rng(0)
    columns, nu = X[:, selection.active_set], 0.8 * selection.estimate
    residual, freedom = Y - columns @ selection.estimate, len(Y) - len(nu)
    length, covariance = np.linalg.norm(residual), np.linalg.inv(columns.T @ columns)
    sigmas = np.array([0.6, 2.0]) * length / freedom**0.5
    law = bp.SelectiveLikelihood(selection, nu, sigma=sigmas)
    found = law.log_prob(selection.estimate) + law.residual_log_prob()
    for sigma, log_density in zip(sigmas, found, strict=True):
        normal, chi = (
            stats.multivariate_normal(nu, sigma**2 * covariance),
            stats.chi(freedom, 0, sigma),
        )
        ys = normal.rvs(20_000, rng).reshape(20_000, -1) @ columns.T
        ys += chi.rvs((len(ys), 1), rng) * residual / length
        if selection.selector == "sqrt_lasso":
            fits = [select(y) for y in ys[:1500]]
            kept = np.array([(np.sign(f.coef) == np.sign(selection.coef)).all() for f in fits])
        else:
            kept = selection.event("signs").contains_each(ys)
        expected = normal.logpdf(selection.estimate) + chi.logpdf(length) - np.log(kept.mean())
        error = 0.02 + 0.15 * (selection.selector != "lasso") + 4 / kept.sum() ** 0.5
        assert log_density == pytest.approx(expected, abs=error)
    assert -np.log(kept.mean()) > 2 * error


def test_a_known_sigma_is_that_of_another_selection():
    selection = PROBLEMS["weighted"].selection
    other = replace(PROBLEMS["weighted"], sigma=3.0).fit(PROBLEMS["weighted"].y, selection.lam)
    expected = bp.SelectiveLikelihood(other, 0 * other.estimate).log_prob(other.estimate)
    for sigma in (3, np.array([3.0])):
        law = bp.SelectiveLikelihood(selection, 0 * other.estimate, sigma=sigma)
        np.testing.assert_allclose(law.log_prob(other.estimate), expected, atol=1e-8)


def test_what_has_no_likelihood_is_refused():
    X, y = simulate(40, 5, seed=1)
    robust, steps = (
        bp.lasso(X, y, lam=0.2, errors="robust"),
        bp.stepwise(X, y, steps=2, holdback=0.2),
    )
    with pytest.raises(bp.InputError, match="another kind, or has other errors"):
        bp.SelectiveLikelihood(robust, robust.estimate, sigma=1.0)
    with pytest.raises(bp.InputError, match="carved"):
        bp.SelectiveLikelihood(steps, steps.estimate)
    with pytest.raises(bp.InputError, match="sigma must be"):
        bp.SelectiveLikelihood(own_event("polyhedron"), np.zeros(2), sigma=-1.0)
