import jax
import mpmath
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from oracles import same_law
from problems import one_feature, simulate
from scipy import integrate, optimize, stats

import bayes_posi as bp
from bayes_posi.core.selection import any_problem_of
from bayes_posi.laws.orthant_probability import log_orthant_probability
from bayes_posi.results.result import record_of

GRID = np.linspace(-12, 4, 16001)


def log_likelihood(nu, given="signs"):
    chance = stats.norm.logsf(0.3, nu, 0.3)
    if given == "active_set":
        chance = np.logaddexp(chance, stats.norm.logcdf(-0.3, nu, 0.3))
    return stats.norm.logpdf(0.45, nu, 0.3) - chance


def hierarchical():
    scale = numpyro.sample("variance", dist.Exponential(0.5)) ** 0.5
    return scale * numpyro.sample("unit", dist.Normal().expand([1]))


slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("prior", "density", "given", "unit"),
    [
        (None, stats.norm(0, 2.5 * 1.5), "signs", 1e-8),
        pytest.param(hierarchical, stats.laplace(), "signs", 1, marks=slow),
        pytest.param(dist.StudentT(5), stats.t(5), "active_set", 1, marks=slow),
        pytest.param(dist.Uniform(-1, 0.4), stats.uniform(-1, 1.4), "signs", 1, marks=slow),
    ],
)
def test_one_dimension_matches_quadrature(prior, density, given, unit):
    result = bp.posterior(one_feature(unit), prior, given=given, draws=4000)
    row = result.summary().iloc[0] / unit
    for likelihood, right in (
        (log_likelihood(GRID, given), True),
        (stats.norm.logpdf(0.45, GRID, 0.3), False),
    ):
        cdf = integrate.cumulative_trapezoid(
            density.pdf(GRID) * np.exp(likelihood), GRID, initial=0
        )
        ends = np.interp([0.025, 0.975], cdf / cdf[-1], GRID)
        errors = row[["mcse_lower", "mcse_upper"]].to_numpy()
        assert (np.abs(row[["lower", "upper"]].to_numpy() - ends) < 4 * errors).all() == right
    assert result.diagnose().passed


@pytest.mark.parametrize("given", ["signs", pytest.param("active_set", marks=slow)])
def test_the_mle_matches_a_scalar_search(given):
    fit = optimize.minimize_scalar(lambda nu: -log_likelihood(nu, given), bracket=(-1, 0.4))
    curvature = -np.diff(log_likelihood(fit.x + np.array([-1e-3, 0, 1e-3]), given), 2)[0] / 1e-6
    row = bp.selective_mle(one_feature(), given=given).iloc[0]
    assert row["estimate"] == pytest.approx(fit.x, abs=1e-5)
    assert row["standard_error"] == pytest.approx(curvature**-0.5, rel=1e-4)


@pytest.mark.parametrize("depth", [2.0, 0.0, -3.0, -15.0, -200.0])
def test_orthant_probability_and_gradient_far_outside(depth, x64):
    """Equal correlations leave a one-dimensional integral."""
    mean, rho = np.array([depth, depth / 2, 0.5, depth]), 0.4

    def exact(mean):
        def log_integrand(z):
            shifted = (mean + np.sqrt(rho) * z) / np.sqrt(1 - rho)
            return stats.norm.logpdf(z) + stats.norm.logcdf(shifted).sum()

        top = optimize.minimize_scalar(lambda z: -log_integrand(z))
        area = integrate.quad(lambda z: np.exp(log_integrand(z) + top.fun), top.x - 9, top.x + 9)
        return np.log(area[0]) - top.fun

    covariance = rho + (1 - rho) * np.eye(4)
    value, gradient = jax.jit(jax.value_and_grad(log_orthant_probability))(mean, covariance)
    assert value == pytest.approx(exact(mean), abs=0.01)
    slopes = [(exact(mean + step) - exact(mean - step)) / 2e-3 for step in 1e-3 * np.eye(4)]
    np.testing.assert_allclose(gradient, slopes, atol=0.01)
    alone = jax.jit(log_orthant_probability)(mean, np.eye(4))
    assert alone == pytest.approx(float(sum(mpmath.log(mpmath.ncdf(m)) for m in mean)), rel=1e-9)


