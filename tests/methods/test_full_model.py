"""Debiasing, ridge projection, splitting and the bootstrap."""

import numpy as np
import pytest
from problems import simulate
from scipy import stats
from sklearn.linear_model import Lasso

import bayes_posi as bp
from bayes_posi.methods.multi_split import _combined, _Split
from bayes_posi.solvers import many_lassos as many
from bayes_posi.solvers.active_set import solve_lasso


def standardized(n, p, **options):
    X, y = simulate(n, p, **options)
    return (X - X.mean(axis=0)) / X.std(axis=0), y - y.mean()


def refit(X, y, lam):
    return Lasso(lam, tol=1e-13, max_iter=10**5).fit(X, y).coef_


def least_squares(X, y):
    """Estimates, the inverse Gram matrix and residuals, with an intercept."""
    X = X - X.mean(axis=0)
    inverse = np.linalg.inv(X.T @ X)
    estimate = inverse @ X.T @ y
    return estimate, inverse, y - y.mean() - X @ estimate


@pytest.mark.parametrize(("n", "p", "lam"), [(20, 50, 0.01), (50, 8, 0.002), (15, 40, 0.2)])
def test_side_by_side_paths_reach_the_solutions_without_mending(n, p, lam, monkeypatch):
    monkeypatch.setattr(many, "polish", None)
    X = standardized(n, p, rho=0.9)[0]
    for ratio, penalty in ((0, n * lam), (1.2, 0.0)):
        (found,) = many.solve_many(X, X.T, np.full(p, penalty), ratio, np.arange(p))
        expected = ratio * np.linalg.norm(found.residual, axis=1) if ratio else penalty
        np.testing.assert_allclose(found.penalty, expected)
        for j in range(0, p, 3):
            alone = solve_lasso(np.delete(X, j, axis=1), X[:, j], found.penalty[j] / n)
            np.testing.assert_allclose(found.coef[j], np.insert(alone, j, 0), atol=1e-7)


def test_ties_among_binary_columns_still_give_minima():
    rng = np.random.default_rng(0)
    X, responses = 1.0 * (rng.random((8, 60)) < 0.3), 1.0 * rng.integers(0, 3, (40, 8))
    (found,) = many.solve_many(X, responses, np.full(40, 0.1))
    scores = found.residual @ X
    assert np.abs(scores).max() < 0.1 + 1e-7
    np.testing.assert_allclose(scores[found.coef != 0], 0.1 * np.sign(found.coef[found.coef != 0]))


def test_with_no_node_wise_penalty_debiased_is_least_squares():
    X, y = simulate(30, 20)
    X = X * np.geomspace(0.01, 100, 20) + 5
    estimate, inverse, residual = least_squares(X, y)
    errors = np.sqrt(inverse.diagonal() * (residual @ residual) / 9)
    expected = [estimate, *stats.t.interval(0.95, 9, estimate, errors)]
    expected += [2 * stats.t.sf(np.abs(estimate) / errors, 9), errors]
    np.testing.assert_allclose(bp.debiased(X, y, node_lam=0).summary().T, expected, rtol=1e-8)
    sandwich = np.linalg.norm(inverse @ (X - X.mean(axis=0)).T * residual, axis=1) * (30 / 9) ** 0.5
    robust = bp.debiased(X, y, node_lam=0, robust=True).summary()
    np.testing.assert_allclose(robust["standard_error"], sandwich)
    np.testing.assert_allclose(
        bp.debiased(X, y, node_lam=1e-9).summary()["estimate"], estimate, 1e-4
    )


@pytest.mark.parametrize(("n", "p"), [(25, 40), (40, 8)])
def test_debiased_matches_its_formula_on_scikit_learns_lassos(n, p):
    X, y = standardized(n, p)
    options = {"lam": 0.2, "node_lam": 0.1, "sigma": 1.3}
    table, first = bp.debiased(X, y, **options).summary(), refit(X, y, 0.2)
    for j in (0, 3, p - 1):
        others = np.delete(X, j, axis=1)
        z = X[:, j] - others @ refit(others, X[:, j], 0.1)
        expected = np.array([z @ (y - X @ first), 1.3 * np.linalg.norm(z)]) / (z @ X[:, j])
        found = table.iloc[j][["estimate", "standard_error"]]
        np.testing.assert_allclose(found, expected + np.array([first[j], 0]), rtol=1e-6)
    chosen = bp.debiased(X, y, features=["x3", "x0"], **options).summary()
    np.testing.assert_allclose(chosen, table.iloc[[3, 0]])


def test_the_multiplier_bootstrap_matches_sidak_on_orthogonal_features(tmp_path):
    X, y = standardized(40, 10)
    X = np.linalg.qr(X)[0]
    result = bp.debiased(X, 0.6 * y, sigma=1, simultaneous=True, draws=20_000)
    level = (2 * stats.norm.cdf(result.settings["constant"]) - 1) ** 10
    assert level == pytest.approx(0.95, abs=4 * (0.05 * 0.95 / 20_000) ** 0.5)
    result.save(tmp_path / "fit.nc")
    test = bp.load(tmp_path / "fit.nc").group_test(["x4", "x7", "x8"])
    assert test.statistic == pytest.approx(np.abs(0.6 * y @ X)[[4, 7, 8]].max())
    assert test.p_value == pytest.approx(
        1 - (2 * stats.norm.cdf(test.statistic) - 1) ** 3, abs=0.015
    )
    table = result.summary()
    assert ((table["p_value"] < 0.05) == (table["lower"] * table["upper"] > 0)).all()


