"""Families that are given by a NumPyro distribution."""

import logging
import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import statsmodels.api as sm
from numpyro.distributions import constraints
from scipy import optimize, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import bayes_posi as bp
from bayes_posi.cli.main import main
from bayes_posi.core.selection import any_problem_of, provenance_of

RNG, N = np.random.default_rng(0), 200
X = pd.DataFrame(RNG.normal(1, 2, (N, 6)), columns=list("abcdef"))
ETA = (0.4 * X.a - 0.3 * X.b).to_numpy()
Y = {
    "logistic": 1 * (RNG.logistic(size=N) < ETA),
    "poisson": RNG.poisson(np.exp(ETA / 2)),
    "negative_binomial": RNG.poisson(np.exp(ETA) * RNG.gamma(2, 0.5, N)),
    "ordinal": 10 * np.digitize(2 * ETA + RNG.logistic(size=N), [-1, 0.5, 2]),
    "student_t": ETA + RNG.standard_t(3, N),
    "gamma": np.exp(ETA) * RNG.gamma(3, 1 / 3, N),
}
NEW = ["negative_binomial", "ordinal", "student_t", "gamma"]
FUNCTIONS = {
    "logistic": lambda eta: dist.Bernoulli(logits=eta),
    "poisson": lambda eta: dist.Poisson(jnp.exp(eta)),
}


def counts(eta):
    concentration = numpyro.param("concentration", 1.0, constraint=constraints.positive)
    return dist.NegativeBinomial2(jnp.exp(eta), concentration)


def ranks(eta):
    cutpoints = numpyro.param("cuts", jnp.arange(3.0), constraint=constraints.ordered_vector)
    return dist.OrderedLogistic(eta, cutpoints)


@pytest.mark.parametrize("family", FUNCTIONS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"lam": 0.02, "intercept": False, "sample_weight": 1 + np.arange(N) % 3},
        {"lam": "theory", "offset": np.cos(np.arange(N)), "cluster": np.arange(N) // 4},
        {"lam": 0.03, "holdback": 0.2, "method": "carved"},
        {"lam": 0.03, "select": "group_lasso", "groups": [["a", "c"]]},
    ],
)
def test_a_function_gives_what_the_released_family_does(family, options):
    options = {"method": "polyhedral"} | options
    ours, released = (
        bp.infer(X, Y[family], family=f, **options) for f in (FUNCTIONS[family], family)
    )
    assert len(released.summary())
    pd.testing.assert_frame_equal(ours.summary(), released.summary(), rtol=1e-5, atol=0)


def _peer(family):
    """The coefficients and the nuisances."""
    y, columns = Y[family], sm.add_constant(X)
    if family == "negative_binomial":
        start = sm.NegativeBinomial(y, columns).fit(disp=0).params
        found = sm.NegativeBinomial(y, columns).fit(start, "newton", disp=0).params
        return found[1:-1], {"concentration": 1 / found.iloc[-1]}
    if family == "ordinal":
        model = OrderedModel(y, X, distr="logit")
        found = model.fit(method="newton", disp=0).params
        return found[:6], {"cutpoints": model.transform_threshold_params(found)[1:-1]}
    if family == "gamma":
        found = sm.GLM(y, columns, sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-13)
        return found.params[1:], {"shape": stats.gamma.fit(y / found.mu, floc=0)[0]}

    def loss(p):
        return -stats.t.logpdf(y, np.exp(p[7]), columns @ p[:7], np.exp(p[8])).sum()

    found = optimize.minimize(loss, np.r_[np.zeros(7), 1, 0], jac="3-point", tol=1e-8).x
    return found[1:7], {"df": np.exp(found[7]), "scale": np.exp(found[8])}


@pytest.mark.parametrize("family", NEW)
def test_the_refit_is_that_of_statsmodels_or_scipy(family):
    (coef, nuisances), result = (
        _peer(family),
        bp.infer(X, Y[family], family=family, lam=1e-6, method="naive"),
    )
    np.testing.assert_allclose(result.summary().estimate, coef, atol=1e-6)
    for name, value in nuisances.items():
        np.testing.assert_allclose(result.settings["nuisances"][name], value, rtol=1e-4)
        assert f"{name} = " in str(result)


