"""The notes on a linear model's residuals."""

import numpy as np
import pytest
from problems import simulate
from scipy import stats

import bayes_posi as bp

NOTES = ("unequal variances", "Neighbouring rows", "drive the fit")


def raised(X, y, **options):
    notes = " ".join(bp.lasso(X, y, lam=0.1, sigma=1, **options).notes)
    return [text in notes for text in NOTES]


def test_clean_data_seldom_raise_a_note():
    found = []
    for seed in range(300):
        X, y = simulate(*[(40, 10), (100, 30), (400, 8)][seed % 3], seed=seed)
        X[:, 1], X[:, 2] = X[:, 1] > 1, np.exp(X[:, 2])
        noise = np.random.default_rng([1, seed]).standard_normal(len(y))
        found.append(any(raised(X, X[:, :4].sum(axis=1) + noise)))
    assert stats.binomtest(sum(found), 300, 0.05, alternative="greater").pvalue > 0.01


@pytest.mark.parametrize("spread", [np.abs, lambda x: np.exp(x / 2), lambda x: 1 + (x > 0)])
def test_unequal_variances_are_found_until_they_are_allowed_for(spread):
    found = []
    for seed in range(30):
        X, noise = simulate(300, 20, seed=seed, signal=0)
        y = X[:, :3].sum(axis=1) + spread(X[:, 1]) * noise
        found.append(raised(X, y)[0])
    assert np.mean(found) >= 0.8
    assert not raised(X, y, errors="robust")[0]


def test_weights_that_match_the_variances_raise_no_note():
    X, noise = simulate(300, 5, signal=0)
    y, weights = X.sum(axis=1) + np.exp(X[:, 0]) * noise, np.exp(-2 * X[:, 0])
    assert raised(X, y)[0]
    assert not any(raised(X, y, sample_weight=weights))


def test_residuals_that_follow_the_row_order_are_found_until_clusters_are_given():
    X, y = simulate(120, 5)
    labels = np.arange(120) // 4
    y = y + 1.5 * np.random.default_rng(1).standard_normal(30)[labels]
    assert raised(X, y)[1]
    assert raised(X, y, errors="robust")[1]
    assert not raised(X, y, cluster=labels)[1]


@pytest.mark.parametrize(("rows", "named"), [([6], "row 7 "), ([6, 40], "rows 7 and 41 ")])
def test_a_row_or_two_that_make_an_effect_are_named(rows, named):
    X, y = simulate(80, 8)
    X[rows, 7], y[rows] = 15, 15
    X[0, 0] = np.nan
    notes = bp.lasso(X, y, lam=0.2, sigma=1, missing="drop").notes
    assert any(named in note and "'x7'" in note for note in notes)
