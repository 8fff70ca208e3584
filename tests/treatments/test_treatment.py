import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from oracles import bell_mccaffrey
from problems import shared
from scipy import stats
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    RepeatedKFold,
    ShuffleSplit,
    cross_val_predict,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

import bayes_posi as bp
from bayes_posi.cli.main import main
from bayes_posi.solvers.plain_lasso import PlainLasso
from bayes_posi.tuning.plug_in_penalty import loaded_lasso, plug_in_lam

BOTH = pytest.mark.parametrize("method", [bp.double_selection, bp.double_ml])


def confounded(n=150, p=20, seed=0):
    """w0 drives the treatment and hardly shows in y; w1 drives y alone. The effect is 0.5."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.standard_normal((n, p))).add_prefix("w")
    X.insert(0, "d", 2 * X["w0"] + rng.standard_normal(n))
    return X, 0.5 * X["d"] - X["w0"] + 2 * X["w1"] + rng.standard_normal(n)


def row(result):
    return result.summary().iloc[0]


def t_table(fit, result):
    """With the result's own degrees of freedom if it has them, which other tests check."""
    own = result.settings.get("degrees_of_freedom")
    names = result.summary().index
    estimate, errors = np.transpose([[fit.params[name], fit.bse[name]] for name in names])
    law = stats.t(list(own.values()) if own else fit.df_resid)
    ends = estimate + np.outer([-1, 1], errors * law.isf(0.025))
    return np.column_stack([estimate, *ends, 2 * law.sf(np.abs(estimate) / errors), errors])


def noted(result, words):
    return any(words in note for note in result.notes)


def test_the_growth_data_meet_the_reference():
    reference = json.loads(shared("reference/double_selection.json").read_text())
    X = pd.read_csv(shared("data/growth.csv"))
    y = X.pop("Outcome")
    for case in reference["cases"]:
        for errors, key in (("robust", "se_HC3"), ("constant", "se_classical")):
            found = bp.double_selection(X, y, "gdpsh465", controls=case["controls"], errors=errors)
            assert row(found)["estimate"] == pytest.approx(case["estimate"], rel=1e-8)
            assert row(found)["standard_error"] == pytest.approx(case[key], rel=1e-8)
            assert found.settings["freedom"] == case["residual_df"]
    default = row(bp.double_selection(X, y, "gdpsh465"))
    assert abs(default["estimate"] + 0.05) < default["standard_error"]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("errors", "kind"), [("robust", "HC3"), ("constant", "nonrobust")])
def test_it_is_least_squares_on_the_controls_of_both_steps(errors, kind, weighted):
    X, y = confounded()
    weights = np.random.default_rng(1).uniform(1, 6, len(y)) if weighted else None
    result = bp.double_selection(X, y, ["d", "w5"], errors=errors, sample_weight=weights)
    assert result.settings["kept_for_response"] == ["w1"]
    assert result.settings["kept_for_treatments"] == {"d": ["w0"], "w5": []}
    columns = sm.add_constant(X[["d", "w5", "w0", "w1"]])
    fit = sm.WLS(y, columns, 1.0 if weights is None else weights).fit(cov_type=kind, use_t=True)
    np.testing.assert_allclose(result.summary(), t_table(fit, result), rtol=1e-8)
    if errors == "robust" and not weighted:
        freedom = list(result.settings["degrees_of_freedom"].values())
        np.testing.assert_allclose(freedom, bell_mccaffrey(columns)[1:3], rtol=1e-6)
    test = fit.f_test(np.eye(5)[1:3])
    edge = fit.params.iloc[1:3] * (1 - np.sqrt(stats.f.isf(0.05, 2, fit.df_resid) / test.fvalue))
    points = [
        fit.params.iloc[1:3] + share * (edge - fit.params.iloc[1:3])
        for share in (0.96, 1.04 if errors == "constant" else 1.07)
    ]
    assert list(result.region(shape="ellipsoid").contains(np.array(points))) == [True, False]


