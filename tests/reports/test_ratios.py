"""Odds, rate and hazard ratios in tables, plots, files and reports."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from outcomes import simulate

import bayes_posi as bp
from bayes_posi.reports.printing import ratio_cells


@pytest.fixture(scope="module")
def selection():
    X, y = simulate("logistic", 300, 5, signal=1.0)
    X = pd.DataFrame(X * [1, 1000, 1, 1, 1], columns=["dose", "enzyme", "c", "d", "e"])
    ill = pd.Series(np.where(y, "yes", "no"), name="ill")
    return bp.lasso(X, ill, family="logistic", lam=0.04)


def test_tables_show_ratios_and_keep_them_when_saved(selection, tmp_path):
    result = bp.polyhedral(selection)
    result.save(tmp_path / "r.nc")
    loaded, ends = bp.load(tmp_path / "r.nc"), ["estimate", "lower", "upper", "median_unbiased"]
    ratios = loaded.summary(exponentiate=True)
    assert_allclose(ratios[ends], np.exp(result.summary()[ends]))
    assert_allclose(ratios["p_value"], result.summary()["p_value"])
    assert repr(loaded) == repr(result)
    for text in (repr(result), repr(bp.compare(result, bp.naive(selection)))):
        assert "odds ratio" in text
        assert f"{ratios.loc['dose', 'lower']:.2f}" in text
        assert "'ill' = 'yes', against 'no'" in text


def test_a_ratio_has_the_digits_that_tell_it_from_one():
    rows = [[0.5, 0.1, 0.9], [3e-4, 1e-4, 5e-4], [0.3, 0.002, 0.6], [-1, -12, 800], [0, -np.inf, 3]]
    assert ratio_cells(
        pd.DataFrame(rows, columns=["estimate", "lower", "upper"])
    ).values.tolist() == [
        ["1.65", "1.11", "2.46"],
        ["1.00030", "1.00010", "1.00050"],
        ["1.350", "1.002", "1.822"],
        ["0.37", "6.1e-06", "inf"],
        ["1.00", "0", "20.09"],
    ]


def test_plots_draw_ratios_on_a_log_axis(selection):
    result = bp.naive(selection)
    for ax in (result.plot(), bp.compare(result, bp.polyhedral(selection)).plot()):
        assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Odds ratio")
        drawn = np.array(ax.collections[0].get_segments())[:, :, 0]
        assert_allclose(drawn, result.summary(exponentiate=True)[["lower", "upper"]])
    assert result.plot(standardized=True).get_xscale() == "linear"


def test_the_report_names_the_model_and_not_a_noise_level(selection, tmp_path):
    bp.polyhedral(selection).report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "a logistic regression (Cox, 1958) with an intercept" in page
    assert "Odds ratios and their intervals" in page
    assert "sigma" not in page.split("<body>")[1].split("<img")[0]
    assert "noise standard deviation" not in page


def test_a_huge_interval_is_explained():
    X, y = simulate("poisson", 100, 3)
    X[:, 2] = X[:, 1] + 0.01 * X[:, 2]
    selection = bp.lasso(X, y, family="poisson", lam=0.1, penalty_weights=[1, 0, 0])
    assert any("almost nothing about 'x1', 'x2'" in note for note in selection.notes)
