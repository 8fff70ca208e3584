import jax
import numpy as np
import numpyro
import pytest
from numpyro.distributions import Distribution
from numpyro.distributions.constraints import Constraint
from numpyro.infer.util import log_density
from oracles import kkt_solution, least_squares, rejection_sample
from problems import PROBLEMS
from scipy import stats

import bayes_posi as bp

pytestmark = pytest.mark.usefixtures("x64")
each_problem = pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)


def law_and_draws(problem):
    mean = problem.mean(0.3)
    means = np.tile(mean, (40, 1))
    responses, theta = rejection_sample(problem, means, "active_set", np.random.default_rng(0))
    return bp.AugmentedEstimator(problem.selection, mean), responses, theta


@each_problem
def test_maps_between_theta_and_the_response(problem):
    law, responses, theta = law_and_draws(problem)
    np.testing.assert_allclose(law.from_response(responses), theta, atol=1e-9)
    np.testing.assert_allclose(law.from_response(problem.y), law.observed, atol=1e-9)
    np.testing.assert_allclose(law.to_estimate(theta), least_squares(problem, responses))
    for key in (None, jax.random.key(0)):
        found, again = kkt_solution(problem, np.asarray(law.to_response(theta, key)), "active_set")
        assert found.all()
        np.testing.assert_allclose(again, theta, atol=1e-9)


def test_a_response_with_another_selection_has_no_theta():
    problem = PROBLEMS["wide"]
    law = bp.AugmentedEstimator(problem.selection)
    for y in (0 * problem.y, 50 * problem.X[:, law.support._geometry.free[0]]):
        with pytest.raises(bp.InputError, match="does not give the same active set"):
            law.from_response(y)


def test_density_is_the_normal_density_of_y_times_the_jacobian():
    problem = PROBLEMS["wide"]
    law, responses, theta = law_and_draws(problem)
    size = problem.selects
    free = np.r_[:size, size + np.asarray(law.support._geometry.free)]
    step = 1e-7 * np.eye(len(problem.y))
    moved = kkt_solution(problem, responses[0] + step, "active_set")[1]
    log_jacobian = -np.linalg.slogdet((moved - theta[0])[:, free] / 1e-7)[1]
    expected = stats.norm.logpdf(responses, law.plug_in_mean, problem.sigma).sum(axis=1)
    np.testing.assert_allclose(law.log_prob(theta), expected + log_jacobian, atol=1e-5)


@each_problem
def test_support(problem):
    law, _, theta = law_and_draws(problem)
    assert isinstance(law, Distribution)
    assert isinstance(law.support, Constraint)
    assert law.support(theta).all()
    outside = theta.copy()
    outside[:, -1] = 1.01
    assert not law.support(outside).any()
    assert np.isneginf(law.log_prob(outside)).all()

    fixed = bp.FeasibleSet(problem.selection, given="signs")
    penalized = np.asarray(law.support._geometry.penalized)
    kept = (np.sign(theta[:, : problem.selects]) == problem.selection.signs)[:, penalized].all(
        axis=1
    )
    assert 0 < kept.sum() < len(kept)
    np.testing.assert_array_equal(fixed(theta), kept)
    assert fixed != law.support
    assert bp.FeasibleSet(problem.selection) == law.support


def test_support_keeps_the_subgradient_in_the_row_space():
    law, _, theta = law_and_draws(PROBLEMS["wide"])
    theta[:, -1] *= 0.999
    assert not law.support(theta).any()


def test_it_works_in_a_model_under_jit_and_grad():
    problem = PROBLEMS["wide"]
    law, responses, theta = law_and_draws(problem)
    np.testing.assert_allclose(jax.jit(lambda law: law.log_prob(theta))(law), law.log_prob(theta))

    def model(mean):
        numpyro.sample("theta", bp.AugmentedEstimator(problem.selection, mean), obs=theta[0])

    score = jax.jit(jax.grad(lambda mean: log_density(model, (mean,), {}, {})[0]))
    np.testing.assert_allclose(score(law.plug_in_mean), responses[0] - law.plug_in_mean)


def test_it_refuses_32_bit_mode_and_a_misshapen_mean():
    selection = PROBLEMS["wide"].selection
    with jax.enable_x64(False), pytest.raises(bp.InputError, match="enable_x64"):
        bp.AugmentedEstimator(selection)
    with pytest.raises(bp.InputError, match="length 6"):
        bp.AugmentedEstimator(selection, np.zeros(2))
