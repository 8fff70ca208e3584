"""The default sigma when there are over half as many features as rows."""

import numpy as np
import pytest
from problems import simulate
from scipy import optimize
from sklearn.linear_model import Lasso

import bayes_posi as bp
from bayes_posi.design.design import make_design
from bayes_posi.solvers.plain_lasso import reduce_to_plain
from bayes_posi.tuning.noise_level import relaxed_scaled_sigma


def _scaled(X, y):
    design = make_design(X, y, True, True)
    return relaxed_scaled_sigma(reduce_to_plain(design, np.ones(X.shape[1])))


def test_with_no_strong_feature_it_is_the_fixed_point_of_scikit_learns_lasso():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((60, 100)), rng.standard_normal(60)
    standard = (X - X.mean(axis=0)) / X.std(axis=0)

    def miss(sigma):
        fit = Lasso(sigma * np.sqrt(np.log(100) / 60), tol=1e-12).fit(standard, y)
        return np.linalg.norm(y - fit.predict(standard)) / np.sqrt(59) - sigma

    assert _scaled(X, y)[0] == pytest.approx(optimize.brentq(miss, 0.3, 3), rel=1e-6)


def test_strong_effects_do_not_inflate_the_floor():
    found = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((100, 200))
        found.append(_scaled(X, 3 * X[:, :10].sum(axis=1) + rng.standard_normal(100))[0])
    assert 0.85 < np.median(found) < 1.1  # with their shrinkage left in, it is about 1.45


@pytest.mark.parametrize(("p", "effects"), [(50, 50), (60, 25), (200, 20)])
def test_effects_too_many_for_the_scaled_lasso_do_not_inflate_sigma(p, effects):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, p))
    y = X[:, :effects] @ rng.choice([-3, 3], effects) + rng.standard_normal(100)
    assert 0.7 < bp.lasso(X, y).sigma < 1.3


def test_sigma_does_not_collapse_when_cross_validation_is_greedy():
    reid, default = [], []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((40, 80))
        y = X[:, :3].sum(axis=1) + rng.standard_normal(40)
        fit = bp.lasso(X, y, lam="cvmin")
        residual = y - fit.intercept - X @ fit.coef
        reid.append(np.linalg.norm(residual) / np.sqrt(39 - len(fit.selected)))
        default.append(fit.sigma)
        assert ("floor" in fit.sigma_source) == (fit.sigma > reid[-1] * (1 + 1e-6))
    reid, default = np.array(reid), np.array(default)
    collapsed = reid < 0.6
    assert collapsed.sum() >= 3
    assert default[collapsed].mean() > 0.7
    assert np.median(default / reid) < 1.05


def test_the_floor_depends_on_neither_units_nor_a_constant_column():
    rng = np.random.default_rng(1)
    X = rng.standard_normal((40, 80))
    y = 2 * X[:, 0] + rng.standard_normal(40)
    sigma, freedom = _scaled(X, y)
    other = _scaled(np.c_[X * np.geomspace(1e-4, 1e4, 80), np.ones(40)], 1e3 * y)
    assert other == (pytest.approx(1e3 * sigma), freedom)


@pytest.mark.parametrize("seed", [5, 6, 8, 13])
def test_the_floor_serves_where_cross_validation_leaves_no_residual(seed):
    selection = bp.lasso(*simulate(20, 200, seed=seed))
    assert selection.sigma_source == "Reid's estimator, at its floor"
    assert 0.5 < selection.sigma < 2