def test_robust_errors_with_weights_are_the_sandwich_of_weighted_least_squares():
    X, y = simulate(40, 4)
    weights = np.random.default_rng(0).uniform(0.2, 5, 40)
    columns = np.column_stack([np.ones(40), X])
    influence = np.linalg.solve(columns.T * weights @ columns, columns.T * weights)
    residual = y - columns @ influence @ y
    sandwich = np.linalg.norm(influence * residual, axis=1)[1:] * np.sqrt(40 / 35)
    robust, plain = (
        bp.debiased(X, y, node_lam=0, sample_weight=weights, robust=r).summary()
        for r in (True, False)
    )
    np.testing.assert_allclose(robust["estimate"], (influence @ y)[1:], rtol=1e-8)
    np.testing.assert_allclose(robust["standard_error"], sandwich, rtol=1e-8)
    assert not np.allclose(plain["standard_error"], sandwich, rtol=1e-3)


@pytest.mark.slow
def test_robust_group_tests_are_uniform_where_plain_ones_are_not():
    rng, p_values = np.random.default_rng(0), []
    X = rng.standard_normal((300, 6))
    for noise in rng.standard_normal((200, 300)) * np.abs(X[:, 1]):
        results = [bp.debiased(X, X[:, 0] + noise, robust=r, draws=400) for r in (True, False)]
        p_values.append([result.group_test(["x1", "x4"]).p_value for result in results])
    robust, plain = stats.kstest(p_values, "uniform").pvalue
    assert plain < 1e-4 < robust


def test_ridge_projection_matches_its_formula_with_whole_matrices():
    X, y = standardized(20, 35)
    table = bp.ridge_projection(X, y, lam=0.2, sigma=2, ridge=0.03).summary()
    projection, smoother = (
        np.linalg.pinv(X, 1e-10) @ X,
        np.linalg.solve(X.T @ X + 0.6 * np.eye(35), X.T),
    )
    own = projection.diagonal()
    leaks = (projection - np.diag(own)) / own[:, None]
    estimate = smoother @ y / own - leaks @ refit(X, y, 0.2)
    bias = 2 * np.abs(leaks).max(axis=1) * (np.log(35) / 20) ** 0.45
    errors = 2 * np.linalg.norm(smoother, axis=1) / own
    np.testing.assert_allclose(table["estimate"], estimate, atol=1e-8)
    np.testing.assert_allclose(table["upper"], estimate + bias + 1.959964 * errors, atol=1e-6)
    p_value = np.minimum(2 * stats.norm.sf((np.abs(estimate) - bias) / errors), 1)
    np.testing.assert_allclose(table["p_value"], p_value, atol=1e-7)


def test_one_split_is_the_lasso_on_one_half_and_least_squares_on_the_other():
    X, y = standardized(60, 80, seed=1, signal=2)
    result = bp.multi_split(X, y, splits=1, lam=0.5, familywise=False)
    held = np.isin(range(60), result.settings["held_out"])
    kept, table = refit(X[~held], y[~held], 0.5) != 0, result.summary()
    estimate, inverse, residual = least_squares(X[held][:, kept], y[held])
    freedom = 29 - kept.sum()
    errors = np.sqrt(inverse.diagonal() * (residual @ residual) / freedom)
    expected = [estimate, *stats.t.interval(0.95, freedom, estimate, errors)]
    np.testing.assert_allclose(table[kept].iloc[:, :3].T, expected)
    assert (table[~kept].iloc[:, :4] == [0, -np.inf, np.inf, 1]).all(axis=None)
    adjusted = bp.multi_split(X, y, splits=1, lam=0.5).summary()["p_value"]
    np.testing.assert_allclose(adjusted, np.minimum(table["p_value"] * kept.sum(), 1))


def test_splits_are_combined_by_algorithm_2_and_the_ends_invert_it():
    rng = np.random.default_rng(0)
    sizes, estimates = rng.integers(1, 4, 30), rng.normal(3, 0.7, (30, 3))
    splits = [
        _Split(np.arange(k), e[:k], np.ones(k), 20, None)
        for k, e in zip(sizes, estimates, strict=True)
    ]

    def algorithm_2(j, null):
        each = np.where(sizes > j, 2 * sizes * stats.t.sf(np.abs(estimates[:, j] - null), 20), 1)
        gammas = np.arange(61, 1200) / 1200 - 1e-12
        quantiles = np.quantile(np.minimum(each, 1), gammas, method="inverted_cdf") / gammas
        return min(1, (1 - np.log(0.05)) * quantiles.min())

    _, _, lower, upper, p_value, _ = _combined(splits, 0.1, True, 0.05)
    for j in range(3):
        found = [algorithm_2(j, null) for null in (0, lower[j], upper[j])]
        np.testing.assert_allclose(found, [p_value[j], 0.1, 0.1], rtol=2e-3)


