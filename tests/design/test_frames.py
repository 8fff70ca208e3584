"""Frames as people hold them, awkward designs, and weights."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from problems import simulate
from scipy import sparse, stats
from sklearn.linear_model import ElasticNet, Lasso

import bayes_posi as bp
from bayes_posi.design.frames import checked_data
from bayes_posi.models.linear_model import linear_model_of

X, y = simulate(40, 6, seed=1, signal=2)
fit = partial(bp.lasso, lam=0.1, sigma=1)
SITES = np.array(["north", "south", "east", "east"] * 10)
WEIGHTS = 7 * np.random.default_rng(0).uniform(0.1, 2, 40)


def table(*data, **options):
    return bp.polyhedral(fit(*data, **options)).summary()


@pytest.mark.parametrize(
    "hold",
    [
        *(partial(np.asarray, dtype=kind) for kind in (np.int8, np.float32, object, str)),
        *(np.ndarray.tolist, jnp.asarray, sparse.csr_array, sparse.coo_matrix, pd.DataFrame),
        lambda X: pd.DataFrame(X, dtype="Int64"),
        lambda X: pd.DataFrame(X).convert_dtypes(dtype_backend="pyarrow"),
        lambda X: pl.DataFrame(X, schema=[f"x{j}" for j in range(6)]),
    ],
)
def test_every_container_gives_one_result(hold):
    whole = np.round(5 * X).astype(int)
    pd.testing.assert_frame_equal(table(hold(whole), pl.Series(y)), table(whole, y), rtol=1e-12)


@pytest.mark.parametrize(
    "hold",
    [
        pd.DataFrame,
        pl.DataFrame,
        lambda columns: pd.DataFrame(columns).astype({"site": "category", "old": "boolean"}),
        lambda columns: pl.DataFrame(columns).cast({"site": pl.Categorical, "old": pl.String}),
    ],
)
def test_categories_and_booleans_are_coded(hold):
    response = y + 3 * (SITES == "north") - 3 * (SITES == "south")
    frame = hold({"a": X[:, 0], "site": SITES, "old": X[:, 1] > 0})
    by_hand = np.column_stack([X[:, 0], SITES == "north", SITES == "south", X[:, 1] > 0])
    found = fit(frame, response, penalty_weights={"site": 0})
    assert found.feature_names == ["a", "site[north]", "site[south]", "old"]
    assert "site[east]" in found.notes[0]
    np.testing.assert_allclose(
        found.coef, fit(by_hand, response, penalty_weights=[1, 0, 0, 1]).coef
    )
    assert bp.naive(found).region("site", shape="exact").names == ["site[north]", "site[south]"]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["1", "0", "0", "one"] * 10, "row 4 holds 'one'"),
        (["TRUE", "FALSE", "TRUE", "?"] * 10, r"row 4 holds '\?'"),
        (["2020-01-01", "2021-01-01"] * 20, "not numeric"),
        (["$5", "$7"] * 20, r"row 1 holds '\$5'"),
        ([f"2020-01-{k % 15 + 1}" for k in range(40)], "not numeric"),
        ([f"P{k}" for k in range(40)], "looks like an identifier"),
        (pd.date_range("2020", periods=40), "days since"),
        (["a", "b", None, " "] * 10, r"20 missing \(NaN\) value\(s\) in column 'c' \(20\)"),
    ],
)
def test_doubtful_columns_are_not_guessed_at(column, message):
    with pytest.raises(bp.InputError, match=message):
        fit(pd.DataFrame({"a": X[:, 0], "c": column}), y)


def test_identifiers_and_a_binary_response_get_a_note():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": X[:, 0], "k": rng.permutation(40), "age": rng.integers(20, 70, 40)})
    frame["income"] = frame["patientID"] = rng.choice(10**6, 40, replace=False)
    frame["subject_id"], frame["k"] = np.arange(40) // 2, frame["k"].mask(frame["k"] == 7)
    note = fit(frame, y, lam=9, missing="drop").notes[0]
    assert "'k', 'patientID', 'subject_id' looks like a row number" in note
    spelt = pd.DataFrame({"c": ["Bern", "bern.", "New\xa0York", "New York"] * 10})
    assert fit(spelt, y).feature_names == ["c[New York]", "c[bern.]"]
    assert "'Bern', 'bern.' differ only" in fit(spelt, y).notes[0]
    assert "linear with normal errors" in fit(X, y > 0).notes[0]
    assert fit(X, y, lam=0.5).notes == ()


def test_missing_values_are_counted_or_dropped():
    holed, response = pd.DataFrame(X.copy(), columns=list("abcdef")), pd.Series(y.copy())
    holed.loc[[3, 5], "b"] = holed.loc[5, "e"] = response[9] = np.nan
    with pytest.raises(bp.InputError, match=r"'b' \(2\), 'e' \(1\); y has 1 missing.*3 row"):
        fit(holed, response)
    kept = ~np.isin(range(40), [3, 5, 9])
    pd.testing.assert_frame_equal(
        table(holed, response, missing="drop"), table(holed[kept], y[kept])
    )
    assert "3 of 40 rows were dropped" in fit(holed, response, missing="drop").notes[0]
    with pytest.raises(bp.InputError, match="different pandas indexes"):
        fit(X, pd.Series(y), sample_weight=pd.Series(WEIGHTS)[::-1])


@pytest.mark.parametrize("hold", [list, pd.Series, pd.Categorical, pl.Series, np.array])
def test_columns_beside_the_data_follow_the_rows(hold):
    labels = ["a", " ", None, *SITES[3:].tolist()]
    with pytest.raises(bp.InputError, match=r"cluster has 2 missing or blank.*row 2"):
        checked_data(X, y, beside={"cluster": hold(labels)})
    data = checked_data(X, y, missing="drop", beside={"cluster": hold(labels), "offset": None})
    assert {role: list(kept) for role, kept in data.beside.items()} == {
        "cluster": ["a", *SITES[3:]]
    }
    with pytest.raises(bp.InputError, match="cluster has 39 values"):
        checked_data(X, y, beside={"cluster": hold(labels[1:])})
    with pytest.raises(bp.InputError, match="different pandas indexes"):
        checked_data(X, pd.Series(y), beside={"cluster": pd.Series(SITES)[::-1]})


def test_coded_categories_are_described():
    data = checked_data(pd.DataFrame({"a": X[:, 0], "site": SITES}), y)
    assert data.categories == (("site", "east", (1, 2), ("north", "south")),)


@pytest.mark.parametrize("p", [6, 90])
@pytest.mark.parametrize("seed", range(3))
def test_collinear_columns_are_named_the_same_whatever_is_fitted(p, seed):
    frame = pd.DataFrame(simulate(40, p)[0]).add_prefix("x").join(pd.get_dummies(SITES))
    frame = frame.assign(copy=3 - 2 * frame["x1"], again=frame["x1"], flat=5.0)
    named = (
        "'x1', 'copy'; 'x1', 'again'; 'east', 'north', 'south'. Drop .* 'copy', 'again', 'south'"
    )
    response = np.random.default_rng(seed).standard_normal(40)
    notes = fit(frame, response, lam=5).notes
    assert notes[0] == "Constant columns are left out: 'flat'."
    assert pd.Series(notes[1]).str.contains(named).item()
    for call in (partial(fit, lam=0.5 + seed / 4), bp.debiased):
        with pytest.raises(bp.InputError, match=named):
            call(frame, response + 4 * frame["x1"])
    assert fit(frame.drop(columns=["copy", "again", "south", "flat"]), y, lam=0.5).notes == ()


@pytest.mark.parametrize("select", [fit, partial(bp.sqrt_lasso, sigma=1)])
def test_a_useless_lam_gets_the_useful_range(select):
    note = select(X, y, lam=1e3).notes[0]
    high, low = map(float, pd.Series(note).str.extract(r"from (\S+), .* about (\S+),").iloc[0])
    counts = [len(select(X, y, lam=lam).selected) for lam in (1.01 * high, 0.99 * high, 1.01 * low)]
    assert counts == [0, 1, 4]
    assert select(X, y, lam=1e-4).notes[0].endswith(note.split(". ", 1)[1])
    with pytest.raises(bp.InputError, match="useful range"):
        select(*simulate(10, 30), lam=1e-6)


@pytest.mark.parametrize("intercept", [True, False])
def test_weighted_fits_are_those_of_scikit_learn_and_of_weighted_least_squares(intercept):
    spread = np.sqrt(np.cov(X.T, aweights=WEIGHTS, ddof=0).diagonal())
    options = {"sample_weight": WEIGHTS, "intercept": intercept, "sigma": 1}
    for peer, found in [
        (Lasso(0.2), bp.lasso(X, y + 3, lam=0.2, **options)),
        (ElasticNet(0.3), bp.elastic_net(X, y + 3, lam=0.3, **options)),
    ]:
        peer.set_params(tol=1e-14, fit_intercept=intercept).fit(X / spread, y + 3, WEIGHTS)
        np.testing.assert_allclose(found.coef * spread, peer.coef_, atol=1e-9)
        assert found.intercept == pytest.approx(peer.intercept_)
    columns = np.column_stack([X[:, found.active_set], np.ones((40, intercept * 1))])
    covariance = np.linalg.inv(columns.T * WEIGHTS @ columns)
    estimate = covariance @ (columns.T * WEIGHTS @ (y + 3))
    upper = estimate + stats.norm.ppf(0.975) * np.sqrt(covariance.diagonal())
    np.testing.assert_allclose(bp.naive(found).summary()["upper"], upper[: len(found.selected)])


METHODS = {
    "polyhedral": lambda *data, **k: bp.polyhedral(bp.lasso(*data, lam=0.2, **k)),
    "calibrated": lambda *data, **k: bp.calibrated(bp.lasso(*data, lam=0.2, **k), plugins=512),
    "truncated_t": lambda *d, **k: bp.truncated_t(bp.sqrt_lasso(*d, lam=1.5, **k)),
    "thresholded": lambda *d, **k: bp.polyhedral(
        bp.thresholded_lasso(*d, lam=0.1, threshold=0.3, **k)
    ),
    "stepwise": lambda *data, **k: bp.polyhedral(bp.stepwise(*data, steps=3, **k)),
    "debiased": bp.debiased,
    "ridge_projection": partial(bp.ridge_projection, lam=0.1),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_order_units_and_origin_change_the_result_only_as_they_should(method, seed):
    rng = np.random.default_rng(seed)
    X, y = simulate(40, 8, seed=seed, signal=2)
    frame, ends = pd.DataFrame(X, columns=list("abcdefgh")), ["estimate", "lower", "upper"]
    base = METHODS[method](frame, y).summary()
    rows, columns = rng.permutation(40), rng.permutation(frame.columns)
    units = pd.Series(10.0 ** rng.permutation(np.linspace(-8, 8, 8)), frame.columns)
    for found, factor, redrawn in [
        (METHODS[method](frame.iloc[rows], y[rows]), 1, True),
        (METHODS[method](frame[columns], y), 1, True),
        (METHODS[method](frame + 50, y + 1e3), 1, False),
        (METHODS[method](frame * units, y), units[base.index], False),
        (METHODS[method](frame, y, sample_weight=np.full(40, 9.0)), 1, True),
    ]:
        assert set(found.summary().index) == set(base.index)
        table = found.summary().loc[base.index]
        if method == "calibrated" and redrawn:
            gaps = (table - base)[ends[1:]].to_numpy()
            assert (np.abs(gaps) < 7 * base[["mcse_lower", "mcse_upper"]].to_numpy()).all()
        else:
            np.testing.assert_allclose(table[ends].mul(factor, axis=0), base[ends], rtol=1e-5)
            np.testing.assert_allclose(table["p_value"], base["p_value"], atol=1e-6)


@pytest.mark.slow
def test_weighted_pivots_are_uniform_and_unweighted_ones_are_not():
    rng, weights = np.random.default_rng(1), np.tile([0.1, 0.1, 5, 20], 10)
    mean = 5 + 0.2 * X[:, 0]
    for given, uniform in ((weights, True), (None, False)):
        p_values = []
        for noise in rng.standard_normal((150, 40)) / np.sqrt(weights):
            selection = fit(X, mean + noise, lam=0.05, sample_weight=given)
            if selection.selected:
                model = linear_model_of(selection)
                truth = model.target.of(model.design.whitened(mean))[0]
                region = bp.polyhedral(selection, given="signs").region(
                    selection.selected[0], shape="exact"
                )
                p_values.append(region.p_value(truth))
        assert (stats.kstest(p_values, "uniform").pvalue > 1e-4) == uniform


@pytest.mark.slow
def test_a_weighted_selection_takes_and_gives_responses_in_the_users_terms():
    select = partial(fit, X, lam=0.5, sample_weight=WEIGHTS)
    selection = select(y + 10)
    drawn = bp.predictive(selection, given="signs", plugins=16, draws=2)
    np.testing.assert_allclose(drawn.observed_data["y"], y + 10)
    for response in drawn.posterior_predictive["y_star"].to_numpy()[0]:
        assert select(response).selected == selection.selected
    mean = 10 + X[:, selection.active_set] @ selection.estimate
    tables = [bp.plug_in(selection, m, given="signs").summary() for m in (mean, selection.estimate)]
    pd.testing.assert_frame_equal(*tables)
    check = bp.check_coverage(selection, methods="polyhedral", replications=40, workers=1)
    assert check.holds == {"polyhedral": True}
    zeroed = fit(X, y, sample_weight=WEIGHTS * (np.arange(40) > 4))
    np.testing.assert_allclose(zeroed.coef, fit(X[5:], y[5:], sample_weight=WEIGHTS[5:]).coef)


@pytest.mark.parametrize(
    "method", ["debiased", "ridge_projection", "multi_split", "lasso_bootstrap"]
)
def test_one_feature_is_enough(method):
    lower, upper = getattr(bp, method)(X[:, 0], 3 * X[:, 0] + X[:, 5]).summary().iloc[0, 1:3]
    assert 2 < lower < 3 < upper < 4


ARMS = np.repeat(["control", "low", "top"], [16, 12, 12])
MEANS = pd.Series(SITES).map({"east": 5.0, "north": 7.0, "south": -4.0}).to_numpy()
LEVELS = ["site[east]", "site[north]", "site[south]"]


@pytest.mark.parametrize("select", [bp.lasso, bp.group_lasso, bp.elastic_net])
def test_without_an_intercept_each_level_has_its_own_mean(select):
    found = select(pd.DataFrame({"site": SITES}), y + MEANS, lam=0.01, intercept=False)
    assert found.selected == LEVELS
    assert found.estimate == pytest.approx(pd.Series(y + MEANS).groupby(SITES).mean().to_numpy())
    assert any("every level of 'site'" in note for note in found.notes)
    assert not any("baseline" in note for note in found.notes)


@pytest.mark.parametrize("collinear", ["error", "drop"])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_without_an_intercept_several_categories_span_the_model_with_one(family, collinear):
    frame = pd.DataFrame({"x": X[:, 0], "site": SITES, "z": X[:, 1], "arm": ARMS})
    counts = np.random.default_rng(0).poisson(np.exp(2 + MEANS / 10))
    options = {"lam": 1e-4, "family": family, "collinear": collinear}
    options["penalty_weights"] = {"site": 0}
    free, usual = (bp.group_lasso(frame, counts, intercept=k, **options) for k in (False, True))
    assert free.selected == ["x", *LEVELS, "z", "arm[low]", "arm[top]"]
    assert free.settings["groups"] == {"site": LEVELS, "arm": ["arm[low]", "arm[top]"]}
    assert free.estimate[2:4] - free.estimate[1] == pytest.approx(usual.estimate[1:3])
    assert free.estimate[[0, 4, 5, 6]] == pytest.approx(usual.estimate[[0, 3, 4, 5]])
    assert any("'arm[control]'" in note and "'site[" not in note for note in free.notes)


def test_without_an_intercept_a_level_that_is_left_out_is_not_said_to_be_pooled():
    found = fit(pd.DataFrame({"site": SITES}), MEANS * (SITES != "south"), intercept=False)
    assert found.selected == LEVELS[:2]
    assert not any("pooled" in note for note in found.notes)


def test_without_an_intercept_a_category_of_one_level_is_a_constant():
    found = fit(pd.DataFrame({"x": X[:, 0], "site": "east"}), y + 9, lam=1e-3, intercept=False)
    assert found.selected == ["x", "site[east]"]
    assert found.estimate == pytest.approx(np.polyfit(X[:, 0], y + 9, 1))


@pytest.mark.parametrize("own", [{"one": 1.0}, {"sand": WEIGHTS / 20, "clay": 1 - WEIGHTS / 20}])
def test_a_constant_of_your_own_leaves_the_baseline(own):
    found = fit(pd.DataFrame({"site": SITES, **own}), y + MEANS, intercept=False)
    assert found.feature_names == [*LEVELS[1:], *own]


def test_a_cox_model_keeps_its_baselines_without_an_intercept():
    frame, times = pd.DataFrame({"site": SITES}), np.c_[np.exp(y + MEANS / 5), np.ones(40)]
    free, usual = (
        bp.lasso(frame, times, family="cox", lam=0.01, intercept=k) for k in (False, True)
    )
    assert free.selected == LEVELS[1:]
    assert free.estimate == pytest.approx(usual.estimate)


def test_a_study_without_an_intercept_codes_every_level():
    design = pd.DataFrame({"site": SITES})
    options = {"options": {"intercept": False}, "methods": "naive", "replications": 2, "workers": 1}
    study = bp.study(design=design, signal={"site[east]": 9.0}, lam=0.1, **options)
    assert 0 in set(study.intervals["feature"][study.intervals["true"]])