@pytest.mark.parametrize("seed", range(4))
def test_the_selected_set_is_a_fixed_point_of_its_own_loadings(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((120, 150)) * rng.uniform(0.1, 10, 150)
    y = X[:, :6] / X[:, :6].std(axis=0) @ 0.7 ** np.arange(6)
    y += np.abs(X[:, 3]) / X[:, 3].std() * rng.standard_normal(120) / 2
    lam = 1.1 * stats.norm.isf(0.1 / np.log(120) / 300) / 120**0.5
    assert plug_in_lam(120, 150) == pytest.approx(lam)
    chosen = loaded_lasso(PlainLasso(X, y, X[:, :0]), lam, np.ones(150), np.zeros(150, dtype=bool))
    residual = sm.OLS(y, X[:, chosen]).fit().resid
    loadings = np.sqrt(np.mean((X * residual[:, None]) ** 2, axis=0))
    again = Lasso(lam, fit_intercept=False, tol=1e-10).fit(X / loadings, y)
    assert 0 in chosen
    assert list(chosen) == list(np.flatnonzero(again.coef_))


def test_noise_alone_keeps_next_to_nothing_even_among_thousands():
    rng = np.random.default_rng(0)
    result = bp.double_selection(rng.standard_normal((40, 3000)), rng.standard_normal(40), 0)
    assert len(result.settings["controls"]) <= 2


def panel():
    rng, unit = np.random.default_rng(3), np.repeat(np.arange(24), 8)
    X, y = confounded(len(unit), 5)
    level = 4 * rng.standard_normal(24)[unit]
    X["d"] += level
    return X.assign(unit=pd.Categorical(unit)), y + 2.5 * level, unit


def test_cluster_errors_are_the_jackknife_even_with_fixed_effects():
    X, y, unit = panel()
    result = bp.double_selection(X, y, "d", controls=["w0", "w1", "unit"], cluster=unit)
    columns = pd.get_dummies(X[["d", "w0", "w1", "unit"]]).to_numpy(float)
    without = [np.linalg.lstsq(columns[unit != k], y[unit != k])[0][0] for k in range(24)]
    error = np.linalg.norm(without - row(result)["estimate"])
    assert row(result)["standard_error"] == pytest.approx(error, rel=1e-8)
    margin = stats.t.isf(0.025, bell_mccaffrey(columns, unit)[0]) * error
    assert row(result)["upper"] - row(result)["estimate"] == pytest.approx(margin, 1e-6)


def test_fixed_effects_that_confound_are_selected_or_refused():
    X, y, unit = panel()
    result = bp.double_selection(X, y, "d", cluster=unit)
    assert sum("unit" in name for name in result.settings["controls"]) == 23
    assert abs(row(result)["estimate"] - 0.5) < 0.5
    assert row(bp.double_selection(X.drop(columns="unit"), y, "d"))["estimate"] > 2
    with pytest.raises(bp.InputError, match="fixed effects"):
        bp.double_ml(X, y, "d", cluster=unit)


def test_a_row_with_a_control_to_itself_counts_as_left_out():
    X, y = confounded()
    X["own"] = X.index == 7
    kept = bp.double_selection(X, y, "d", controls=["w0", "own"])
    dropped = bp.double_selection(X.drop(7), y.drop(7), "d", controls=["w0"])
    np.testing.assert_allclose(kept.summary(), dropped.summary())
    for method in (bp.double_selection, bp.double_ml):
        with pytest.raises(bp.InputError, match="Without data row 8"):
            method(X, y, "own")
    assert noted(bp.double_ml(X.assign(own=X.index < 3), y, "own"), "only 3 rows")


@BOTH
def test_units_and_collinear_controls_change_nothing(method):
    X, y = confounded()
    plain = method(X, y, "d").summary()
    scaled = method(X * np.geomspace(1e-6, 1e9, X.shape[1]) + 1e-3, 1e5 * y + 7, "d").summary()
    np.testing.assert_allclose(scaled["upper"], 1e11 * plain["upper"], rtol=1e-7)
    copies = X.assign(copy=X["w0"], minus=-3 * X["w1"], one=1.0)
    for options in ({}, {"penalty_weights": {"w0": 0, "copy": 0, "one": 0}}):
        np.testing.assert_allclose(method(copies, y, "d", **options).summary(), plain, rtol=1e-6)


@BOTH
@pytest.mark.parametrize("p", [20, 200])
def test_a_determined_treatment_is_refused_with_its_causes(method, p):
    X, y = confounded(60, p)
    with pytest.raises(bp.InputError, match="'d' is determined by 'w3', 'w4'\\. "):
        method(X.assign(d=2 * X["w3"] - X["w4"] + 1), y, "d")
    with pytest.raises(bp.InputError, match="'twice' is determined by 'd'"):
        method(X.assign(twice=2 * X["d"]), y, ["d", "twice"])
    site = np.arange(60) % 12
    with pytest.raises(bp.InputError, match=r"'d' is determined by 'site\["):
        method(X.assign(site=pd.Categorical(site), d=np.sin(site)), y, "d")
    assert noted(method(X.assign(d=(X["w3"] - X["w4"]).round(1)), y, "d"), "nearly determine")


@BOTH
def test_many_small_confounders_raise_a_note(method):
    rng = np.random.default_rng(0)
    W = rng.standard_normal((300, 80))
    d = 0.15 * W.sum(axis=1) + rng.standard_normal(300)
    result = method(np.c_[d, W], 0.15 * W.sum(axis=1) + rng.standard_normal(300), "x0")
    assert row(result)["lower"] > 0
    assert noted(result, "With every control")
    assert not noted(method(*confounded(), "d"), "With every control")


@BOTH
def test_a_curved_confounder_raises_a_note(method):
    X, y = confounded(400, 6)
    assert not noted(method(X, y, "d"), "The square")
    curve = X["w3"] ** 2
    assert noted(method(X.assign(d=X["d"] + curve), y + 2 * curve, "d"), "The square of 'w3' ")


def by_hand(X, y, treatments, learner, folds):
    W, D = X.drop(columns=treatments), X[treatments]
    left = D - np.column_stack([cross_val_predict(learner, W, D[d], cv=folds) for d in D])
    return sm.OLS(y - cross_val_predict(learner, W, y, cv=folds), left).fit(cov_type="HC0")


def test_double_ml_is_least_squares_on_cross_fitted_residuals_however_folds_are_given():
    X, y = confounded()
    splitter, labels = KFold(4, shuffle=True, random_state=0), np.empty(len(y), dtype=object)
    pairs = list(splitter.split(X))
    for name, (_, test) in zip("abcd", pairs, strict=True):
        labels[test] = name
    fit = by_hand(X, y, ["d", "w2"], Ridge(5.0), splitter)
    for folds in (splitter, pairs, [pairs], splitter.split(X), labels, pd.Series(labels)):
        found = bp.double_ml(X, y, ["d", "w2"], learner=Ridge(5.0), folds=folds)
        np.testing.assert_allclose(found.summary(), t_table(fit, found), rtol=1e-8)
    gappy = X.assign(w9=X["w9"].mask(X.index == 3))
    dropped = bp.double_ml(gappy, y, "d", folds=pairs, missing="drop").summary()
    direct = bp.double_ml(X.drop(3), y.drop(3), "d", folds=np.delete(labels, 3)).summary()
    np.testing.assert_allclose(dropped, direct)


def test_the_default_learner_allows_for_folds_that_train_on_each_other():
    X, y = confounded()
    own = row(bp.double_ml(X, y, "d", folds=KFold(5), penalty_weights=np.zeros(21)))
    fit = by_hand(X, y, ["d"], LinearRegression(), KFold(5))
    assert own["estimate"] == pytest.approx(fit.params.iloc[0])
    # For independent noise, the variance of a sum of products of residuals is a sum of squares.
    residuals = np.eye(150) - cross_val_predict(LinearRegression(), X.iloc[:, 1:], np.eye(150))
    squares = (residuals @ residuals.T) ** 2
    factor = np.sqrt(squares.sum() / np.trace(squares))
    assert factor > 1.1
    assert own["standard_error"] == pytest.approx(fit.bse.iloc[0] * factor, rel=0.03)


def test_repeats_give_medians():
    X, y = confounded()
    splitter = RepeatedKFold(n_splits=2, n_repeats=3, random_state=1)
    pairs = list(splitter.split(X))
    fits = [by_hand(X, y, ["d"], Ridge(), pairs[k : k + 2]) for k in (0, 2, 4)]
    result = bp.double_ml(X, y, "d", learner=Ridge(), folds=splitter)
    found = row(result)
    assert found["estimate"] == pytest.approx(np.median([fit.params for fit in fits]))
    assert found["lower"] == pytest.approx(np.median([t_table(fit, result)[0, 1] for fit in fits]))


def test_learners_may_be_classifiers_and_pipelines_and_are_seeded():
    X, y = confounded(p=4)
    X["d"] = 3.0 + 2 * (X["d"] > 0)
    W, cv = X.drop(columns="d"), KFold(3)
    chance = cross_val_predict(LogisticRegression(), W, X["d"], cv=cv, method="predict_proba")
    left = y - cross_val_predict(LinearRegression(), W[["w0", "w1"]], y, cv=cv)
    two = make_pipeline(make_column_transformer((StandardScaler(), ["w0", "w1"])), Ridge(0))
    found = bp.double_ml(X, y, "d", learner=two, treatment_learner=LogisticRegression(), folds=cv)
    expected = sm.OLS(left, X["d"] - chance @ [3, 5]).fit().params.iloc[0]
    assert row(found)["estimate"] == pytest.approx(expected)
    assert found.settings["kept_for_response"] is None
    sparse = bp.double_ml(X, y, "d", learner=make_pipeline(StandardScaler(), Lasso(1)), folds=cv)
    assert sparse.settings["kept_for_response"] == ["w1"]
    tree = DecisionTreeRegressor(max_features=1)
    first, second = (bp.double_ml(X, y, "d", learner=tree, folds=cv) for _ in range(2))
    assert first.summary().equals(second.summary())
    assert tree.random_state is None
    assert noted(bp.double_ml(X, y[::-1].to_numpy(), "d", learner=tree), "overfits")


def test_clusters_stay_whole_in_the_folds():
    X, y, unit = panel()
    X = X.drop(columns="unit")
    seen = []

    class Spy(DummyRegressor):
        def fit(self, W, y):
            seen.append(np.bincount(W[:, -1].astype(int)))
            return super().fit(W, y)

    for folds in (3, GroupKFold(3)):
        result = bp.double_ml(X.assign(k=unit), y, "d", learner=Spy(), cluster=unit, folds=folds)
    assert set(np.concatenate(seen)) == {0, 8}
    assert result.settings["freedom"] == 23
    with pytest.raises(bp.InputError, match="divides a cluster"):
        bp.double_ml(X, y, "d", cluster=unit, folds=KFold(5))


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("double_selection", {"treatment": "w00"}, "Did you mean 'w0'"),
        ("double_selection", {"treatment": []}, "empty"),
        ("double_selection", {"treatment": confounded()[0]["d"]}, "not their values"),
        ("double_selection", {"treatment": np.arange(150) % 2}, "a column's values"),
        ("double_selection", {"treatment": "one"}, "'one' is constant"),
        ("double_selection", {"treatment": 99}, "give a name"),
        ("double_selection", {"controls": ["d"]}, "is a treatment"),
        ("double_selection", {"controls": ["w1"], "lam": 0.1}, "nothing is selected"),
        ("double_selection", {"y": confounded()[0]["w3"]}, "fit y exactly"),
        ("double_ml", {"y": confounded()[0]["w3"]}, "fit y exactly"),
        ("double_ml", {"learner": Ridge}, "scikit-learn regressor"),
        ("double_ml", {"learner": Ridge(-1)}, "Ridge failed"),
        ("double_ml", {"learner": LogisticRegression()}, "is a classifier"),
        ("double_ml", {"learner": Ridge(), "penalty_weights": {"w1": 0}}, "is for learner"),
        ("double_ml", {"folds": 1}, "at least 2"),
        ("double_ml", {"folds": 151}, "cannot fill"),
        ("double_ml", {"folds": [0] * 150}, "one fold"),
        ("double_ml", {"folds": [0, 1]}, "lengths"),
        ("double_ml", {"folds": ShuffleSplit(random_state=0)}, "every row once"),
        ("double_ml", {"folds": [(range(150), range(75)), (range(75), range(75, 150))]}, "once"),
        ("double_ml", {"folds": KFold(), "repeats": 2}, "leave it out"),
    ],
)
def test_bad_input_is_refused(method, options, message):
    X, y = confounded()
    with pytest.raises(bp.InputError, match=message):
        getattr(bp, method)(**{"X": X.assign(one=1), "y": y, "treatment": "d"} | options)


