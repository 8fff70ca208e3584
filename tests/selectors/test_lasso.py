import numpy as np
import pandas as pd
import pytest
from problems import simulate
from scipy import integrate, stats
from sklearn.linear_model import Lasso, LassoCV, LinearRegression
from sklearn.model_selection import KFold

import bayes_posi as bp
from bayes_posi.solvers.active_set import polish
from bayes_posi.tuning import penalty as tuning


def kkt_violation(X, y, selection, weights, standardize):
    residual = y - selection.intercept - X @ selection.coef
    scales = X.std(axis=0) if standardize else 1.0
    gradient = X.T @ residual / (len(y) * scales * selection.lam)
    on = selection.coef != 0
    return max(
        np.abs(gradient - weights * np.sign(selection.coef))[on].max(initial=0),
        (np.abs(gradient) - weights)[~on].max(initial=0),
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("n", "p", "rho", "lam"),
    [(60, 8, 0.5, 0.1), (30, 60, 0.9, 0.05), (25, 2000, 0.5, 0.6), (50, 6, 0.99, 1e-5)],
)
def test_kkt_conditions_hold_to_rounding(n, p, rho, lam, seed):
    rng = np.random.default_rng(seed)
    X, y = simulate(n, p, rho=rho, seed=seed)
    X = X * rng.uniform(0.5, 2, p) + rng.normal(size=p)
    weights = rng.uniform(0.5, 2, p) * (np.arange(p) != 2)
    intercept, standardize = bool(seed % 2), seed > 1
    selection = bp.lasso(
        X,
        y,
        lam=lam,
        sigma=1,
        penalty_weights=weights,
        intercept=intercept,
        standardize=standardize,
    )
    assert kkt_violation(X, y, selection, weights, standardize) < 1e-13 / lam
    assert "x2" in selection.selected
    assert (selection.intercept != 0) == intercept
    if intercept:
        assert abs(np.mean(y - selection.intercept - X @ selection.coef)) < 1e-12


def test_lam_is_scikit_learns_alpha_on_standardized_columns():
    X, y = simulate(50, 80)
    X *= np.geomspace(1e-8, 1e8, 80)
    peer = Lasso(0.15, tol=1e-13, max_iter=10**5).fit(X / X.std(axis=0), y)
    selection = bp.lasso(X, y, lam=0.15, sigma=1)
    np.testing.assert_allclose(selection.coef * X.std(axis=0), peer.coef_, atol=1e-9)
    refit = LinearRegression().fit((X / X.std(axis=0))[:, selection.active_set], y)
    np.testing.assert_allclose(
        selection.estimate * X.std(axis=0)[selection.active_set], refit.coef_
    )


@pytest.mark.parametrize("seed", range(10))
def test_polishing_reaches_one_solution_from_any_start(seed):
    X, y = simulate(8, 30, seed=seed)
    wild = np.random.default_rng(seed).normal(size=30)
    cold = polish(X, y, 0.003, np.zeros(30))
    np.testing.assert_allclose(polish(X, y, 0.003, wild), cold, atol=1e-10)
    assert np.abs(X.T @ (y - X @ cold)).max() == pytest.approx(8 * 0.003)


@pytest.mark.parametrize(("n", "p"), [(80, 20), (60, 400)])
@pytest.mark.parametrize("exact_up_to", [0, 10**6])
def test_cross_validation_agrees_with_scikit_learn_on_the_same_folds(
    n, p, exact_up_to, monkeypatch
):
    monkeypatch.setattr(tuning, "_EXACT_UP_TO", exact_up_to)
    X, y = simulate(n, p, seed=1)
    scaled = (X - X.mean(axis=0)) / X.std(axis=0)
    state = int(np.random.default_rng(7).spawn(2)[0].integers(2**32))
    folds = KFold(10, shuffle=True, random_state=state)
    peer = LassoCV(eps=1e-4 if n > p else 1e-2, cv=folds, max_iter=10**4).fit(scaled, y)
    errors = peer.mse_path_.mean(axis=1)
    limit = errors.min() + stats.sem(peer.mse_path_[errors.argmin()])
    assert bp.lasso(X, y, lam="cvmin", seed=7).lam == pytest.approx(peer.alpha_)
    assert bp.lasso(X, y, seed=7).lam == pytest.approx(peer.alphas_[errors <= limit].max())


def test_theory_rule_matches_quadrature_on_an_orthogonal_design():
    n, p, sigma = 64, 12, 1.7
    X = np.linalg.qr(np.random.default_rng(0).normal(size=(n, p)))[0] * np.sqrt(n)
    expected_max = integrate.quad(lambda t: 1 - (2 * stats.norm.cdf(t) - 1) ** p, 0, 10)[0]
    options = {"sigma": sigma, "intercept": False, "standardize": False}
    lam = bp.lasso(X, X[:, 0], lam="theory", **options).lam
    # The maximum has a standard deviation near 0.5, and the rule averages 1,000 of them.
    assert lam * np.sqrt(n) / (2 * sigma) == pytest.approx(expected_max, abs=4 * 0.5 / 1000**0.5)


def test_sigma_comes_from_least_squares_only_when_n_exceeds_2p():
    X, y = simulate(41, 20)
    residual = y - LinearRegression().fit(X, y).predict(X)
    selection = bp.lasso(X, y, lam=0.2)
    assert selection.sigma == pytest.approx(np.sqrt(residual @ residual / (41 - 21)))
    assert "full least squares" in str(selection)

    X, y = X[:40], y[:40]
    selection, cvmin = bp.lasso(X, y, lam=0.2), bp.lasso(X, y, lam="cvmin")
    residual = y - cvmin.intercept - X @ cvmin.coef
    freedom = 40 - 1 - len(cvmin.selected)
    assert selection.sigma == pytest.approx(np.sqrt(residual @ residual / freedom))
    assert selection.sigma_source == "Reid's estimator"


def test_names_weights_by_name_and_constant_columns():
    X, y = simulate(40, 4)
    frame = pd.DataFrame(X, columns=list("abcd")).assign(flat=0.1)
    selection = bp.lasso(frame, y, lam=50, penalty_weights={"c": 0})
    assert selection.selected == ["c"]
    assert selection.coef[2] == pytest.approx(np.polyfit(X[:, 2], y, 1)[0])
    assert "'flat'" in selection.notes[0]


def test_the_callers_arrays_are_left_alone():
    X, y = simulate(20, 4)
    X = np.asfortranarray(X)
    before = X.copy(), y.copy()
    bp.lasso(X, y, lam=0.1)
    np.testing.assert_array_equal(X, before[0])
    np.testing.assert_array_equal(y, before[1])