def test_the_bootstrap_matches_a_plain_transcription_of_algorithm_3():
    X, y = standardized(30, 5, seed=1)
    result = bp.lasso_bootstrap(X, y, lam=0.05, threshold=0.3, draws=4000)
    rng, first = np.random.default_rng(1), refit(X, y, 0.05)
    np.testing.assert_allclose(result.summary()["estimate"], first, atol=1e-9)
    for centre, same in ((first * (np.abs(first) >= 0.3), True), (first, False)):
        responses = X @ centre + rng.choice(y - X @ centre, (600, 30))
        errors = refit(X, responses.T, 0.05) - centre
        drawn = result.idata.posterior["error"].to_numpy()[0]
        assert (stats.ks_2samp(errors, drawn).pvalue.min() > 1e-4) == same
        if same:
            inside = np.mean(np.linalg.norm(errors, axis=1) <= result.region().radius)
            assert inside == pytest.approx(
                0.95, abs=4 * (0.05 * 0.95 * (1 / 600 + 1 / 4000)) ** 0.5
            )


def test_a_feature_that_never_enters_is_not_significant():
    result = bp.lasso_bootstrap(*simulate(30, 5), lam=10, draws=100)
    assert (result.summary()["p_value"] == 1).all()
    assert result.region().volume == 0


@pytest.mark.slow
def test_a_study_judges_them_against_the_true_coefficients():
    methods = {"least squares": {"method": "debiased", "node_lam": 0, "draws": 2}, "naive": {}}
    methods["multi_split"] = {"splits": 4, "lam": 0.3}
    found = bp.study(
        n=40, p=7, design="identity", signal=1.5, sparsity=2, lam=0.3, methods=methods, workers=1
    )
    value = found.summary().set_index(["method", "metric"])
    for metric, expected in {
        "coverage_true": 0.95,
        "coverage_false": 0.95,
        "familywise_error": 0.22,
    }.items():
        row = value.loc["least squares", metric]
        assert row["value"] == pytest.approx(expected, abs=4 * row["se"])
    assert value["value"]["multi_split", "familywise_error"] <= 0.05
    assert value["value"]["multi_split", "power"] > 0.9
    assert value["value"]["naive", "selected"] < value["value"]["least squares", "selected"] == 7


def test_results_say_that_their_target_differs_and_stay_readable():
    X, y = simulate(40, 120, signal=3)
    full, selected = bp.debiased(X, y), bp.naive(bp.lasso(X, y, lam=0.8, sigma=1))
    assert "not the target" in str(full)
    assert len(str(full).splitlines()) < 40 < len(full.summary())
    comparison = bp.compare(selected, full)
    assert "The targets differ" in str(comparison)
    assert len(comparison.summary()) == 120 + len(selected.summary())
    assert len(comparison.plot().get_yticks()) < 35
    assert len(full.plot(["x7"]).get_yticks()) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X, y: bp.debiased(X, y, node_lam=0), "needs p < n"),
        (lambda X, y: bp.debiased(X, y, node_lam=-1), "node_lam must be"),
        (lambda X, y: bp.debiased(X, y, features="x99"), "not a feature"),
        (lambda X, y: bp.debiased(X, y, simultaneous=True, draws=10), "Raise draws"),
        (lambda X, y: bp.debiased(X, X[:, 0]), "fit y exactly"),
        (lambda X, y: bp.debiased(np.c_[X, X[:, 0] + X[:, 9]], y), "'x0', 'x9', 'x30'"),
        (lambda X, y: bp.debiased(0 * X, y), "constant"),
        (lambda X, y: bp.ridge_projection(X, y).group_test(), "no group test"),
        (lambda X, y: bp.multi_split(X[:6], y[:6]), "too few to split"),
        (lambda X, y: bp.lasso_bootstrap(X, y, lam="theory"), "'scaled'"),
    ],
)
def test_bad_input_names_the_cause(call, message):
    with pytest.raises(bp.InputError, match=message):
        call(*simulate(20, 30))


@pytest.mark.parametrize("method", [bp.debiased, bp.ridge_projection])
@pytest.mark.parametrize("noise", [1, 1e-4, 1e-9])
def test_strong_effects_among_nearly_collinear_features_are_not_shrunk(method, noise):
    rng = np.random.default_rng(0)
    year = rng.uniform(1990, 2020, 100)
    X = np.column_stack([year, year**2, rng.standard_normal(100)])
    y = X @ [0.5, 0, 3] + noise * rng.standard_normal(100)
    table = method(X, y).summary()
    if noise == 1 or (noise > 1e-6 and method is bp.ridge_projection):
        assert (np.abs(table["estimate"] - [0.5, 0, 3]) < 4 * table["standard_error"]).all()
    assert table["standard_error"].iloc[2] < 5 * max(noise, 1e-6)
