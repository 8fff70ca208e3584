"""The sets of plug-in means, and the methods that use other means than the default's."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from oracles import last_draws, least_squares, rejection_sample, same_law
from problems import PROBLEMS, simulate
from scipy import integrate, special, stats

import bayes_posi as bp
from bayes_posi.distributions.ellipsoid import ellipsoid_of_means
from bayes_posi.models.lasso_conditions import lasso_of


def test_uniform_laws_on_an_ellipse(x64):
    ellipse = ellipsoid_of_means(np.array([1.0, -2]), np.eye(2)[:, :1], 3.0, 1.0, False)
    angles = np.linspace(-np.pi, np.pi, 2001)
    arc = integrate.cumulative_trapezoid(
        np.hypot(3 * np.sin(angles), np.cos(angles)), angles, initial=0
    )
    points = np.asarray(ellipse.boundary().sample(jax.random.key(0), (5000,)))
    drawn = np.arctan2(points[:, 1] + 2, (points[:, 0] - 1) / 3)
    assert stats.kstest(np.interp(drawn, angles, arc / arc[-1]), "uniform").pvalue > 1e-4
    assert stats.kstest(drawn, stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue < 1e-4
    np.testing.assert_allclose(
        ellipse.boundary().log_prob(points), -np.log(12 * special.ellipe(8 / 9))
    )

    box = np.random.default_rng(0).uniform([-2, -3], [4, -1], (6000, 2))
    inside = ((box - [1, -2]) ** 2 / [9, 1]).sum(axis=1) <= 1
    np.testing.assert_array_equal(ellipse.contains(box), inside)
    assert same_law(ellipse.interior().sample(jax.random.key(0), (5000,)), box[inside])
    assert not same_law(points, box[inside])
    expected = np.where(inside, -np.log(3 * np.pi), -np.inf)
    np.testing.assert_allclose(ellipse.interior().log_prob(box), expected)


@pytest.mark.parametrize(
    ("kind", "features", "exact"),
    [("full", None, True), ("selected", range(5), True), ("stein", range(2), False)],
)
def test_a_set_whose_features_ignore_y_keeps_its_level(kind, features, exact):
    X, rng, runs = simulate(60, 8)[0], np.random.default_rng(0), 600
    mean, names = X[:, :5] @ [1, -1, 0.5, 0.5, 0.5], features and [f"x{j}" for j in features]
    covered = []
    for _ in range(runs):
        selection = bp.lasso(X, mean + rng.standard_normal(60), lam=0.3, sigma=1)
        covered.append(bp.mean_set(selection, kind, alpha=0.1, features=names).contains(mean))
    margin = 4 * np.sqrt(0.95 * 0.05 / runs)
    assert 0.95 - margin < np.mean(covered) < (0.95 + margin if exact else 1)


@pytest.mark.filterwarnings("ignore::bayes_posi.ConvergenceWarning")
@pytest.mark.slow
@pytest.mark.parametrize(("name", "kind"), [("wide", "stein"), ("weighted", "full")])
def test_means_outside_the_selected_span_get_the_exact_law(name, kind):
    problem, rng = PROBLEMS[name], np.random.default_rng(0)
    law = bp.mean_set(problem.selection, kind, alpha=0.9).interior()
    means = np.asarray(law.sample(jax.random.key(0), (1000,)), dtype=float)
    result = bp.randomized(problem.selection, mean_set=law, plugins=2048, draws=2)
    assert result.settings["sampler"] == "mh"
    # Signs seldom change under the Stein set here, so its control is a wrong mean instead.
    control = ("active_set", 0.3 * means) if kind == "stein" else ("signs", means)
    for (given, centres), same in ((("active_set", means), True), (control, False)):
        expected = least_squares(problem, rejection_sample(problem, centres, given, rng)[0])
        assert same_law(last_draws(result), expected) == same


def test_the_oracle_weighs_the_signs_by_the_whole_mean():
    problem, rng = PROBLEMS["wide"], np.random.default_rng(0)
    inside = problem.mean(0.1)
    direction = (
        lasso_of(problem.selection).polytope.basis @ lasso_of(problem.selection).polytope.loadings.T
    )
    effects = lasso_of(problem.selection).polytope.sign_loadings @ problem.selection.signs
    mean = inside + 1.5 * direction @ effects / np.linalg.norm(direction @ effects)
    result = bp.plug_in(problem.selection, mean, alpha=0.2)
    assert result.settings["sampler"] == "auto"
    expected, wrong = (
        least_squares(
            problem, rejection_sample(problem, np.tile(m, (3000, 1)), "active_set", rng)[0]
        )
        for m in (mean, inside)
    )
    assert same_law(last_draws(result)[:3000], expected)
    assert not same_law(last_draws(result)[:3000], wrong)


@pytest.fixture(scope="module")
def one_feature():
    """The estimate is 0.45, with standard error 0.3, and is selected above 0.3."""
    x = np.resize([1.0, -1.0], 25)
    return bp.lasso(x, 0.45 * x, lam=0.3, sigma=1.5, intercept=False, standardize=False)


def error_quantile(centre, level):
    return stats.truncnorm.ppf(level, (0.3 - centre) / 0.3, np.inf, scale=0.3)


@pytest.mark.parametrize("mean", [None, [-0.2], np.resize([-0.2, 0.2], 25)])
def test_plug_in_matches_the_truncated_normal(one_feature, mean):
    row = bp.plug_in(one_feature, mean, alpha=0.1, given="signs").summary().iloc[0]
    for end, level in (("lower", 0.95), ("upper", 0.05)):
        expected = 0.45 - error_quantile(0.45 if mean is None else -0.2, level)
        assert abs(row[end] - expected) < 4 * row[f"mcse_{end}"] < 0.02


def test_conservative_takes_the_worst_of_the_two_means(one_feature):
    result = bp.conservative(one_feature, alpha=0.1, given="signs", draws=20_000)
    row, centres = result.summary().iloc[0], 0.45 + np.array([-0.3, 0.3]) * stats.norm.ppf(0.975)
    # The largest of about ten estimates of one quantile, each with a standard error under 0.006.
    assert row["lower"] == pytest.approx(0.45 - error_quantile(centres, 0.975).max(), abs=0.025)
    assert row["upper"] == pytest.approx(0.45 - error_quantile(centres, 0.025).min(), abs=0.025)
    assert result.region().radius == pytest.approx(error_quantile(centres[0], 0.95), abs=0.025)


def test_a_users_own_law_for_the_coefficients(one_feature):
    result = bp.randomized(one_feature, given="signs", mean_set=dist.Normal(np.array([9.0]), 0.4))
    row, half = result.summary().iloc[0], 0.5 * stats.norm.ppf(1 - 0.05 / 4)
    assert abs(row["lower"] - (0.45 - half)) < 4 * row["mcse_lower"]
    assert abs(row["upper"] - (0.45 + half)) < 4 * row["mcse_upper"]


@pytest.mark.slow
def test_predictive_draws_keep_the_selection_and_give_any_statistic():
    problem = PROBLEMS["wide"]
    idata = bp.predictive(problem.selection, np.ptp, alpha=0.4, plugins=1024, draws=2)
    drawn = idata.posterior_predictive
    responses, means = (
        values.to_numpy().reshape(-1, 6)[::2]
        for values in (drawn["y_star"], idata.posterior["plug_in_mean"])
    )
    np.testing.assert_allclose(drawn["statistic"], np.ptp(drawn["y_star"].to_numpy(), axis=-1))
    assert idata.observed_data["statistic"] == pytest.approx(np.ptp(problem.y))
    np.testing.assert_allclose(
        idata.posterior["nu_star"], least_squares(problem, drawn["y_star"].to_numpy())
    )
    rng = np.random.default_rng(0)
    assert same_law(
        responses - means, rejection_sample(problem, means, "active_set", rng)[0] - means
    )
    assert not same_law(responses - means, rng.standard_normal(means.shape))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: bp.randomized(s, mean_set="full"), "needs p < n"),
        (lambda s: bp.randomized(s, mean_set=[1, 2]), "NumPyro distribution"),
        (lambda s: bp.randomized(s, mean_set=dist.Normal()), "length 6"),
        (lambda s: bp.plug_in(s, [1, 2, 3]), "2 selected features"),
        (lambda s: bp.plug_in(s, [1, np.nan]), "NaN"),
        (lambda s: bp.mean_set(s, features=["x99"]), "not a feature"),
        (lambda s: bp.predictive(s, "mean"), "function of a response"),
    ],
)
def test_bad_means_name_the_cause(call, message):
    with pytest.raises(bp.InputError, match=message):
        call(PROBLEMS["wide"].selection)