def assert_ends(result, density, right=True):
    """Against the quantiles of a density on the grid."""
    row, cdf = result.summary().iloc[0], integrate.cumulative_trapezoid(density, GRID, initial=0)
    misses = row[["lower", "upper"]].to_numpy() - np.interp([0.025, 0.975], cdf / cdf[-1], GRID)
    assert (np.abs(misses) < 4 * row[["mcse_lower", "mcse_upper"]].to_numpy()).all() == right


def test_after_a_black_box_it_matches_quadrature():
    x = np.resize([1.0, -1.0], 25)
    box = bp.BlackBox(lambda y: bool(0.3 < abs(x @ y) / 25 < 0.7), 0.45 * x)
    selection = bp.select(x, 0.45 * x, box, [0], sigma=1.5, intercept=False)
    result = bp.posterior(selection, dist.Normal(0.0, 1.0), given="active_set")
    chance = [-1, 1, -1, 1] @ stats.norm.cdf([[-0.7], [-0.3], [0.3], [0.7]], abs(GRID), 0.3)
    plain = stats.norm.pdf(GRID) * stats.norm.pdf(0.45, GRID, 0.3)
    assert_ends(result, plain / chance)
    assert_ends(result, plain, right=False)
    assert any("Monte Carlo" in note for note in result.notes)
    for group in ("prior_predictive", "posterior_predictive"):
        sizes = np.abs(result.idata[group]["estimate"])
        assert 0.3 < sizes.min() < sizes.max() < 0.7


@pytest.mark.parametrize("n", [6, 11])
@pytest.mark.slow
def test_an_unknown_sigma_matches_quadrature(n):
    """Of three orthogonal features, the second is nearly selected. That caps the residual."""
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((n, 4)))[0]
    y, options = basis @ [1.5, 0.95, 0.2, 1.0], {"intercept": False, "standardize": False}
    selection = bp.lasso(basis[:, :3], y, lam=1 / n, sigma=7, **options)
    prior = dist.Normal(0.0, 0.8)
    result = bp.posterior(selection, prior, sigma_prior=dist.LogNormal(0.0, 0.5), draws=2500)
    sigma, nu = np.geomspace(0.08, 10, 300)[:, None], GRID[::20]
    length, freedom = (1.0, n - 3) if n > 6 else (np.linalg.norm([0.95, 0.2, 1.0]), n - 1)
    plain = stats.norm.logpdf(np.log(sigma), 0, 0.5) + stats.norm.logpdf(nu, 0, 0.8)
    plain += stats.norm.logpdf(1.5, nu, sigma) + stats.chi.logpdf(length, freedom, 0, sigma)
    joint = plain - stats.norm.logsf(1, nu, sigma)
    joint -= (n == 6) * stats.chi.logcdf(length / 0.95, freedom, 0, sigma)
    assert_ends(result, np.interp(GRID, nu, np.exp(joint).sum(axis=0)))
    drawn = np.log(result.idata.posterior["sigma"].to_numpy())
    for density, right in ((joint, True), (plain, False)):
        mean = np.average(np.log(sigma[:, 0]), weights=np.exp(density).sum(axis=1))
        assert (abs(drawn.mean() - mean) < 4 * drawn.std() / 2000**0.5) == right
    assert result.settings["sigma"] == pytest.approx(np.exp(np.median(drawn)))
    assert any("taken to hold" in note for note in result.notes) == (n == 6)


@slow
def test_a_vague_prior_for_sigma_whose_draws_overflow():
    X, y = simulate(200, 3, seed=1)
    selection = bp.lasso(X, y, lam=0.2)
    result = bp.posterior(selection, sigma_prior=dist.InverseGamma(1e-3, 1e-3))
    assert result.settings["sigma"] == pytest.approx(selection.sigma, rel=0.02)
    assert any("too vague" in note for note in result.notes)


@slow
def test_an_unknown_sigma_after_a_polyhedron_is_as_after_the_lasso_that_it_describes():
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 4)))[0]
    X, y = basis[:, :3], basis @ [1.5, 0.95, 0.2, 1.0]
    lasso = bp.lasso(X, y, lam=1 / 6, sigma=1, intercept=False, standardize=False)
    own = bp.select(X, y, lasso.event("signs"), [0], sigma=1, intercept=False)
    priors = {"prior": dist.Normal(0.0, 0.8), "sigma_prior": dist.LogNormal(0.0, 0.5)}
    first, second = (bp.posterior(each, **priors).idata for each in (lasso, own))
    for group, name in (
        ("posterior", "nu"),
        ("posterior", "sigma"),
        ("prior_predictive", "estimate"),
    ):
        assert same_law(*(np.reshape(f[group][name].data, (-1, 1))[::4] for f in (first, second)))


