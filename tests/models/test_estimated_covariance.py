"""Degrees of freedom from the design, and t and F tails, in every method, test and region."""

import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from oracles import FALSE_ALARM, bell_mccaffrey, jackknife_operators
from problems import ROOT
from scipy import stats

import bayes_posi as bp

KEPT = {"penalty_weights": {"d": 0}, "lam": 100.0}


def clustered(count, size, seed, effect=0.0, treated=None):
    rng, codes = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    X = pd.DataFrame(rng.standard_normal((count * size, 3)), columns=["d", "a", "b"])
    if treated:
        X["d"] = 1.0 * (codes < treated)
    return X, effect * X["d"] + rng.standard_normal(count)[codes] + rng.normal(size=len(X)), codes


def noted(result, words):
    return any(words in note for note in result.notes)


def assert_rare(p_values, level):
    assert stats.binom.sf(np.sum(np.less(p_values, level)) - 1, len(p_values), level) > FALSE_ALARM


@pytest.mark.parametrize("seed", range(6))
def test_degrees_of_freedom_are_bell_and_mccaffreys(seed):
    rng = np.random.default_rng(seed)
    codes = np.sort(rng.integers(14, size=50)) if seed % 2 else None
    X = np.c_[rng.exponential(size=(50, 2)), np.arange(50) % 9 == 0] * [1e-3, 1, 1e3]
    options = {"errors": "robust", "cluster": codes, "intercept": seed < 4}
    selection = bp.lasso(X, rng.normal(size=50), lam=1, penalty_weights=np.zeros(3), **options)
    found = bp.polyhedral(selection).settings["degrees_of_freedom"]
    expected = bell_mccaffrey(sm.add_constant(X) if seed < 4 else X, codes)[-3:]
    np.testing.assert_allclose(list(found.values()), expected, rtol=1e-6)


def test_a_large_problem_has_a_close_lower_bound(monkeypatch):
    X, y, _ = clustered(100, 1, 0)
    selection = bp.lasso(X, y, lam=1e-4, errors="robust")
    monkeypatch.setattr("bayes_posi.design.design_freedom._MOST_WORK", 0)
    found = list(bp.polyhedral(selection).settings["degrees_of_freedom"].values())
    ratios = found / bell_mccaffrey(sm.add_constant(X))[1:]
    assert np.all((ratios > 0.9) & (ratios < 1))


@pytest.mark.parametrize("alpha", [0.2, 0.05, 0.001])
def test_where_selection_has_no_bearing_every_method_gives_the_t_test(alpha):
    X, y, codes = clustered(8, 20, 0, effect=0.8)
    columns = sm.add_constant(X[["d"]]).to_numpy()
    estimate = np.linalg.lstsq(columns, y)[0][1]
    error = np.linalg.norm(jackknife_operators(columns, codes)[:, 1] @ y)
    law = stats.t(bell_mccaffrey(columns, codes)[1])
    expected, margin = 2 * law.sf(estimate / error), error * law.isf(alpha / 2)

    selection = bp.lasso(X, y, cluster=codes, **KEPT)
    held = bp.lasso(X, y, cluster=codes, holdback=0.2, **KEPT)
    assert bp.naive(selection).summary()["p_value"].item() <= expected < 0.01
    exact = bp.polyhedral(selection, alpha=alpha)
    for result in (
        exact,
        bp.carved(held, alpha=alpha),
        bp.double_selection(X[["d"]], y, "d", cluster=codes, alpha=alpha),
        bp.debiased(X[["d"]], y, node_lam=0, cluster=codes, alpha=alpha),
    ):
        found = result.adjust().summary().loc["d", ["upper", "p_value", "p_adjusted"]]
        np.testing.assert_allclose(found, [estimate + margin, expected, expected], rtol=1e-3)
    assert exact.group_test("d").p_value == pytest.approx(expected, rel=1e-6)
    assert exact.region(shape="exact").diameter == pytest.approx(2 * margin, rel=1e-5)


