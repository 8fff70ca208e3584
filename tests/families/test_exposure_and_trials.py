import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import bayes_posi as bp

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.standard_normal((40, 4)), columns=list("abcd"))
TRIALS = RNG.integers(1, 30, 40)
SUCCESSES = RNG.binomial(TRIALS, expit(0.5 * X.a - 0.3 * X.b))
LOGISTIC = {"family": "logistic", "trials": TRIALS}


def test_an_exposure_is_that_of_statsmodels_and_a_prediction_uses_the_new_rows_own():
    table = X.assign(y=SUCCESSES, years=TRIALS / 3)
    fit = bp.lasso("y ~ .", table, family="poisson", exposure="years", lam=1e-8)
    peer = sm.GLM(table.y, sm.add_constant(X), sm.families.Poisson(), exposure=table.years).fit()
    np.testing.assert_allclose(fit.estimate, peer.params[1:], atol=1e-7)
    np.testing.assert_allclose(fit.predict(table), peer.mu)
    np.testing.assert_allclose(fit.predict(X) * 2, fit.predict(table, exposure=2))


def test_trials_are_those_of_statsmodels():
    both = np.column_stack([SUCCESSES, TRIALS - SUCCESSES])
    peer = sm.GLM(both, sm.add_constant(X), sm.families.Binomial()).fit(tol=1e-12)
    result = bp.infer(X, SUCCESSES, lam=1e-8, method="naive", **LOGISTIC)
    np.testing.assert_allclose(result.summary()[["lower", "upper"]], peer.conf_int()[1:], atol=1e-7)
    np.testing.assert_allclose(result.predict(X).estimate, peer.mu)
    assert not any("weight" in note for note in result.notes)


@pytest.mark.parametrize("options", [{"lam": 0.03}, {"lam": 0.03, "cluster": np.arange(40) // 2}])
def test_trials_select_and_infer_as_a_row_for_each_does(options):
    rows = np.repeat(np.arange(40), TRIALS)
    outcomes = np.concatenate([np.arange(n) < k for k, n in zip(SUCCESSES, TRIALS, strict=True)])
    long = options | {"cluster": options["cluster"][rows]} if "cluster" in options else options
    expected = bp.lasso(X.iloc[rows].reset_index(drop=True), outcomes, family="logistic", **long)
    found = bp.lasso(X, SUCCESSES, **LOGISTIC, **options)
    pd.testing.assert_frame_equal(
        *(bp.polyhedral(s).summary() for s in (found, expected)), rtol=1e-5
    )


def test_cross_validation_deals_out_the_trials_of_a_few_rows():
    few = pd.DataFrame({"a": [0, 1, 0, 1], "b": [0, 0, 1, 1]})
    assert bp.lasso(few, [100, 300, 98, 305], family="logistic", trials=[500] * 4).selected == ["a"]


def test_overdispersion_is_noted_only_where_it_is():
    spread = RNG.binomial(TRIALS, expit(0.5 * X.a + RNG.standard_normal(40)))
    for y, expected in ((SUCCESSES, False), (spread, True)):
        notes = bp.lasso(X, y, lam=0.01, **LOGISTIC).notes
        assert any("overdispersed" in note for note in notes) == expected


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (SUCCESSES / TRIALS, LOGISTIC, "multiply it by the trials"),
        (SUCCESSES + 30, LOGISTIC, "cannot exceed the trials"),
        (SUCCESSES[1:], LOGISTIC, "y has 39 values"),
        (SUCCESSES, {"family": "logistic"}, "--trials"),
        (SUCCESSES, {"trials": TRIALS}, "trials does not apply to the linear model"),
        (SUCCESSES, {"family": "poisson", "exposure": np.log(TRIALS / 9)}, "not its logarithm"),
    ],
)
def test_faults_are_named(y, options, message):
    with pytest.raises(bp.InputError, match=message):
        bp.lasso(X, y, **options)
