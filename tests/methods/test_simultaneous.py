from itertools import combinations

import numpy as np
import pytest
from problems import simulate
from scipy import stats

import bayes_posi as bp
from bayes_posi.results.result import record_of


@pytest.mark.parametrize(("n", "p", "size", "sigma"), [(14, 5, 5, None), (8, 10, 3, 1.0)])
def test_posi_bounds_every_statistic_of_every_submodel(n, p, size, sigma):
    X, y = simulate(n, p, rho=0.8)
    result = bp.simultaneous(bp.lasso(X, y, lam=50, sigma=sigma), alpha=0.1, max_size=size)
    X = X - X.mean(axis=0)
    models = (model for k in range(size) for model in combinations(range(p), k + 1))
    normals = np.vstack([np.linalg.pinv(X[:, model]) for model in models])
    noise = np.random.default_rng(0).standard_normal((n, 40_000))
    largest = np.abs(normals / np.linalg.norm(normals, axis=1, keepdims=True) @ noise).max(axis=0)
    if sigma is None:
        largest /= np.sqrt(np.linalg.lstsq(np.c_[np.ones(n), X], noise)[1] / (n - p - 1))
    assert np.mean(largest > result.settings["constant"]) == pytest.approx(0.1, abs=0.007)


@pytest.mark.parametrize("sigma", [None, 1.0])
def test_closed_form_constants_and_their_p_values(sigma):
    selection = bp.lasso(*simulate(30, 6, seed=1), lam=0.05, sigma=sigma)
    freedom = 1e12 if sigma else 23
    expected = {
        "scheffe": np.sqrt(6 * stats.f.isf(0.05, 6, freedom)),
        "bonferroni": stats.t.isf(0.05 / 12, freedom),
        "bonferroni_models": stats.t.isf(0.05 / (2 * 6 * 2**5), freedom),
    }
    assert bp.naive(selection).settings["constant"] == pytest.approx(stats.t.isf(0.025, freedom))
    for kind in (*expected, "posi"):
        result = bp.simultaneous(selection, kind=kind)
        if kind in expected:
            assert result.settings["constant"] == pytest.approx(expected[kind], rel=1e-4)
        row = result.summary().iloc[(result.summary()["p_value"] - 0.1).abs().argmin()]
        touching = bp.simultaneous(selection, kind=kind, alpha=row["p_value"]).summary()
        assert touching.loc[row.name, ["lower", "upper"]].abs().min() < 1e-6


def test_holm_and_benjamini_hochberg():
    result = bp.naive(bp.lasso(*simulate(30, 4, seed=1), lam=1e-3, sigma=1))
    record_of(result).table["p_value"] = [0.04, 0.01, 0.5, 0.03]
    np.testing.assert_allclose(result.adjust().summary()["p_adjusted"], [0.09, 0.04, 0.5, 0.09])
    np.testing.assert_allclose(
        result.adjust("bh").summary()["p_adjusted"], [0.16 / 3, 0.04, 0.5, 0.16 / 3]
    )
    assert "Holm" in str(result.adjust())
    assert "p_adjusted" not in result.summary()


def test_a_comparison_stays_readable_beside_a_huge_interval():
    x = np.resize([1.0, -1.0], 4)
    selection = bp.lasso(x, 1.0005 * x, lam=1, sigma=1)
    results = [
        bp.naive(selection),
        *(bp.polyhedral(selection, given=g) for g in ("signs", "active_set")),
    ]
    comparison = bp.compare(*results, **{"_$mine{$": results[0]})
    lengths = comparison.summary()["length"]["x0"]
    assert list(lengths.index) == [
        "naive",
        "polyhedral (signs)",
        "polyhedral (active_set)",
        "_$mine{$",
    ]
    assert lengths.iloc[1] > 100 * lengths["naive"]
    ax = comparison.plot()
    ax.figure.canvas.draw()
    assert np.ptp(ax.get_xlim()) < 3 * lengths["naive"]
    assert f"{results[1].summary()['lower'].item():.3g}" in [text.get_text() for text in ax.texts]
    assert ax.get_legend().get_texts()[-1].get_text() == "_$mine{$"
