"""Our distributions, constraints and kernels, through NumPyro's and ArviZ's own calls."""

import os
import subprocess
import sys
from functools import cache

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS, Predictive
from oracles import rejection_sample, same_law
from problems import PROBLEMS, ROOT
from scipy import stats
from test_selective_likelihood import own_event

import bayes_posi as bp
from bayes_posi.core.selection import problem_of

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
KEY = jax.random.key(0)
OLD_ARVIZ = az.__version__.startswith("0.")
WIDE = PROBLEMS["wide"]


def likelihood(selection, **options):
    return bp.SelectiveLikelihood(selection, 0.5 * selection.estimate, **options)


# Each law, and whether a smooth map covers its support.
LAWS = {
    "likelihood": (lambda: likelihood(WIDE.selection), True),
    "likelihood, active set": (lambda: likelihood(WIDE.selection, given="active_set"), False),
    "likelihood, own event": (lambda: likelihood(own_event("polyhedron")), False),
    "augmented": (lambda: bp.AugmentedEstimator(WIDE.selection, given="signs"), True),
    "augmented, active set": (lambda: bp.AugmentedEstimator(WIDE.selection), False),
    "sphere": (lambda: bp.mean_set(WIDE.selection).boundary(), True),
    "ball": (lambda: bp.mean_set(WIDE.selection).interior(), True),
    "Stein's boundary": (
        lambda: bp.mean_set(PROBLEMS["weighted"].selection, "stein").boundary(),
        True,
    ),
}
QUICK = ("likelihood, own event", "sphere")


@pytest.mark.parametrize("name", [pytest.param(k, marks=[slow] * (k not in QUICK)) for k in LAWS])
def test_each_law_takes_the_stock_calls(name):
    make, is_smooth = LAWS[name]
    law = make()
    drawn = Predictive(lambda: numpyro.sample("x", make()), num_samples=6)(KEY)["x"]
    assert drawn.shape == (6, *law.shape())
    assert len(np.unique(drawn[:, 0])) == 6

    @jax.jit
    def densities(law, values):
        return law.log_prob(values), law.support(values)

    values = jnp.vstack(
        [drawn, law.support.feasible_like(drawn[:1]), 50 * drawn, -drawn, 0 * drawn]
    )
    log_prob, supported = densities(law, values)
    np.testing.assert_array_equal(supported, np.isfinite(log_prob))
    assert supported[:7].all()
    assert not supported.all()
    if not is_smooth:
        with pytest.raises(bp.InputError, match="smooth map"):
            dist.biject_to(law.support)
        return
    transform = dist.biject_to(law.support)

    @jax.jit
    def round_trip(value):
        free = transform.inv(value)
        slopes = jax.jacfwd(transform)(free)
        log_volume = jnp.linalg.slogdet(slopes.T @ slopes)[1] / 2
        return transform(free), transform.log_abs_det_jacobian(free, value) - log_volume

    images, gaps = zip(*map(round_trip, drawn), strict=True)
    np.testing.assert_allclose(images, drawn, atol=1e-6)
    assert np.ptp(gaps) < 1e-6  # theta's density is by volume in its free entries


@slow
@pytest.mark.parametrize("given", ["signs", "active_set"])
def test_draws_of_theta_are_those_of_rejection_sampling(given):
    means, rng = np.tile(WIDE.mean(0.2), (1500, 1)), np.random.default_rng(0)
    drawn = bp.AugmentedEstimator(WIDE.selection, means, given=given).sample(KEY)
    for condition in ("signs", "active_set"):
        expected = rejection_sample(WIDE, means, condition, rng)[1]
        assert same_law(drawn, expected) == (condition == given)


@pytest.mark.parametrize("latent", ["sigma", "plug_in_mean"])
def test_stock_nuts_will_not_tilt_a_latent_parameter(latent):
    def model():
        scale = numpyro.sample("scale", dist.HalfNormal())
        parameter = {latent: scale if latent == "sigma" else scale * WIDE.y}
        law = bp.AugmentedEstimator(WIDE.selection, given="signs", **parameter)
        numpyro.sample("theta", law)

    with pytest.raises(bp.InputError, match="tilt them"):
        jax.eval_shape(lambda: NUTS(model).init(KEY, 10))


def run_and_convert(kernel, method, given):
    model = bp.randomization_model(WIDE.selection, given=given)
    method = jax.vmap if method == "vmap" else method
    options = {"num_chains": 2, "chain_method": method, "progress_bar": False}
    with jax.enable_x64(True):
        sampler = getattr(bp, kernel)(model, cut=["plug_in_mean"])
        mcmc = MCMC(sampler, num_warmup=5, num_samples=8, **options)
        mcmc.run(KEY, extra_fields=("accept_prob",))
    with jax.enable_x64(False):
        idata = az.from_numpyro(mcmc)
    assert set(idata.posterior.data_vars) == {"plug_in_mean", "theta", "nu_star", "y_star"}
    theta = idata.posterior["theta"].to_numpy()
    assert theta.shape == (2, 8, 9)
    assert (theta[0] != theta[1]).any()
    assert idata.sample_stats["acceptance_rate"].shape == (2, 8)