@BOTH
def test_a_category_is_a_treatment_and_the_result_does_all_that_others_do(method, tmp_path):
    X, y = confounded()
    X["arm"] = np.tile(["a", "b", "<c>"], 50)
    result = method(X, y + 2 * (X["arm"] == "b"), ["arm", "d"])
    assert list(result.summary().index) == ["arm[a]", "arm[b]", "d"]
    assert result.group_test("arm").p_value < 1e-3 < result.group_test("arm[a]").p_value
    assert noted(result, "every confounder")
    assert "Kept for 'd': 'w0'." in repr(result)
    assert noted(method(X, y, "arm[b]"), "Only some levels")
    result.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert (repr(loaded), loaded.settings) == (repr(result), result.settings)
    loaded.adjust().report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert all(words in page for words in ("every confounder", "Belloni, A.", "Kept for y"))
    assert len(bp.compare(loaded, bp.naive(bp.lasso(X, y, lam=0.1))).summary()) > 3
    assert row(method(X[["d"]], y, "d"))["standard_error"] > 0


def test_the_command_line(tmp_path, capsys):
    X, y = confounded()
    X.assign(y=y).to_csv(tmp_path / "data.csv", index=False)
    start = ["infer", str(tmp_path / "data.csv"), "--response", "y", "--format", "json"]
    for flags, expected in (
        ("--unpenalized w7", bp.double_selection(X, y, "d", penalty_weights={"w7": 0})),
        ("--controls w1 w2", bp.double_selection(X, y, "d", controls=["w1", "w2"])),
        ("--method double_ml --folds 3 --repeats 2", bp.double_ml(X, y, "d", folds=3, repeats=2)),
    ):
        assert main([*start, "--treatment", "d", *flags.split()]) == 0
        assert f"{row(expected)['upper']:.10f}"[:9] in capsys.readouterr().out
    for flags, message in (
        ("--method double_ml", "needs --treatment"),
        ("--treatment d --method calibrated", "has no treatment"),
        ("--treatment d --select lasso", "Leave --select out"),
        ("--treatment y", "--treatment"),
    ):
        assert main([*start, *flags.split()]) == 2
        assert message in capsys.readouterr().err