def test_sampled_intervals_and_regions_have_t_tails():
    X, y, codes = clustered(8, 20, 0, effect=0.6, treated=4)
    selection = bp.lasso(X, y, cluster=codes, **KEPT)
    exact = bp.polyhedral(selection).summary().loc["d"]
    length = exact["upper"] - exact["lower"]  # with 6 degrees of freedom: 1.25 times the normal's
    result = bp.plug_in(selection, plugins=8192)
    found = result.summary().loc["d"]
    np.testing.assert_allclose(found[1:3], exact[1:3], atol=5 * found["mcse_lower"])
    assert found["p_value"] == pytest.approx(exact["p_value"], rel=0.1)
    assert result.region().diameter == pytest.approx(length, rel=0.05)
    first, second = (bp.calibrated(selection, alpha=a).summary()["p_value"] for a in (0.1, 0.05))
    assert first.item() == second.item() >= exact["p_value"]


@pytest.mark.slow
def test_the_posterior_of_a_kept_feature_is_a_t_law_whatever_alpha():
    import numpyro.distributions as dist

    X, y, codes = clustered(8, 20, 0, effect=0.6, treated=4)
    selection = bp.lasso(X, y, cluster=codes, **KEPT)
    error = bp.naive(selection).summary().eval("upper - estimate").item() / stats.t.isf(0.025, 7)
    first, second = (
        bp.posterior(selection, dist.Normal(0, 1e3), alpha=alpha, draws=5000)
        for alpha in (0.05, 0.01)
    )
    assert first.summary()["p_value"].item() == second.summary()["p_value"].item()
    found = second.summary().loc["d"]
    margin, tolerance = found["upper"] - selection.estimate.item(), 4 * found["mcse_upper"]
    assert margin == pytest.approx(error * stats.t.isf(0.005, 6), abs=tolerance)
    assert margin != pytest.approx(error * stats.norm.isf(0.005), abs=tolerance)


def test_an_estimated_sigma_gives_the_textbooks_t_and_f():
    X, y, _ = clustered(12, 1, 3, effect=2.0)
    fit = sm.OLS(y, sm.add_constant(X)).fit()
    selection = bp.lasso(X, y, lam=1.0, penalty_weights=np.zeros(3))
    expected = np.column_stack([fit.conf_int(), fit.pvalues])[1:]
    for result in (bp.polyhedral(selection), bp.stable(selection)):
        found = result.summary()[["lower", "upper", "p_value"]]
        np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert bp.polyhedral(selection).group_test().p_value == pytest.approx(fit.f_pvalue, rel=1e-6)


def test_p_values_just_past_the_threshold_keep_their_level_with_a_rough_sigma():
    """Null selections at a cut of 3, with 6 degrees of freedom, through the pivot's formula."""
    from bayes_posi.laws.estimated_variance import pivot_p_value

    rng = np.random.default_rng(0)
    z, sigma = stats.truncnorm(3, np.inf).rvs(10**5, rng), np.sqrt(rng.chisquare(6, 10**5) / 6)
    log_tail = stats.norm.logsf(z / sigma) - stats.norm.logsf(3 / sigma)
    log_odds = np.log(-np.expm1(log_tail)) - log_tail
    for freedom, holds in ((6, True), (None, False)):
        p_values = pivot_p_value(freedom, log_odds)
        assert (np.mean(p_values < 0.05) < 0.065) == (np.mean(p_values < 0.001) < 0.003) == holds


@pytest.mark.parametrize("size", [1, 4])
@pytest.mark.parametrize("length", [0.5, 6.0, 50.0, 1000.0])
def test_f_tails_are_right_where_the_chi_tail_underflows(size, length):
    from bayes_posi.laws.estimated_variance import JointFreedom

    log_tail = float(mpmath.log(mpmath.gammainc(size / 2, length**2 / 2, regularized=True)))
    found = JointFreedom(size, 5.0, 1.6).log_tail(np.array([log_tail])).item()
    assert found == pytest.approx(stats.f.logsf(length**2 / (1.6 * size), size, 5), rel=1e-6)


def with_category(seed):
    X, y, codes = clustered(12, 12, seed)
    levels = np.random.default_rng(seed).integers(6, size=len(X))
    return X.assign(d=pd.Categorical(levels)), y, codes


