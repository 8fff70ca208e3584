"""The mathematics of `carved`, as a function of an estimate, its covariance, a shift and signs."""

import json

import numpy as np
import pytest
from problems import shared
from scipy import optimize, special

from bayes_posi.laws.many_orthants import log_orthants, tilted_log_orthants
from bayes_posi.laws.normal import Sides
from bayes_posi.pivots.carved_pivot import CarvedPivot
from bayes_posi.pivots.selection_weights import OrthantWeights

SPLIT = 2 * special.ndtri(0.975)


def table(estimate, covariance, shift, signs, holdback, alpha=0.05):
    root, gamma = np.linalg.cholesky(covariance), np.sqrt(holdback / (1 - holdback))
    weights = OrthantWeights.of(np.subtract(estimate, shift), np.array(signs), gamma * root)
    pivot = CarvedPivot(np.array(estimate), root, weights)
    return pivot.table(np.eye(len(root)), alpha)


def equicorrelated(size, rho):
    return rho + (1 - rho) * np.eye(size)


def one_factor_log_orthant(means, rho):
    """Given the common factor the constraints are independent, so one integral gives the answer."""
    factor = np.linspace(-5, 60, 1301) - 3
    depth = (means[..., None] + np.sqrt(rho) * factor) / np.sqrt(1 - rho)
    heights = special.log_ndtr(depth).sum(axis=-2) - factor**2 / 2
    return special.logsumexp(heights, axis=-1) + np.log(0.05 / np.sqrt(2 * np.pi))


def by_quadrature(log_weight, places, null):
    """The ends and the median as distances from the observation, and the log p-value."""

    def log_odds(mean):
        heights = log_weight - (places - mean) ** 2 / 2
        return special.logsumexp(heights[places > 0]) - special.logsumexp(heights[places < 0])

    ends = [
        optimize.brentq(lambda mean, goal=goal: log_odds(mean) - goal, -500, 500)
        for goal in (-np.log(39), np.log(39), 0.0)
    ]
    return ends, np.log(2) - np.logaddexp(0, abs(log_odds(null)))


@pytest.mark.parametrize("case", range(5))
def test_the_reference(case):
    known = json.loads(shared("reference/carved.json").read_text())[case]
    found = table(*(known[k] for k in ("estimate", "covariance", "shift", "signs", "holdback")))
    length = np.subtract(known["upper"], known["lower"])
    for end in ("lower", "upper"):
        assert np.abs((found[end] - known[end]) / length).max() < 0.003
    # The reference takes its p-values from 1, so it has no digits below 1e-15.
    np.testing.assert_allclose(found["p_value"], known["p_value"], rtol=0.02, atol=1e-14)


@pytest.mark.parametrize("rho", [0.3, 0.9, 0.99])
@pytest.mark.parametrize("level", [-25.0, -3.0, 0.0, 1.0])
def test_orthant_probabilities_hold_far_out(rho, level):
    means = level + np.random.default_rng(1).standard_normal((3, 6))
    found, exact = (
        log_orthants(means, equicorrelated(6, rho), means),
        one_factor_log_orthant(means, rho),
    )
    np.testing.assert_allclose(found.value + found.correction, exact, atol=0.025)
    guides = found.gradient, found.precision
    simulated = tilted_log_orthants(means, equicorrelated(6, rho), *guides, 512)
    np.testing.assert_allclose(simulated, exact, atol=0.01)
    step = 1e-5
    slope = (one_factor_log_orthant(means + step, rho) - exact) / step
    np.testing.assert_allclose(found.gradient.sum(axis=1), slope, atol=0.08, rtol=0.01)


@pytest.mark.parametrize("holdback", [0.002, 0.2, 0.9])
@pytest.mark.parametrize(("estimate", "shift"), [(2.1, 2), (1, 1.5), (9, 2), (30, 29), (28, 1)])
def test_one_feature_against_quadrature_even_at_tiny_p_values(estimate, shift, holdback):
    places = np.arange(-40, 12, 0.001) + 0.0005
    gamma = np.sqrt(holdback / (1 - holdback))
    log_weight = special.log_ndtr((estimate - shift + places) / gamma)
    ends, log_p = by_quadrature(log_weight, places, -estimate)
    row = table([estimate], [[1.0]], [shift], [1.0], holdback).iloc[0]
    found = row[["lower", "upper", "median_unbiased"]] - estimate
    np.testing.assert_allclose(found, ends, atol=0.001 * (ends[1] - ends[0]))
    assert np.log(row["p_value"]) == pytest.approx(log_p, abs=0.005, rel=0.002)


def test_constraints_that_nearly_coincide_against_quadrature():
    """Expectation propagation alone is at its worst here."""
    rho, slack, places = 0.99, np.linspace(0.0, 0.1, 8), np.arange(-6, 8, 0.1) + 0.05
    covariance = equicorrelated(8, rho)
    means = (slack + places[:, None] * covariance[0]) / 0.5
    ends, _ = by_quadrature(one_factor_log_orthant(means, rho), places, -2.0)
    row = table(2 + slack, covariance, np.full(8, 2.0), np.ones(8), 0.2).iloc[0]
    np.testing.assert_allclose(row[["lower", "upper", "median_unbiased"]] - 2, ends, atol=0.015)


def test_a_vanishing_holdback_gives_the_truncated_normal():
    covariance, slack = equicorrelated(2, -0.5), np.array([0.3, 0.7])
    sides = Sides(np.zeros((2, 2, 1)), np.array([[[0.3], [1.4]], [[0.7], [0.6]]]))
    lower, upper = 2 + slack - sides.excess_at([np.log(39), -np.log(39)])
    found = table(2 + slack, covariance, [2.0, 2.0], [1.0, 1.0], 1e-12)
    np.testing.assert_allclose(found[["lower", "upper"]].T, [lower, upper], rtol=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_any_problem_gives_ordered_finite_ends_within_the_length_of_split(seed):
    rng = np.random.default_rng(seed)
    size, holdback = rng.integers(1, 9), 10 ** rng.uniform(-4, -0.1)
    X = rng.standard_normal((size + 2, size)) + rng.uniform(0, 8) * rng.normal(size=(size + 2, 1))
    units = 10.0 ** rng.uniform(-8, 8, size)
    covariance = np.linalg.inv(X.T @ X) * np.outer(units, units)
    errors, signs = np.sqrt(np.diag(covariance)), rng.choice([-1.0, 1.0], size)
    shift = signs * errors * 10 ** rng.uniform(-1, 3)
    noise = np.sqrt(holdback) * np.linalg.cholesky(covariance) @ rng.standard_normal(size)
    estimate = shift + signs * errors * 10 ** rng.uniform(-3, 2, size) - noise
    found = table(estimate, covariance, shift, signs, holdback)
    assert (found["lower"] < found["median_unbiased"]).all()
    assert (found["median_unbiased"] < found["upper"]).all()
    ratio = (found["upper"] - found["lower"]) / (SPLIT * errors)
    assert ratio.between(0.999, 1.001 / np.sqrt(holdback)).all()
    assert ((found["p_value"] < 0.05) == (found["lower"] * found["upper"] > 0)).all()
    mirrored = table(-estimate, covariance, -shift, -signs, holdback)
    np.testing.assert_allclose(
        (mirrored["upper"] + found["lower"]) / (ratio * errors), 0, atol=1e-3
    )
