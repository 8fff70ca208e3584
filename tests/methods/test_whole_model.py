"""The posterior's intercept and nuisances, replicates of the response, and priors by name."""

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import bayes_posi as bp
from bayes_posi.core.selection import any_problem_of, provenance_of

RNG, N = np.random.default_rng(0), 250
X = pd.DataFrame(RNG.normal(2, 1, (N, 3)), columns=list("abc"))
ETA, ENTRY = (X.a - X.b).to_numpy(), RNG.uniform(0, 0.3, N)
DUE, LOST = ENTRY + RNG.exponential(np.exp(-ETA)), ENTRY + RNG.exponential(2, N)
TRIALS = RNG.integers(1, 6, N)
CASES = {
    "linear": (3 + ETA + RNG.standard_normal(N), {"sample_weight": RNG.uniform(0.9, 1.1, N)}),
    "robust": (ETA + RNG.standard_normal(N) * X.c.to_numpy() / 2, {"errors": "robust"}),
    "logistic": (RNG.binomial(TRIALS, stats.logistic.cdf(ETA - 1)), {"trials": TRIALS}),
    "poisson": (RNG.poisson(TRIALS * np.exp(ETA - 1)), {"exposure": TRIALS}),
    "cox": ((np.minimum(DUE, LOST), DUE < LOST), {"entry": ENTRY, "strata": TRIALS % 2}),
    "ordinal": (1 + np.digitize(ETA + RNG.logistic(size=N), [-1, 0.5, 2]), {}),
    "gamma": (np.exp(ETA) * RNG.gamma(3, 1 / 3, N), {}),
}
SHORT = {"chains": 2, "draws": 500, "warmup": 200}


def _selection(case):
    y, options = CASES[case]
    family = {} if case in ("linear", "robust") else {"family": case}
    return bp.lasso(X[["a", "b"]], y, lam=0.01, **options, **family)


@pytest.mark.parametrize("case", CASES)
def test_replicates_are_like_the_response_and_follow_their_estimates(case):
    selection = _selection(case)
    fitted, rng = provenance_of(selection).fitted, np.random.default_rng(1)
    drawn = fitted.replicates(np.tile(selection.estimate, (300, 1)), np.ones(300), rng)
    turned = fitted.replicates(np.tile(-selection.estimate, (300, 1)), np.ones(300), rng)
    for name, observed in fitted.outcome.items():
        for weights in (np.ones(N), ETA):
            totals = np.arcsinh(drawn[name]) @ weights
            assert abs(np.arcsinh(observed) @ weights - totals.mean()) < 3.5 * totals.std() + 1
    wrong = np.arcsinh(turned["y"]) @ ETA
    assert abs(np.arcsinh(fitted.outcome["y"]) @ ETA - wrong.mean()) > 3.5 * wrong.std()


@pytest.mark.slow
def test_far_from_the_edge_the_posterior_has_the_usual_intercept_and_predictions():
    y, _ = CASES["logistic"]
    result = bp.posterior(_selection("logistic"), **SHORT)
    peer = sm.GLM(
        np.c_[y, TRIALS - y], sm.add_constant(X[["a", "b"]]), sm.families.Binomial()
    ).fit()
    draws = result.idata.posterior["intercept"]
    assert float(draws.mean()) == pytest.approx(peer.params["const"], abs=0.2 * peer.bse["const"])
    assert float(draws.std()) == pytest.approx(peer.bse["const"], rel=0.15)
    ends = peer.get_prediction(sm.add_constant(X[["a", "b"]])[:5]).conf_int()
    gaps = (result.predict(X[:5])[["lower", "upper"]] - ends) / np.ptp(ends, axis=1)[:, None]
    assert gaps.abs().max(axis=None) < 0.15
    assert result.idata.posterior_predictive["y"].shape == (2, 500, N)
    assert result.idata.prior_predictive["y"].shape == (1, 1000, N)
    np.testing.assert_array_equal(result.idata.observed_data["y"], y)


def test_the_posterior_has_the_cutpoints_and_a_saved_one_has_no_response(tmp_path):
    result = bp.posterior(_selection("ordinal"), **SHORT)
    model = OrderedModel(CASES["ordinal"][0], X[["a", "b"]], distr="logit")
    peer, draws = model.fit(method="newton", disp=0), result.idata.posterior["cutpoints"]
    expected, error = model.transform_threshold_params(peer.params)[1:-1], peer.bse.iloc[2]
    np.testing.assert_allclose(draws.mean(["chain", "draw"]), expected, atol=0.25 * error)
    assert float(draws[..., 0].std()) == pytest.approx(error, rel=0.15)
    result.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc").idata
    assert "cutpoints" in loaded.posterior
    assert "y" not in loaded.observed_data


@pytest.mark.parametrize("case", ["cox", "gamma", "robust"])
def test_predictive_takes_any_family(case):
    idata = bp.predictive(_selection(case), np.median, plugins=64)
    drawn, observed = idata.posterior_predictive["statistic"], idata.observed_data["statistic"]
    assert 0.01 < float((drawn > observed).mean()) < 0.99


def test_a_prior_by_name_leaves_the_default_to_the_rest():
    selection = bp.lasso(X, CASES["linear"][0], lam=0.2, sigma=1)
    errors, prior = any_problem_of(selection).standard_errors, {"a": dist.Uniform(0.2, 0.3)}
    result = bp.posterior(selection, prior | {"c": dist.Normal(9, 1)}, **SHORT)
    a, b = result.summary().itertuples()
    assert 0.27 < a.lower < a.upper < 0.3
    assert b.upper - b.lower == pytest.approx(2 * 1.96 * errors[1], rel=0.2)
    for wrong, message in (
        ({"A": dist.Normal()}, "Did you mean 'a'"),
        ({"a": 1.0}, "prior of 'a'"),
    ):
        with pytest.raises(bp.InputError, match=message):
            bp.posterior(selection, wrong)


def test_the_chance_of_selecting_one_feature_is_a_normal_tail(x64):
    x = (X[["a"]] - X.a.mean()) / X.a.std(ddof=0)
    selection = bp.lasso(x, CASES["linear"][0], lam=0.3, sigma=1)

    def log_chance(coefficient):
        return bp.SelectiveLikelihood(selection, coefficient[None]).log_selection_probability()

    for coefficient in (-0.2, 0.25, 0.4):
        value, slope = jax.value_and_grad(log_chance)(jax.numpy.asarray(coefficient))
        z = (coefficient - 0.3) * N**0.5
        assert float(value) == pytest.approx(stats.norm.logcdf(z), rel=1e-6)
        assert float(slope) == pytest.approx(
            N**0.5 * stats.norm.pdf(z) / stats.norm.cdf(z), rel=1e-5
        )
