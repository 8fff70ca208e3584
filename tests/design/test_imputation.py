import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz

import bayes_posi as bp
from bayes_posi.design.imputation import Imputer
from bayes_posi.models.selected_model import regression_of


def _gappy(n, p, rho, seed=0):
    rng, covariance = np.random.default_rng(seed), toeplitz(rho ** np.arange(p))
    X = rng.standard_normal((n, p)) @ np.linalg.cholesky(covariance).T
    return X, np.where(rng.random((n, p)) < 0.15, np.nan, X), covariance


def _table(seed=0, n=300):
    rng = np.random.default_rng(seed)
    X, gappy, _ = _gappy(n, 4, 0.6, seed + 1000)
    site = pd.Series(np.array(["east", "north", "west"])[np.digitize(X[:, 3], [-0.5, 0.5])])
    table = pd.DataFrame(gappy[:, :3], columns=list("abc"))
    table["site"] = site.mask(np.isnan(gappy[:, 3]))
    return table, X, X[:, 0] + (site == "west") + rng.standard_normal(n)


def _filled(selection):
    design = regression_of(selection).design
    return pd.DataFrame(design.original_X, columns=design.names)


@pytest.mark.parametrize(("n", "p", "allowed"), [(2000, 8, 0.01), (400, 150, 0.2), (100, 400, 0.4)])
def test_gaps_get_about_their_true_conditional_means(n, p, allowed):
    _, gappy, covariance = _gappy(n, p, 0.7)
    gaps, precision, exact = np.isnan(gappy), np.linalg.inv(covariance), gappy.copy()
    for row, out in zip(exact, gaps, strict=True):
        row[out] = -np.linalg.solve(precision[out][:, out], precision[out][:, ~out] @ row[~out])
    found = Imputer.of(5 + 3 * gappy).filled(5 + 3 * gappy)
    np.testing.assert_array_equal(found[~gaps], (5 + 3 * gappy)[~gaps])
    # The columns' own means, as a negative control, would give a share of 1.
    assert np.sum(((found - 5) / 3 - exact)[gaps] ** 2) < allowed * np.sum(exact[gaps] ** 2)


def test_chance_correlations_among_many_columns_add_little_noise():
    _, gappy, _ = _gappy(60, 1000, 0.0)
    assert np.mean(Imputer.of(gappy).filled(gappy)[np.isnan(gappy)] ** 2) < 0.06


def test_the_response_is_never_seen_and_levels_get_shares():
    table, _, y = _table()
    first, second = (bp.lasso(table, v, missing="impute", lam=0.1) for v in (y, y.to_numpy()[::-1]))
    pd.testing.assert_frame_equal(_filled(first), _filled(second))
    shares = _filled(first).loc[table.site.isna(), "site[west]"]
    assert np.corrcoef(shares, table.c[table.site.isna()].fillna(0))[0, 1] > 0.8


def test_errors_become_robust_unless_the_user_says_otherwise():
    table, X, y = _table()
    y[:3] = np.nan

    def settings(X, **options):
        return bp.infer(X, y, missing="impute", lam=0.1, method="naive", **options).settings

    found = settings(table)
    assert (found["errors"], found["dropped"]) == ("robust", 3)
    assert found["imputed"] == table[3:].isna().sum().sum()
    assert "errors" not in settings(table, errors="constant")
    assert not {"errors", "imputed"} & settings(X).keys()


def test_a_filled_level_keeps_its_odds_ratio_for_one_unit():
    table, _, y = _table()
    result = bp.infer(table, y > 0.5, family="logistic", missing="impute", lam=0.01, method="naive")
    assert result.settings["increments"]["site[west]"] == 1


@pytest.mark.parametrize(
    "options",
    [
        {"lam": 0.05, "method": "naive"},
        {"lam": 0.02, "method": "naive", "family": "logistic"},
        {"treatment": "c"},
        {"method": "debiased"},
    ],
)
def test_gaps_that_go_with_y_get_a_note_and_those_that_go_with_a_feature_do_not(options):
    _, X, y = _table(n=500)
    y = y > 0.5 if "family" in options else y
    for driver, expected in ((y, True), (X[:, 0], False)):
        table = pd.DataFrame(X, columns=list("abcd"))
        table["b"] = table.b.mask((driver > 0.5) & (table.index % 3 > 0))
        notes = bp.infer(table, y, missing="impute", **options).notes
        assert any("goes with the response, in 'b'" in note for note in notes) == expected


def test_empty_columns_and_rows_are_filled():
    table, _, y = _table()
    table = table.assign(empty=np.nan, word=pd.Series([None] * len(y), dtype="category"))
    table.iloc[7] = np.nan
    result = bp.infer(table, y, missing="impute", lam=0.1, method="polyhedral")
    assert result.settings["n"] == len(y)
    assert np.isfinite(result.summary()).all(axis=None)


@pytest.mark.parametrize("role", ["absorb", "strata"])
def test_gaps_are_filled_within_the_levels_that_the_fit_compares_in(role):
    """Filled from all the rows, the coefficient of 0.5 would come out near 0.2."""
    rng, unit = np.random.default_rng(0), np.repeat(np.arange(600), 5)
    own, within = 3 * rng.standard_normal(600)[unit], rng.standard_normal(3000)
    table = pd.DataFrame({"x": own + within, "size": own}).mask(rng.random((3000, 2)) < 0.15)
    y, options = 0.5 * within + own + rng.standard_normal(3000), {role: unit}
    if role == "strata":
        y, options["family"] = (rng.exponential(np.exp(-0.5 * within)), np.ones(3000)), "cox"
    fit = bp.lasso(table, y, missing="impute", lam=1e-4, **options)
    assert fit.selected == ["x"]
    assert fit.estimate[0] == pytest.approx(0.5, abs=0.08)  # three standard errors