@slow
@pytest.mark.filterwarnings("ignore:Some donated buffers")  # from NumPyro's own loop, under vmap
@pytest.mark.parametrize(
    ("kernel", "method", "given"),
    [
        ("AugmentedMH", "sequential", "signs"),
        ("AugmentedMH", "vmap", "active_set"),
        ("AugmentedNUTS", "vectorized", "signs"),
    ],
)
def test_arviz_takes_the_kernels_runs(kernel, method, given):
    run_and_convert(kernel, method, given)


@slow
@pytest.mark.parametrize("kernel", ["AugmentedMH", "AugmentedNUTS"])
def test_the_kernels_run_on_two_devices(kernel):
    code = (
        "import numpyro; numpyro.set_host_device_count(2); import warnings, test_stock_calls as t; "
        "warnings.filterwarnings('error', 'There are not enough devices'); "
        f"t.run_and_convert({kernel!r}, 'parallel', 'active_set')"
    )
    paths = os.pathsep.join(map(str, (ROOT, ROOT / "tests", ROOT / "tests" / "distributions")))
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | {"PYTHONPATH": paths})


@slow
def test_predictive_runs_the_cut_model():
    model = bp.randomization_model(WIDE.selection)
    for y in Predictive(model, num_samples=10)(KEY)["y_star"]:
        assert WIDE.fit(np.asarray(y), WIDE.selection.lam).selected == WIDE.selection.selected


@cache
def fitted():
    return bp.posterior(WIDE.selection, dist.Normal(0.0, 2.0))


@pytest.mark.slow
def test_a_posterior_has_every_group():
    idata, selection = fitted().idata, WIDE.selection
    for group in ("posterior", "prior", "log_prior"):
        assert list(idata[group]["nu"]["feature"]) == selection.selected
    nu = idata.posterior["nu"].to_numpy()
    np.testing.assert_allclose(idata.log_prior["nu"], dist.Normal(0.0, 2.0).log_prob(nu))
    assert float(idata.prior["nu"].std()) == pytest.approx(2, rel=0.1)
    law = bp.SelectiveLikelihood(selection, nu[0])
    expected = law.log_prob(selection.estimate)
    np.testing.assert_allclose(idata.log_likelihood["estimate"][0], expected, atol=1e-3)

    # Each replicate belongs to its own draw.
    signs, corner = problem_of(selection).conditioning.orthant
    root = problem_of(selection).root
    for group in ("prior", "posterior"):
        replicates = idata[f"{group}_predictive"]["estimate"].to_numpy()
        means = idata[group]["nu"].to_numpy()
        assert (signs * (replicates - corner) > 0).all()
        scores = np.linalg.solve(root @ root.T, means.reshape(-1, 2).T)
        assert stats.spearmanr(scores[0], replicates[..., 0].ravel()).statistic > 0.15  # se 0.03


@pytest.mark.filterwarnings("ignore")  # ArviZ's own notices about matplotlib and NumPy
def test_arviz_checks_a_posterior_unchanged():
    idata = fitted().idata
    if OLD_ARVIZ:
        az.plot_ppc(idata, num_pp_samples=3)
        az.plot_ppc(idata, group="prior", num_pp_samples=3)
        az.plot_dist_comparison(idata)
        assert az.psens(idata, component="prior")["nu"].shape == (2,)
    else:
        az.plot_ppc_dist(idata, num_samples=3)
        az.plot_ppc_dist(idata, group="prior_predictive", num_samples=3)
        az.plot_prior_posterior(idata)
        assert az.psense_summary(idata).shape == (2, 3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("statistic", [None, np.ptp])
@pytest.mark.slow
def test_arviz_plots_predictive_draws_unchanged(statistic):
    idata = bp.predictive(WIDE.selection, statistic, plugins=64)
    for options in ({}, {"var_names": ["y"]}):
        if OLD_ARVIZ:
            assert az.plot_ppc(idata, num_pp_samples=3, **options) is not None
        elif options or statistic is None:  # 1.x has no density for an observation of one number
            assert az.plot_ppc_dist(idata, num_samples=3, **options) is not None


def test_many_plug_in_draws_are_thinned_where_they_would_stall_a_rank_plot():
    sizes = bp.calibrated(WIDE.selection, plugins=8192).idata.posterior.sizes
    assert sizes["chain"] * sizes["draw"] == (65_536 if OLD_ARVIZ else 16_384)