def test_the_covariance_allows_for_the_cutpoints():
    peer = OrderedModel(Y["ordinal"], X, distr="logit").fit(method="newton", disp=0)
    fit = bp.lasso(X, Y["ordinal"], family="ordinal", lam=1e-6)
    np.testing.assert_allclose(any_problem_of(fit).standard_errors, peer.bse[:6], rtol=1e-4)
    np.testing.assert_allclose(fit.predict(X), peer.predict() @ [0, 10, 20, 30], rtol=1e-5)


@pytest.mark.parametrize(
    ("family", "function", "unit"),
    [("negative_binomial", counts, 1), ("ordinal", ranks, 10)],
)
@pytest.mark.slow
def test_a_users_function_with_nuisances_gives_what_the_named_family_does(family, function, unit):
    ours, named = (bp.lasso(X, Y[family] // unit, family=f, lam=0.02) for f in (function, family))
    pd.testing.assert_frame_equal(*(bp.polyhedral(s).summary() for s in (ours, named)), rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_the_units_of_a_student_response_do_not_matter(unit):
    first, second = (
        bp.infer(X, u * (Y["student_t"] + 500), family="student_t", method="polyhedral")
        for u in (1, unit)
    )
    ends = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(second.summary()[ends] / unit, first.summary()[ends], rtol=1e-4)


def test_a_scale_does_not_run_away_with_more_features_than_rows():
    rng = np.random.default_rng(1)
    wide = rng.standard_normal((N, 300))
    y = wide[:, :3] @ [3, -3, 2] + rng.standard_t(4, N)
    fit = bp.lasso(wide, y, family="student_t")
    assert {0, 1, 2} <= set(fit.active_set)
    assert len(fit.selected) < 25


def test_false_positives_do_not_shrink_the_standard_errors():
    rng = np.random.default_rng(2)
    wide, y = rng.standard_normal((N, 400)), rng.gamma(3, 1 / 3, N)
    fit = bp.lasso(wide, y, family="gamma", lam=0.12)
    assert bp.naive(fit).settings["nuisances"]["shape"] > 5  # so the refit's own would be too small
    true = np.sqrt(np.diag(np.linalg.inv(3 * N * np.cov(wide[:, fit.active_set].T))))
    assert np.mean(any_problem_of(fit).standard_errors / true) == pytest.approx(1, abs=0.15)


def test_a_nuisance_at_its_bound_gets_a_note():
    y = np.random.default_rng(3).binomial(8, 1 / (1 + np.exp(-ETA / 2)))
    fit = bp.lasso(X, y, family="negative_binomial", lam=0.05)
    assert any("'concentration' runs to its bound" in note for note in fit.notes)
    plain = bp.lasso(X, y, family="poisson", lam=0.05)
    np.testing.assert_allclose(fit.estimate, plain.estimate, atol=1e-4)


def test_a_function_that_misses_the_spread_gets_a_note():
    for family, expected in (("poisson", False), ("negative_binomial", True)):
        notes = bp.lasso(X, Y[family], family=FUNCTIONS["poisson"], lam=0.05).notes
        assert any("vary more than this family" in note for note in notes) == expected


@pytest.mark.parametrize(
    ("family", "y", "message"),
    [
        (FUNCTIONS["poisson"], "student_t", "support of the family's distribution.*data row"),
        (FUNCTIONS["logistic"], "poisson", "support"),
        (lambda eta: eta, "gamma", "must return a NumPyro distribution"),
        (lambda eta: dist.Normal(eta.mean()), "gamma", "one number for each entry"),
        (lambda eta: dist.Normal(eta, np.ones(N)), "gamma", "any length"),
        (lambda eta: dist.Normal(np.asarray(eta)), "gamma", "jax.numpy"),
        (lambda eta: dist.Normal(eta - eta.mean()), "gamma", "depends on another"),
        (lambda eta: dist.Normal(jnp.zeros(eta.shape)), "gamma", "no gradient"),
        (lambda eta: dist.Laplace(eta), "gamma", "no curvature"),
        (
            lambda eta: dist.Normal(eta, numpyro.sample("s", dist.HalfNormal())),
            "gamma",
            "samples 's'",
        ),
        (dist.Normal, "gamma", "not the class Normal"),
        ("gamma", "poisson", "must be above 0"),
        ("ordinal", "gamma", "at most 30"),
    ],
)
def test_what_is_no_likelihood_for_this_y_is_refused(family, y, message):
    with pytest.raises(bp.InputError, match=message):
        bp.lasso(X, Y[y], family=family, lam=0.1)


def test_words_need_an_order():
    words = pd.Series(Y["ordinal"]).map({0: "none", 10: "mild", 20: "bad", 30: "worse"})
    with pytest.raises(bp.InputError, match="order of the classes"):
        bp.lasso(X, words, family="ordinal")
    ordered = pd.Categorical(words, ["none", "mild", "bad", "worse"], ordered=True)
    with pytest.raises(bp.InputError, match="order of the classes"):
        bp.lasso(X, words.astype("category"), family="ordinal")
    falling = pd.Series(ordered.rename_categories([5, 3, 2, 1]))
    assert bp.lasso(X, falling, family="ordinal", lam=0.05).estimate[0] > 0
    fits = (bp.lasso(X, y, family="ordinal", lam=0.05) for y in (pd.Series(ordered), Y["ordinal"]))
    np.testing.assert_allclose(*(fit.estimate for fit in fits))


def test_other_data_do_not_compile_again_but_a_changed_variable_is_seen(caplog):
    scale = [1.0]

    def normal(eta):
        return dist.Normal(eta, scale[0])

    first = bp.lasso(X, Y["student_t"], family=normal, lam=1e-6)
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        bp.lasso(X[10:], Y["gamma"][10:], family=normal)
        assert "Compiling" not in caplog.text
        scale[0] = 2.0
        second = bp.lasso(X, Y["student_t"], family=normal, lam=1e-6)
        assert "Compiling" in caplog.text
    np.testing.assert_allclose(
        *(any_problem_of(s).standard_errors * k for s, k in ((first, 2), (second, 1)))
    )


def test_cutpoints_follow_a_feature_far_from_zero():
    near, far = (
        bp.lasso(X.assign(a=X.a + shift), Y["ordinal"], family="ordinal", lam=0.05)
        for shift in (0, 2000)
    )
    first, second = (np.array(bp.naive(s).settings["nuisances"]["cutpoints"]) for s in (near, far))
    np.testing.assert_allclose(second, first + 2000 * near.estimate[0], rtol=1e-7)
    drawn = provenance_of(far).fitted.replicates(
        np.tile(far.estimate, (50, 1)), np.ones(50), np.random.default_rng(0)
    )
    assert drawn["y"].mean() == pytest.approx(Y["ordinal"].mean(), abs=1)


def test_a_scale_is_the_same_however_it_is_written_and_keeps_its_own_name():
    def direct(eta):
        return dist.Normal(eta, numpyro.param("sigma", 1.0, constraint=constraints.positive))

    def logged(eta):
        return dist.Normal(eta, jnp.exp(numpyro.param("log_sigma", 0.0)))

    def levelled(eta):
        return logged(eta + numpyro.param("level", 0.0))

    results = [
        bp.naive(bp.lasso(X, Y["student_t"] + 1000, family=f, lam=0.1))
        for f in (direct, logged, levelled)
    ]
    for result in results[1:]:
        np.testing.assert_allclose(result.summary().upper, results[0].summary().upper, rtol=1e-3)
        assert result.settings["nuisances"]["log_sigma"] == pytest.approx(
            np.log(results[0].settings["nuisances"]["sigma"])
        )


def test_student_takes_an_offset_in_the_units_of_y_and_refuses_a_value_that_most_rows_have():
    baseline, y = np.random.default_rng(4).normal(100, 15, N), Y["student_t"]
    fits = (bp.lasso(X, y + b, family="student_t", offset=b, lam=0.15) for b in (baseline, 0 * y))
    np.testing.assert_allclose(*(fit.estimate for fit in fits), rtol=1e-6)
    with pytest.raises(bp.InputError, match="60% of the responses are exactly 0"):
        bp.lasso(X, y * (np.arange(N) % 5 > 2), family="student_t", lam=0.15)


@pytest.mark.slow
def test_many_idle_features_do_not_shrink_students_errors():
    """The fit of all 20 gives up on some rows to fit others, and its errors were too small."""
    errors = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        features, y = rng.standard_normal((120, 20)), rng.standard_t(3, 120)
        selection = bp.lasso(features, y, family="student_t", lam=0.02)
        columns = np.column_stack([np.ones(120), features[:, selection.active_set]])
        least = np.sqrt(1.5 * np.diag(np.linalg.inv(columns.T @ columns))[1:])
        errors.append(np.mean(any_problem_of(selection).standard_errors / least))
    assert np.mean(errors) > 1 - 2 * stats.sem(errors)
    assert min(errors) > 0.7


def test_the_estimator_scores_the_model_that_it_fitted():
    model = bp.SelectiveLasso(0.05, family="student_t").fit(X, Y["student_t"])
    assert model.score(X, Y["student_t"]) > 0.2
    model = bp.SelectiveLasso(0.05, family="ordinal").fit(X + 2000, Y["ordinal"])
    assert model.score(X + 2000, Y["ordinal"]) > 0.2 > 0 > model.score(X + 2000, 30 - Y["ordinal"])


def test_a_saved_result_needs_no_function(tmp_path):
    result = bp.infer(
        X, Y["negative_binomial"], family=lambda eta: counts(eta), method="polyhedral"
    )
    result.save(tmp_path / "fit.nc")
    for copy in (bp.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(result))):
        assert str(copy) == str(result)


@pytest.mark.parametrize(
    ("family", "ratio"),
    list(zip(NEW, ["rate ratio", "odds ratio", "estimate", "mean ratio"], strict=True)),
)
def test_the_command_prints_and_reports_the_right_ratio(family, ratio, tmp_path, capsys):
    X.assign(y=Y[family]).to_csv(tmp_path / "d.csv", index=False)
    flags = [
        "--family",
        family,
        "--lam",
        "0.05",
        "--method",
        "naive",
        "--report",
        str(tmp_path / "r.html"),
    ]
    assert main(["infer", str(tmp_path / "d.csv"), "--response", "y", *flags]) == 0
    assert capsys.readouterr().out.splitlines()[3].strip().startswith(ratio)
    assert "The fit had" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize("family", ["ordinal", "gamma"])
@pytest.mark.slow
def test_coverage_can_be_checked_on_responses_like_the_users(family):
    fit = bp.lasso(X, Y[family], family=family, lam=0.05)
    truth = dict(zip(fit.selected, fit.estimate, strict=True))
    check = bp.check_coverage(fit, methods="naive", coefficients=truth, replications=4, workers=1)
    strong = check.intervals.query("feature == 0")
    np.testing.assert_allclose(strong["target"], fit.estimate[0], rtol=0.06)
    assert len(strong) == 4


@pytest.mark.parametrize(
    ("y", "family", "named"),
    [
        ("negative_binomial", "poisson", "negative_binomial"),
        ("ordinal", "gaussian", "ordinal"),
        ("student_t", "gaussian", "student_t"),
    ],
)
def test_a_note_on_the_wrong_family_names_the_right_one(y, family, named):
    assert f'family="{named}"' in " ".join(bp.lasso(X, Y[y], family=family, lam=0.1).notes)


def test_the_released_families_do_not_import_jax():
    code = (
        "import sys, numpy as np, bayes_posi as bp; X = np.cos(np.arange(60))[:, None]\n"
        "bp.lasso(X, np.arange(60) % 2, family='logistic', lam=0.01)\n"
        "assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