def test_both_cover_in_a_study_where_ignoring_the_confounder_does_not():
    X = confounded(p=8)[0].to_numpy()
    methods = {
        "double_selection": {"treatment": 0},
        "double_ml": {"treatment": "x0", "folds": 2, "repeats": 1},
        "y alone": {"method": "double_selection", "treatment": 0, "controls": [2]},
    }
    signal = np.r_[0.5, -1, 2, np.zeros(6)]
    table = bp.study(design=X, signal=signal, methods=methods, replications=40, workers=1).summary()
    coverage = table[table["metric"] == "coverage_true"].set_index("method")["value"]
    assert coverage["y alone"] < 0.5
    assert coverage.drop("y alone").min() > 0.95 - 3.5 * np.sqrt(0.95 * 0.05 / 40)
    with pytest.raises(bp.InputError, match="needs treatment"):
        bp.study(methods=["double_ml"])


def test_many_rows_need_no_square_matrix():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((6000, 4)), rng.standard_normal(6000)
    bp.double_selection(X[:50], y[:50], 0)
    tracemalloc.start()
    try:
        bp.double_selection(X, y, 0)
        bp.lasso(X, y > 0, family="logistic", lam=1)
        assert tracemalloc.get_traced_memory()[1] < 6000**2 * 8 / 5
    finally:
        tracemalloc.stop()