def test_the_group_test_is_hotellings_with_the_simulated_degrees_of_freedom(tmp_path):
    X, y, codes = with_category(0)
    columns = sm.add_constant(pd.get_dummies(X["d"], drop_first=True).to_numpy(float))
    changes = jackknife_operators(columns, codes)[:, 1:]
    whitening = np.linalg.inv(np.linalg.cholesky(np.einsum("gsi,gti->st", changes, changes)))
    draws = whitening @ changes @ np.random.default_rng(0).standard_normal((len(X), 20_000))
    freedom = 30 / np.einsum("gsn,gtn->stn", draws, draws).var(axis=2).sum()
    estimate, scores = np.linalg.lstsq(columns, y)[0][1:], changes @ y.to_numpy()
    square = estimate @ np.linalg.solve(scores.T @ scores, estimate)
    expected = stats.f.sf(square * (freedom - 4) / (5 * freedom), 5, freedom - 4)

    result = bp.polyhedral(bp.lasso(X, y, cluster=codes, **KEPT))
    assert result.group_test("d").p_value == pytest.approx(expected, rel=0.03)
    result.report(tmp_path / "page.html")
    assert "degrees of freedom (Bell" in (tmp_path / "page.html").read_text(encoding="utf-8")
    result.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").group_test("d") == result.group_test("d")
    turned = X.assign(d=X["d"].cat.reorder_categories([3, 1, 2, 0, 4, 5]))
    other = bp.polyhedral(bp.lasso(turned, y, cluster=codes, **KEPT)).group_test("d")
    np.testing.assert_allclose(other, result.group_test("d"), rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_any_contrast_has_its_own_degrees_of_freedom_live_or_saved(seed, tmp_path, monkeypatch):
    """Two rows lie far out in both a and b, so they determine the sum, though neither alone."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((120, 4)) + 40 * np.outer(np.arange(120) < 2, [1, 1, 0, 0])
    X, y = X * [1, 1, 1e4, 1e-4], rng.standard_normal(120)
    options = {"cluster": np.arange(120) % 30 if seed % 2 else None, "errors": "robust"}
    options["sample_weight"] = rng.uniform(1, 4, 120) if seed > 1 else None
    selection = bp.lasso(X, y, lam=1, penalty_weights=np.zeros(4), **options)
    live, total = bp.polyhedral(selection), bp.polyhedral(selection, contrast=[[1, 1, 0, 0]])
    assert max(total.settings["degrees_of_freedom"].values()) < 2
    assert noted(total, "'contrast 0' rests on")
    assert not noted(live, "rests on")
    live.save(tmp_path / "fit.nc")
    copy = pickle.loads(pickle.dumps(live))
    monkeypatch.setattr("bayes_posi.design.design_freedom._MOST_SUMMARIZED", 0)
    from_rows = bp.polyhedral(bp.lasso(X, y, lam=1, penalty_weights=np.zeros(4), **options))
    for result in (from_rows, bp.load(tmp_path / "fit.nc"), copy):
        found = result.region(contrast=[[1, 1, 0, 0]], shape="exact").p_value()
        assert found == pytest.approx(total.summary()["p_value"].item(), rel=1e-6)
        for names in (["x0", "x1"], ["x1", "x2", "x3"], None):
            np.testing.assert_allclose(result.group_test(names), live.group_test(names), rtol=1e-6)


def test_regions_and_p_values_hold_together_with_one_degree_of_freedom():
    X, y, codes = clustered(30, 6, 1, effect=25, treated=2)
    selection = bp.lasso(X, y, cluster=codes, holdback=0.2, **KEPT)
    p_value = bp.carved(selection).summary()["p_value"].item()
    touching = bp.carved(selection, alpha=p_value).summary()
    assert touching["lower"].item() == pytest.approx(0, abs=0.05)
    result = bp.split(selection)
    length = result.summary().eval("upper - lower").item()
    assert result.region(shape="hpd").diameter == pytest.approx(length, rel=0.1)


@pytest.mark.slow
def test_a_null_category_keeps_its_level_with_twelve_clusters():
    tests = []
    for seed in range(150):
        X, y, codes = with_category(seed)
        tests.append(bp.naive(bp.lasso(X, y, cluster=codes, **KEPT)).group_test("d"))
    lengths, p_values = np.transpose(tests)
    assert_rare(p_values, 0.05)
    with pytest.raises(AssertionError):
        assert_rare(stats.chi.sf(lengths, 5), 0.05)


@pytest.mark.parametrize("options", [{}, {"cluster": np.arange(144) // 12}])
def test_split_tests_a_group_whatever_was_estimated(options):
    X, y, _ = with_category(1)
    result = bp.split(bp.lasso(X, y + 3.0 * (X["d"] == 2), holdback=0.3, **KEPT, **options))
    length, p_value = result.group_test("d")
    assert stats.chi.sf(length, 5) < p_value < 0.5
    row = result.summary().iloc[0]
    assert result.group_test(row.name).p_value == pytest.approx(row["p_value"], rel=1e-6)


@pytest.mark.slow
def test_two_treated_clusters_keep_the_level():
    found = []
    for seed in range(150):
        X, y, codes = clustered(30, 4, seed, treated=2)
        selection = bp.lasso(X, y, cluster=codes, **KEPT)
        found.append([m(selection).summary()["p_value"].item() for m in (bp.polyhedral, bp.naive)])
    assert_rare(np.transpose(found)[0], 0.01)
    with pytest.raises(AssertionError):
        assert_rare(np.transpose(found)[1], 0.01)


@pytest.mark.parametrize("treated", [2, 15])
def test_few_treated_clusters_are_pointed_out(treated):
    X, y, codes = clustered(30, 4, 0, treated=treated)
    selection = bp.lasso(X, y, cluster=codes, **KEPT)
    assert noted(selection, "'d' rests on the equivalent of only 2 clusters") == (treated == 2)


@pytest.mark.slow
def test_a_flag_on_two_rows_keeps_the_level_of_a_robust_poisson_model():
    X, p_values = clustered(100, 1, 0, treated=2)[0], []
    for seed in range(100):
        y = 1 + np.random.default_rng(seed).poisson(3, 100)
        result = bp.polyhedral(bp.lasso(X, y, family="poisson", errors="robust", **KEPT))
        p_values.append(result.summary()["p_value"].item())
    assert noted(result, "only 2 rows")
    assert_rare(p_values, 0.001)


@pytest.mark.parametrize("family", ["gaussian", "logistic", "poisson", "cox"])
@pytest.mark.parametrize(("rows", "warns"), [(3, True), (100, False)])
def test_a_rare_feature_is_pointed_out_under_the_models_own_errors(family, rows, warns):
    X, y, _ = clustered(200, 1, 0, treated=rows)
    flags = np.arange(200) % 2
    y = {"gaussian": y, "cox": np.c_[np.exp(y), flags]}.get(family, flags)
    assert noted(bp.lasso(X, y, family=family, **KEPT), "'d' rests on") == warns


def test_each_kind_of_rare_feature_is_named():
    rows = np.arange(400)
    X = pd.DataFrame(
        {
            "a": rows < 25,
            "b": rows >= 397,
            "c": np.isin(rows, [30, 31]) - 1.0 * np.isin(rows, [40, 41]),
        }
    )
    for errors in ("constant", "robust"):
        fit = bp.lasso(
            X, rows % 2, family="logistic", errors=errors, lam=1, penalty_weights=[0] * 3
        )
        notes = " ".join(note for note in fit.notes if "rests on" in note)
        assert [notes.count(repr(name)) for name in X] == [1, 1, 1]


@pytest.mark.parametrize("exposed", [4, 12])
@pytest.mark.parametrize("family", ["logistic", "poisson"])
def test_no_events_in_a_few_exposed_rows_are_not_significant(family, exposed):
    X = clustered(100, 1, 0, treated=exposed)[0][["d"]]
    y = (np.arange(100) >= 90).astype(int)
    assert stats.fisher_exact(pd.crosstab(X["d"], y)).pvalue > 0.5
    options = {"family": family, "estimator": "one_step", "errors": "robust", "lam": 0.004}
    selection = bp.lasso(X, y, **options)
    for method in (bp.polyhedral, bp.naive):
        assert method(selection).summary()["p_value"].item() > 0.1
    assert noted(selection, "are separated")
    assert not noted(bp.lasso(X, np.roll(y, 1), **options | {"lam": 1e-4}), "separated")


def test_a_file_of_format_3_keeps_its_degrees_of_freedom():
    X, y, codes = with_category(0)
    live = bp.calibrated(bp.lasso(X, y, cluster=codes, **KEPT), plugins=256, draws=8)
    stored = bp.load(ROOT / "tests" / "data" / "format_3.nc")
    np.testing.assert_allclose(stored.group_test("d"), live.group_test("d"), rtol=1e-6)
    assert stored.region().radius == pytest.approx(live.region().radius, rel=0.2)
    assert not noted(stored, "earlier release")
