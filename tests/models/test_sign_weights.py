"""Expectation propagation and the moving polytope, against plain simulation."""

import jax
import numpy as np
import pytest
from problems import simulate
from scipy import stats

import bayes_posi as bp
from bayes_posi.core.selection import problem_of
from bayes_posi.kernels.moving_polytope import carry
from bayes_posi.laws.cube_probability import CubeProbability
from bayes_posi.models.lasso_conditions import lasso_of
from bayes_posi.models.sign_weights import SignWeights
from bayes_posi.sampling.plug_ins import draw_means
from bayes_posi.sampling.runner import Request

# The error that the manual allows expectation propagation, in log w.
EP_ERROR = 0.1


def test_independent_constraints_are_exact_far_into_the_tail():
    scales = np.array([0.02, 0.5, 3.0])
    offsets = np.array([[0.0, 0.0, 0.0], [0.9, -2.0, 1.0], [1.3, 0.0, -9.0]])
    upper, lower = (stats.norm.logsf((np.abs(offsets) + end) / scales) for end in (-1, 1))
    expected = (upper + np.log1p(-np.exp(lower - upper))).sum(axis=1)
    cube = CubeProbability(np.diag(scales), offsets[0])
    np.testing.assert_allclose(cube.log_reference + cube.log_ratio(offsets, -500), expected)


def test_empty_polytopes_and_constraints_without_noise():
    cube = CubeProbability(np.array([[1.0], [1.0], [0.0]]), np.zeros(3))
    ratios = cube.log_ratio(np.array([[1.1, -1.1, 0], [0, 0, 1.01], [0, 0, 0.99]]), -60)
    np.testing.assert_allclose(ratios, [-np.inf, -np.inf, 0], atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_probabilities_match_simulation(seed):
    rng = np.random.default_rng(seed)
    loadings = 0.13 * rng.standard_normal((30, 12))
    offsets = np.linspace(0.1, 0.3, 6)[:, None] * rng.standard_normal((6, 30))
    noise = rng.standard_normal((200_000, 12)) @ loadings.T
    hits = np.array([(np.abs(noise + offset) <= 1).all(axis=1).sum() for offset in offsets])
    found = CubeProbability(loadings, offsets[0]).log_ratio(offsets, -60)
    expected, tolerance = np.log(hits / hits[0]), EP_ERROR + 4 * np.sqrt(1 / hits + 1 / hits[0])
    assert (np.abs(found - expected) < tolerance).all()
    assert (np.abs(expected) > tolerance).any()  # equal weights would fail


def test_the_model_of_the_weights_matches_exact_work_at_100_by_200(x64):
    """The mean of exp(-work) is a ratio of probabilities (Jarzynski), whatever their size."""
    selection = bp.lasso(*simulate(100, 200, seed=1), lam=0.17, sigma=1)
    _, loadings, sign_loadings = lasso_of(selection).polytope
    observed, effects = sign_loadings @ selection.signs, -2 * sign_loadings * selection.signs
    weights = SignWeights(loadings, observed, effects)
    mild = np.argsort(np.abs(weights.single + 1.5))[:2]

    chains = 1500
    move = jax.jit(jax.vmap(carry, (0, 0, None, None, None, None)), static_argnums=5)
    keys = jax.random.split(jax.random.key(0), (4, chains))
    points = np.tile(lasso_of(selection).design.y @ lasso_of(selection).polytope.basis, (chains, 1))
    for key in keys[:2]:  # a fixed polytope does no work, and the flow mixes the points
        values, work = move(key, points, loadings, observed, observed, 4)
        points = np.asarray(values) @ np.linalg.pinv(loadings).T
        assert np.abs(work).max() < 1e-9
    for key, j in zip(keys[2:], mild, strict=True):
        ratios = np.exp(-move(key, points, loadings, observed, observed + effects[:, j], 4)[1])
        error = stats.sem(ratios) / ratios.mean()
        assert abs(np.log(ratios.mean()) - weights.single[j]) < EP_ERROR + 4 * error < 0.7


def test_refitting_is_exact_on_known_patterns_and_close_on_others():
    selection = bp.lasso(*simulate(100, 200, seed=1), lam=0.15, sigma=1)
    _, loadings, sign_loadings = lasso_of(selection).polytope
    effects = (-2 * sign_loadings * selection.signs)[:, 5:]
    weights = SignWeights(loadings, sign_loadings @ selection.signs, effects)
    rng = np.random.default_rng(0)
    seen, fresh = rng.random((2, 150, effects.shape[1])) < 0.12
    seen[:, 14:] = False
    values = weights.compute(seen)
    weights.refit()
    np.testing.assert_allclose(weights.predict(seen), values, atol=1e-9)
    fresh = fresh[~weights.is_known(fresh)]
    predicted, computed = weights.predict(fresh), weights.compute(fresh)
    additive_error = np.median(np.abs(fresh @ weights.single - computed))
    assert np.median(np.abs(predicted - computed)) < additive_error / 2


def test_the_model_is_close_on_the_patterns_that_the_sampler_visits():
    selection = bp.lasso(*simulate(100, 200, seed=1), lam=0.17, sigma=1)
    rng = np.random.default_rng(0)
    means = draw_means(selection, "selected", 0.05, 1024, rng)
    with jax.enable_x64(True):
        problem, request = problem_of(selection), Request("active_set", means, 2048, False, rng)
        assert 0 < problem.conditioning.sampler(problem, request).weight_error < EP_ERROR
