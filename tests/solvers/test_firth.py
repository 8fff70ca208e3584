import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize
from scipy.special import expit, logit

import bayes_posi as bp

RNG = np.random.default_rng(0)
X = pd.DataFrame({"a": RNG.standard_normal(80), "b": RNG.standard_normal(80), "flag": 0.0})
X.loc[:14, "flag"] = 1.0
Y = 1 * (RNG.random(80) < expit(X.a + 0.5)) * (1 - X.flag)
FIRTH = {"estimator": "firth", "lam": 1e-3}


def test_a_two_by_two_table_gets_a_half_added_to_each_cell():
    found = bp.lasso(X[["flag"]], Y, family="logistic", **FIRTH).estimate
    assert found == pytest.approx(logit(0.5 / 16) - logit((Y.sum() + 0.5) / 66), abs=1e-7)


@pytest.mark.parametrize("family", ["logistic", "poisson", "cox"])
def test_it_maximizes_statsmodels_likelihood_times_jeffreys_prior(family):
    time = np.random.default_rng(1).exponential(np.exp(-X.a))
    model = {
        "logistic": lambda: sm.Logit(Y, sm.add_constant(X)),
        "poisson": lambda: sm.Poisson(Y, sm.add_constant(X)),
        "cox": lambda: sm.PHReg(time, X, Y),
    }[family]()

    def loss(coef):
        return -model.loglike(coef) - np.linalg.slogdet(-model.hessian(coef))[1] / 2

    rough = optimize.minimize(loss, np.zeros(model.exog.shape[1])).x
    steps = 1e-4 * np.eye(len(rough))
    peer = optimize.root(lambda c: [loss(c + step) - loss(c - step) for step in steps], rough).x
    fit = bp.lasso(X, (time, Y) if family == "cox" else Y, family=family, **FIRTH)
    np.testing.assert_allclose(fit.estimate, peer[-3:], atol=1e-6)


@pytest.mark.parametrize("select", ["lasso", "group_lasso"])
@pytest.mark.parametrize("options", [{}, {"penalty_weights": {"flag": 0}}])
@pytest.mark.parametrize("more", [{"lam": 0.02}, {"lam": "cvmin", "holdback": 0.2}])
def test_the_refusal_for_separation_names_it_and_it_gives_a_finite_table(select, options, more):
    options = options | more | {"family": "logistic", "select": select}
    options |= {} if "holdback" in more else {"method": "polyhedral"}
    with pytest.raises(bp.InputError, match=r'separated.*estimator="firth"'):
        bp.infer(X, Y, **options)
    result = bp.infer(X, Y, estimator="firth", **options)
    assert np.isfinite(result.summary().loc["flag"]).all()
    assert any("set by Firth's penalty" in note for note in result.notes)


def test_a_lam_that_shrinks_less_than_firth_does_leaves_the_data_in_their_event():
    fit = bp.lasso(X[["a", "b"]], Y, family="logistic", estimator="firth", lam=1e-5)
    assert abs(fit.estimate[0]) < abs(fit.coef[0])
    exact, plain = (method(fit).summary().loc["a"] for method in (bp.polyhedral, bp.naive))
    assert exact.upper == pytest.approx(plain.upper, rel=0.05)