@pytest.mark.parametrize(
    "options",
    [{"family": "logistic"}, {"errors": "robust"}, pytest.param({"holdback": 0.2}, marks=slow)],
    ids=str,
)
@pytest.mark.slow
def test_other_models_match_quadrature_and_have_no_sigma(options):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(80)
    y = 0.4 * x + rng.standard_normal(80)
    selection = bp.lasso(x, y > 0 if "family" in options else y, lam=0.1, **options)
    result = bp.posterior(selection, dist.Normal(np.zeros(1), np.ones(1)), given="active_set")
    naive = bp.naive(selection).summary().iloc[0]
    error, problem = any_problem_of(selection).standard_errors[0], any_problem_of(selection)
    if freedom := result.settings.get("degrees_of_freedom"):  # the error has a prior of its own
        precisions = stats.chi2.ppf((np.arange(200) + 0.5) / 200, freedom["x0"]) / freedom["x0"]
        error = error / np.sqrt(precisions)[:, None]
    spread = error / (1 - options.get("holdback", 0)) ** 0.5
    log_density = stats.norm.logpdf(GRID) + stats.norm.logpdf(naive["estimate"], GRID, error)
    log_chance = stats.norm.logsf(problem.conditioning.orthant.corner[0], GRID, spread)
    assert_ends(result, np.atleast_2d(np.exp(log_density - log_chance)).mean(axis=0))
    assert result.given == "signs"
    if "holdback" not in options:
        with pytest.raises(bp.InputError, match="another kind, or has other errors"):
            bp.posterior(selection, sigma_prior=dist.HalfNormal())


@slow
@pytest.mark.filterwarnings("ignore::bayes_posi.ConvergenceWarning")
def test_simulation_based_calibration():
    rng, runs, spread = np.random.default_rng(0), 150, 0.8
    X = np.linalg.qr(rng.standard_normal((20, 2)))[0] @ [[1, 0.6], [0, 0.8]]
    covariance = np.linalg.inv(X.T @ X)
    shrunk = np.linalg.inv(X.T @ X + np.eye(2) / spread**2)
    corner, prior = covariance @ [0.6, 0.6], dist.Normal(0, spread)
    ranks, unadjusted = [], []
    for seed in range(runs):
        truth, kept = rng.normal(0, spread, 2), []
        while not len(kept):
            tries = rng.multivariate_normal(truth, covariance, 5000)
            kept = tries[(tries > corner).all(axis=1)]
        options = {"lam": 0.03, "sigma": 1, "intercept": False, "standardize": False}
        selection = bp.lasso(X, X @ kept[0], **options)
        result = bp.posterior(selection, prior, chains=2, warmup=150, draws=300, seed=seed)
        ranks.append((record_of(result).sample.variables["nu"] < truth).mean(axis=(0, 1)))
        centre = shrunk @ X.T @ X @ kept[0]
        unadjusted.append(stats.norm.cdf(truth, centre, np.sqrt(np.diag(shrunk))))
    assert stats.kstest(ranks, stats.uniform.cdf).pvalue.min() > 1e-4
    assert stats.kstest(unadjusted, stats.uniform.cdf).pvalue.min() < 1e-4


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (dist.Normal(np.zeros(3)), "shape"),
        (dist.Poisson(1.0), "continuous"),
        (dist.Normal, "NumPyro distribution"),
        (lambda: numpyro.sample("b", dist.Normal()), "must return the 1 selected"),
    ],
)
def test_bad_priors_name_the_cause(prior, message):
    with pytest.raises(bp.InputError, match=message):
        bp.posterior(one_feature(), prior)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma_prior": dist.Normal()}, "only positive values"),
        ({"sigma_prior": 1.5}, "given to the selector"),
        ({"nuts": {"target_accept": 0.9}}, "target_accept_prob"),
        ({"nuts": {"target_accept_prob": 95}}, "below 1"),
        ({"nuts": {"max_tree_depth": 0}}, "max_tree_depth"),
    ],
)
def test_bad_options_name_the_cause(options, message):
    x = np.resize([1.0, -1.0, 0.5], 25)
    with pytest.raises(bp.InputError, match=message):
        bp.posterior(bp.lasso(x, x + x**2, lam=0.1), **options)
