import numpy as np
import pytest
from oracles import same_law
from problems import simulate
from scipy import integrate, stats

import bayes_posi as bp
from bayes_posi.pivots.residuals import exchangeable_residuals


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("n", "p"), [(40, 8), (30, 100)])
def test_sqrt_lasso_meets_its_kkt_conditions_and_ignores_the_scale_of_y(n, p, seed):
    X, y = simulate(n, p, seed=seed, signal=2)
    weights = np.r_[0, np.random.default_rng(seed).uniform(0.7, 1.3, p - 1)]
    selection = bp.sqrt_lasso(X, y, penalty_weights=weights)
    residual = y - selection.intercept - X @ selection.coef
    gradient = X.T @ residual / (X.std(axis=0) * np.linalg.norm(residual) * selection.lam)
    np.testing.assert_allclose(gradient, weights * selection.subgradient, atol=1e-9)
    np.testing.assert_array_equal(
        selection.subgradient[1:] * selection.coef[1:], np.abs(selection.coef[1:])
    )
    scaled = bp.sqrt_lasso(X, 1e6 * y, penalty_weights=weights)
    np.testing.assert_allclose(
        [*scaled.coef, scaled.sigma], 1e6 * np.r_[selection.coef, selection.sigma]
    )


def test_the_rule_for_lam_on_one_column():
    """|x'e| / |e| is sqrt(n) times the root of a Beta(1/2, (n - 2) / 2) variable."""
    x, y = simulate(30, 1)
    share = stats.beta(0.5, 14)
    expected = 0.8 * np.sqrt(30) * share.expect(np.sqrt)
    assert bp.sqrt_lasso(x, y).lam == pytest.approx(expected, abs=4 * 0.8 * 0.6 / 1000**0.5)


@pytest.mark.parametrize("regularized", [False, True])
def test_pseudolikelihood_solves_its_equation(regularized):
    """With one unit column, selection bounds the residual by their (11)."""
    Q = np.linalg.qr(simulate(21, 2)[0])[0]
    selection = bp.sqrt_lasso(Q[:, 0], Q @ [2.8, 4.0], lam=0.55, intercept=False, standardize=False)
    sigma = bp.pseudolikelihood_sigma(selection, regularized=regularized)
    law, limit = stats.chi2(20, scale=sigma**2), 2.8**2 * (1 - 0.55**2) / 0.55**2
    mean = integrate.quad(lambda v: v * law.pdf(v), 0, limit)[0] / law.cdf(limit) / 20
    weight = regularized / np.sqrt(20)
    assert mean + weight * sigma**2 == pytest.approx((1 + weight) * 16 / 20)
    assert sigma > 1.1 * np.sqrt(16 / 20)
    assert (selection.sigma == sigma) == regularized


def test_simulated_residuals_match_rejection_sampling():
    X, y = simulate(9, 14, seed=1, signal=3)
    selection, rng = bp.sqrt_lasso(X, y, lam=1.6), np.random.default_rng(0)
    drawn = exchangeable_residuals(selection, 2000, 150, rng, False)[1:]
    columns = np.column_stack([np.ones(9), X[:, selection.active_set]])
    outside = np.eye(9) - columns @ np.linalg.pinv(columns)
    tries = rng.standard_normal((200_000, 9)) @ outside
    tries /= np.linalg.norm(tries, axis=1, keepdims=True)
    residuals = (
        y
        - selection.intercept
        - X @ selection.coef
        - outside @ y
        + np.linalg.norm(outside @ y) * tries
    )
    gradient = residuals @ X / X.std(axis=0) / np.linalg.norm(residuals, axis=1, keepdims=True)
    assert same_law(drawn, tries[(np.abs(gradient) < 1.6 + 1e-9).all(axis=1)])
    assert not same_law(drawn, tries)


def test_the_f_test_is_uniform_where_the_textbook_one_is_not():
    X, rng, found = simulate(20, 8, rho=0)[0], np.random.default_rng(0), []
    while len(found) < 200:
        selection = bp.sqrt_lasso(X, 5 * X[:, 0] + rng.normal(size=20), lam=1.0)
        others = sorted(set(selection.feature_names) - set(selection.selected))
        if others:
            test = bp.f_test(selection, others, draws=39, steps=10, seed=len(found))
            found.append(
                [test.p_value - rng.random() / 40, stats.f.sf(test.statistic, len(others), 11)]
            )
    selective, textbook = stats.kstest(found, stats.uniform.cdf).pvalue
    assert selective > 1e-4 > textbook


def test_goodness_of_fit_finds_an_outlier():
    X, y = simulate(60, 20, signal=3)
    assert bp.goodness_of_fit(bp.sqrt_lasso(X, y), draws=99).p_value > 0.01
    y[0] += 12
    assert bp.goodness_of_fit(bp.sqrt_lasso(X, y), draws=99).p_value == 0.01
