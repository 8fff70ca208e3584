"""The kernels under NumPyro's MCMC, against rejection sampling."""

import jax
import numpy as np
import numpyro
import pytest
from numpyro.infer import MCMC, NUTS
from oracles import kkt_solution, rejection_sample, same_law, sphere_means
from problems import PROBLEMS, simulate

import bayes_posi as bp

pytestmark = pytest.mark.usefixtures("x64")
CHAINS = 2000


def run(law, warmup=100, samples=1, fields=(), **options):
    def model():
        theta = numpyro.sample("theta", law)
        numpyro.deterministic("estimate", law.to_estimate(theta))

    kernel = bp.AugmentedMH(model)
    mcmc = MCMC(kernel, num_warmup=warmup, num_samples=samples, progress_bar=False, **options)
    mcmc.run(jax.random.key(1), extra_fields=fields)
    return mcmc


@pytest.mark.parametrize(
    ("name", "given"),
    [
        pytest.param("weighted", "active_set", marks=pytest.mark.slow),
        pytest.param("wide", "active_set", marks=pytest.mark.slow),
        pytest.param("twins", "signs", marks=pytest.mark.slow),
    ],
)
def test_theta_and_the_response_have_the_conditional_law(name, given):
    problem = PROBLEMS[name]
    means = np.tile(problem.mean(0.2), (CHAINS, 1))
    law = bp.AugmentedEstimator(problem.selection, means, given=given)
    theta = run(law).get_samples()["theta"][0]
    drawn = np.asarray(law.to_response(theta, jax.random.key(2)))

    rng = np.random.default_rng(0)
    responses, expected = rejection_sample(problem, means, given, rng)
    assert same_law(np.hstack([theta, drawn]), np.hstack([expected, responses]))
    other = "signs" if given == "active_set" else "active_set"
    assert not same_law(theta, rejection_sample(problem, means, other, rng)[1])
    assert not same_law(theta, rejection_sample(problem, 3 * means, given, rng)[1])


@pytest.mark.slow
def test_vectorized_chains_tune_cross_and_keep_the_selection_at_p_above_n():
    X, y = simulate(50, 100, seed=1)
    selection = bp.lasso(X, y, lam=0.22, sigma=1)
    law = bp.AugmentedEstimator(selection, selection.intercept + X @ selection.coef)
    fields = ("accept_prob", "crossings", "step_sizes")
    mcmc = run(law, 200, 600, fields, num_chains=8, chain_method="vectorized")
    theta = mcmc.get_samples(group_by_chain=True)["theta"]
    extra = mcmc.get_extra_fields(group_by_chain=True)
    assert theta.shape == (8, 600, 100)
    assert len(np.unique(theta[:, -1, 0])) == 8
    assert mcmc.get_samples()["estimate"].shape == (8 * 600, len(selection.selected))

    steps = np.asarray(extra["step_sizes"])
    assert (steps[:, 0] == steps[:, -1]).all()
    assert (steps[0, 0, : len(selection.selected)] != steps[1, 0, : len(selection.selected)]).all()
    assert (extra["crossings"][:, -1] > extra["crossings"][:, 0]).all()

    draws = np.asarray(theta[:, ::20]).reshape(-1, 100)
    flipped = 0
    for row, response in zip(draws, law.to_response(draws, jax.random.key(0)), strict=True):
        refit = bp.lasso(X, np.asarray(response), lam=0.22, sigma=1)
        assert refit.selected == selection.selected
        np.testing.assert_allclose(
            refit.coef[refit.active_set], row[: len(refit.selected)], atol=1e-9
        )
        flipped += (refit.signs != selection.signs).any()
    assert flipped


def test_a_model_that_it_would_sample_wrongly_is_refused():
    law = bp.AugmentedEstimator(PROBLEMS["wide"].selection)

    def tilted():
        numpyro.factor("tilt", numpyro.sample("theta", law).sum())

    with pytest.raises(bp.InputError, match="cannot sample the site 'tilt'"):
        bp.AugmentedMH(tilted).init(jax.random.key(0), 10)
    kernel = bp.AugmentedMH(lambda: numpyro.sample("theta", law))
    with pytest.raises(bp.InputError, match="outside the feasible set"):
        kernel.init(jax.random.key(0), 10, {"theta": law.observed + 2})


def cut_draws(problem, kernel, given, warmup):
    model = bp.randomization_model(problem.selection, alpha=0.4, given=given)
    options = {"num_chains": 1500, "chain_method": "vectorized", "progress_bar": False}
    mcmc = MCMC(kernel(model, cut=["plug_in_mean"]), num_warmup=warmup, num_samples=2, **options)
    mcmc.run(jax.random.key(0))
    assert mcmc.get_extra_fields()["diverging"].mean() < 0.01
    return mcmc.get_samples(group_by_chain=True)


@pytest.mark.parametrize(
    ("name", "kernel", "warmup"),
    [
        pytest.param("wide", bp.AugmentedNUTS, 30, marks=pytest.mark.slow),
        pytest.param("weighted", bp.AugmentedNUTS, 30, marks=pytest.mark.slow),
        pytest.param("wide", bp.AugmentedMH, 100, marks=pytest.mark.slow),
    ],
)
def test_the_cut_model_is_algorithm_1_and_not_the_tilted_joint(name, kernel, warmup):
    problem, rng = PROBLEMS[name], np.random.default_rng(0)
    drawn = cut_draws(problem, kernel, "active_set", warmup)
    np.testing.assert_array_equal(drawn["plug_in_mean"][:, 0], drawn["plug_in_mean"][:, 1])
    found = np.hstack([drawn[site][:, 1] for site in ("plug_in_mean", "y_star", "theta")])

    means = sphere_means(problem, 0.4, 3000, rng)
    assert same_law(found, np.hstack([means, *rejection_sample(problem, means, "active_set", rng)]))
    assert not same_law(found, np.hstack([means, *rejection_sample(problem, means, "signs", rng)]))
    means = sphere_means(problem, 0.4, 300_000, rng)
    responses = means + problem.sigma * rng.standard_normal(means.shape)
    kept, theta = kkt_solution(problem, responses, "active_set")
    assert not same_law(found, np.hstack([means, responses, theta])[kept])


def test_a_latent_mean_needs_a_cut():
    model = bp.randomization_model(PROBLEMS["wide"].selection)
    with pytest.raises(bp.InputError, match=r"cut=\['plug_in_mean'\]"):
        bp.AugmentedNUTS(model).init(jax.random.key(0), 10)
    with pytest.raises(bp.InputError, match="cut names 'mean'"):
        bp.AugmentedMH(model, cut=["plug_in_mean", "mean"]).init(jax.random.key(0), 10)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wide", "weighted"])
def test_stock_nuts_samples_the_law_given_the_signs(name):
    problem = PROBLEMS[name]
    law = bp.AugmentedEstimator(problem.selection, problem.mean(0.2), given="signs")
    kernel = NUTS(lambda: numpyro.sample("theta", law))
    mcmc = MCMC(kernel, num_warmup=500, num_samples=20_000, thinning=10, progress_bar=False)
    mcmc.run(jax.random.key(0))
    assert mcmc.get_extra_fields()["diverging"].mean() < 0.01
    theta, rng = mcmc.get_samples()["theta"], np.random.default_rng(0)
    means = np.tile(problem.mean(0.2), (4000, 1))
    assert same_law(theta, rejection_sample(problem, means, "signs", rng)[1])
    assert not same_law(theta, rejection_sample(problem, 3 * means, "signs", rng)[1])
