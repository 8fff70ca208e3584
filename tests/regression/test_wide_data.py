"""Sparse, small-typed and memory-mapped X: the dense answers, without the dense copies."""

import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from analyses import FORBIDDEN, NUMBERS, OPTIONS, analysis_of, assert_same, methods_for, outcome_of
from pairwise import pairwise_cover
from scipy import sparse
from sklearn.linear_model import Lasso

import bayes_posi as bp
from bayes_posi.core.selection import provenance_of
from bayes_posi.design import bulk, compression, limits, matrix
from bayes_posi.design.storage import SparseColumns
from bayes_posi.models.selected_model import regression_of
from bayes_posi.solvers import least_squares
from bayes_posi.solvers.proximal_gradient import descend
from bayes_posi.tuning import penalty

FAMILIES = OPTIONS["family"]
STORED = {"float32": np.float32, "sparse": pd.SparseDtype(float, 0.0)}
CROSSED = OPTIONS | {"groups": ("none",), "missing": ("error", "drop"), "stored": tuple(STORED)}


def _outcome(selection, methods=(bp.polyhedral,)):
    return outcome_of(selection, [method(selection) for method in methods])


def _words(selection):
    return sorted(re.findall(r"\w+", " ".join(selection.notes)))


def _is_implicit(selection):
    return isinstance(regression_of(selection).design.matrix, matrix.ImplicitMatrix)


def _counts(n, p, share, family="gaussian", seed=0):
    rng = np.random.default_rng(seed)
    X = (rng.integers(1, 3, (n, p)) * (rng.random((n, p)) < share)).astype(np.int8)
    eta = (X[:, :3] - X[:, :3].mean(axis=0)) @ [0.6, -0.5, 0.4] / share**0.5
    y = {
        "gaussian": eta + rng.normal(size=n),
        "logistic": 1 * (2 * eta + rng.logistic(size=n) > 0),
        "poisson": rng.poisson(np.exp(eta.clip(max=2))),
        "cox": np.column_stack([rng.exponential(np.exp(-eta)), rng.random(n) < 0.8]),
    }
    return X, y[family]


@pytest.mark.parametrize("case", pairwise_cover(CROSSED, FORBIDDEN), ids=str)
def test_columns_read_in_place_give_the_dense_answer_under_any_pair_of_options(case, as_if_large):
    stored = case["stored"]
    analysis = analysis_of({name: case[name] for name in OPTIONS})
    table = analysis.table.astype(dict.fromkeys(NUMBERS, np.float32))
    dense = replace(analysis, table=table.astype(dict.fromkeys(NUMBERS, float))).select()
    as_if_large(mostly_zero=stored == "sparse")
    found = replace(
        analysis, table=table.astype(dict.fromkeys(NUMBERS[1:], STORED[stored]))
    ).select()
    assert _is_implicit(found) or case["role"] == "absorb" or case["formula"]
    assert_same(_outcome(found, methods_for(case)), _outcome(dense, methods_for(case)))
    assert (found.selected, _words(found)) == (dense.selected, _words(dense))
    if case["role"] != "absorb":
        rows = table.dropna()
        rows = rows if case["formula"] else rows[analysis.features]
        np.testing.assert_allclose(found.predict(rows), dense.predict(rows), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("share", [0.045, pytest.param(0.3, marks=pytest.mark.slow)])
def test_every_form_of_a_wide_matrix_gives_one_default_answer(family, share, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "_SMALL", 1000)
    monkeypatch.setattr(penalty, "_EXACT_UP_TO", 1000)
    monkeypatch.setattr(penalty, "FOLDS", 3)
    monkeypatch.setattr(penalty, "_DENSE", 10)
    X, y = _counts(200, 250, share, family)
    np.save(tmp_path / "X.npy", 1.0 * X)
    forms = {
        "gaussian": [X, sparse.csr_matrix(X), np.load(tmp_path / "X.npy", "r")],
        "logistic": [sparse.coo_array(X)],
        "poisson": [X.astype(np.float32)],
        "cox": [np.asfortranarray(X)],
    }
    options = {"family": family, "lam": "cv1se" if family == "gaussian" else "cvmin"}
    expected = _outcome(bp.lasso(1.0 * X, y, estimator="one_step", **options))
    assert expected.selected
    for form in forms[family]:
        found = bp.lasso(form, y, estimator="one_step", **options)
        assert _is_implicit(found)
        assert_same(_outcome(found), expected)


@pytest.mark.parametrize(
    "family", [*FAMILIES[:2], *(pytest.param(f, marks=pytest.mark.slow) for f in FAMILIES[2:])]
)
@pytest.mark.parametrize("mostly_zero", [False, True])
def test_cross_validation_on_working_sets_has_the_errors_of_the_plain_one(
    family, mostly_zero, as_if_large, monkeypatch
):
    monkeypatch.setattr(penalty, "_DENSE", 10)
    monkeypatch.setattr(penalty, "FOLDS", 3)
    X, y = _counts(150, 220, 0.3, family)
    options = {"family": family, "estimator": "one_step", "penalty_weights": {"x5": 0}}
    plain = bp.lasso(X, y, positive=mostly_zero, **options)
    as_if_large(mostly_zero)
    monkeypatch.setattr(penalty, "_EXACT_UP_TO", 0)
    found = bp.lasso(X, y, positive=mostly_zero, **options)
    first, second = (provenance_of(s).search.curve for s in (plain, found))
    np.testing.assert_allclose(second.mean, first.mean, rtol=2e-3)
    assert (found.selected, found.sigma) == (plain.selected, pytest.approx(plain.sigma, rel=0.02))


@pytest.mark.parametrize("way", ["QR", "cross products", "LSQR", "LSQR that gives up"])
def test_sigma_of_a_tall_matrix_is_that_of_least_squares(way, as_if_large, monkeypatch):
    X, y = _counts(600, 100, 0.3)
    rng, X = np.random.default_rng(1), X.astype(np.float32)
    X[:, 20:] = np.eye(2)[rng.integers(2, size=(600, 40))].reshape(600, 80)
    X[:, 11:13] = rng.normal(50, 10, (600, 2))
    X[:, 10] = X[:, 11] + X[:, 12]  # collinear but for rounding
    independent = np.c_[X[:, :10], X[:, 11:20], X[:, 20::2], np.ones(600)]
    residual = y - independent @ np.linalg.lstsq(independent, y)[0]
    as_if_large(mostly_zero=way != "QR")
    monkeypatch.setattr(compression, "_BLOCK_ENTRIES", 0)
    monkeypatch.setattr(compression, "_MOST_WORK_IF_SPARSE", 0)
    monkeypatch.setattr(least_squares, "_MOST_FACTORIZED", 0 if "LSQR" in way else 100)
    monkeypatch.setattr(least_squares, "_MOST_STEPS", 2 if "gives up" in way else 1000)
    expected = np.sqrt(residual @ residual / (600 - 60))  # to miss the 40 pairs would add 4%
    assert bp.lasso(X, y, lam=0.5).sigma == pytest.approx(
        expected, rel=0.02 if way == "LSQR" else 2e-3
    )


def test_columns_of_several_kinds_are_coded_as_dense_ones_are(as_if_large):
    X, y = _counts(90, 4, 0.4)
    frame = pd.DataFrame(X, columns=list("abcd")).assign(one=np.int8(1), flag=X[:, 3] > 0)
    frame["site"] = pd.Categorical(np.resize(["east", "north", "west"], 90))
    y, weights = y + 2.0 * (frame["site"] == "west"), 1.0 * (np.arange(90) != 5)
    frame["a"] = np.where(weights, frame["a"], 1e200)
    options = {"lam": 0.05, "intercept": False, "sample_weight": weights}
    expected = bp.lasso(frame, y, **options)
    as_if_large()
    kinds = {"a": float, "b": np.float16, "flag": bool}
    frame = frame.astype({name: pd.SparseDtype(kind, kind(0)) for name, kind in kinds.items()})
    found = bp.lasso(frame, y, **options)
    assert found.feature_names == expected.feature_names
    assert_same(_outcome(found), _outcome(expected))


def test_a_small_type_that_cannot_be_read_in_place_says_so(as_if_large, monkeypatch):
    X, y = _counts(60, 5, 0.4)
    as_if_large()
    monkeypatch.setattr(limits, "_WORTH_A_WARNING", 299)
    with pytest.warns(UserWarning, match="X must be made dense"):
        bp.lasso(pd.DataFrame(X).astype("Int8"), y, lam=0.3)


@pytest.mark.parametrize("positive", [False, True])
def test_proximal_gradient_finds_the_solution_of_coordinate_descent(positive):
    X, y = _counts(80, 120, 0.3)
    X = X * np.geomspace(0.1, 10, 120)
    bounds, signed = np.full(120, 80 * 0.1), np.full(120, positive)
    held = matrix.ImplicitMatrix.of([SparseColumns(sparse.csc_array(X))]) - X.mean(axis=0)
    X = X - X.mean(axis=0)
    coef, _ = descend(held, -y @ X, np.zeros(120), bounds, signed, 1e-8 * bounds)
    fit = Lasso(0.1, fit_intercept=False, positive=positive, tol=1e-12, max_iter=10**5).fit(X, y)
    np.testing.assert_allclose(coef, fit.coef_, atol=1e-5)


@pytest.mark.parametrize("form", ["int8", "sparse", "frame"])
def test_a_whole_study_takes_far_less_memory_than_the_dense_matrix(form, monkeypatch, tmp_path):
    monkeypatch.setattr(matrix, "_BLOCK_ENTRIES", 2**17)
    X, y = _counts(3000, 4000, 0.3 if form != "sparse" else 0.01)
    X = {"int8": np.asarray, "sparse": sparse.csr_array, "frame": pd.DataFrame}[form](X)
    weights = np.linspace(1, 2, 3000)
    tracemalloc.start()
    try:
        options = {"lam": 0.1, "sigma": 1, "penalty_weights": {"x7": 0}, "sample_weight": weights}
        selection = bp.lasso(X, y, **options)
        assert np.isfinite(bp.polyhedral(selection).summary()).all(axis=None)
        assert np.isfinite(selection.predict(X)).all()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert selection.selected == ["x0", "x1", "x2", "x7"]
    assert peak < 8 * 3000 * 4000 / 4


def test_the_served_methods_never_ask_for_the_dense_matrix(as_if_large, monkeypatch, tmp_path):
    X, y = _counts(100, 1000, 0.3)
    as_if_large()
    monkeypatch.setattr(limits, "_WORTH_A_WARNING", 100 * 900)  # warnings are errors
    monkeypatch.setattr(bulk, "_MOST_SUSPECTS", 10)
    selection = bp.lasso(X, y, lam=0.35, sigma=1)
    bp.calibrated(selection).report(tmp_path / "report.html")
    bp.carved(bp.lasso(X, y, lam="theory", holdback=0.2, errors="robust"))
    assert "useful range" in bp.lasso(X, y, lam=9.0, sigma=1).notes[-1]
    for needs_all in (
        lambda: bp.stepwise(X, y, steps=1, sigma=1),
        lambda: bp.lasso(X, y, lam=0.3, sigma=1, absorb=np.arange(100) % 4),
        lambda: bp.stable(selection),
    ):
        with pytest.warns(UserWarning, match="X must be made dense for this, which takes"):
            needs_all()


@pytest.mark.parametrize("hold", [np.asarray, sparse.csc_array])
def test_gaps_and_odd_values_among_columns_read_in_place(hold, as_if_large):
    X, y = _counts(120, 30, 0.4)
    X = X.astype(np.float32)
    X[:, 9], X[:, 11], X[5:9, 12] = 3, X[:, 0], -127
    X[[3, 4], 1] = X[7, 9] = X[8, 11] = np.nan
    options = {"lam": 0.2, "sigma": 1, "collinear": "drop"}
    dropped = bp.lasso(X, y, missing="drop", **options)
    means = np.where(np.isnan(X), np.nanmean(X.astype(float), axis=0), X)
    filled = bp.lasso(means, y, errors="robust", **options)
    with pytest.raises(bp.InputError) as plain:
        bp.lasso(X, y)
    as_if_large()
    with pytest.raises(bp.InputError) as refusal:
        bp.lasso(hold(X), y)
    assert str(refusal.value) == str(plain.value)
    found = bp.lasso(hold(X), y, missing="drop", **options)
    assert_same(_outcome(found), _outcome(dropped))
    assert sorted(found.notes) == sorted(dropped.notes)
    assert any("'x12' holds -127" in note for note in found.notes)
    found = bp.lasso(hold(X), y, missing="impute", **options)
    assert_same(_outcome(found), _outcome(filled))
    assert any("got that column's mean" in note for note in found.notes)
    np.testing.assert_allclose(found.predict(hold(X)), filled.predict(means), atol=1e-9)
    X[20, 4] = np.inf
    with pytest.raises(bp.InputError, match=r"1 infinite value.* 'x4', the first in data row 21"):
        bp.lasso(hold(X), y, missing="drop")


@pytest.mark.parametrize(
    ("huge", "selector", "message"),
    [
        (np.broadcast_to(0.0, (10**5, 10**5)), bp.lasso, "100,000 x 100,000 values, and the limit"),
        (np.broadcast_to(np.int8(0), (10**5, 10**6)), bp.lasso, "unless it is sparse"),
        (sparse.coo_array((10**5, 10**9)), bp.lasso, "10,000,000 rows or columns"),
        (
            sparse.coo_array((10**5, 10**5)),
            bp.sqrt_lasso,
            "made dense for this, which takes 80.0 GB",
        ),
    ],
)
def test_too_large_an_input_is_refused_before_it_is_copied(huge, selector, message):
    with pytest.raises(bp.InputError, match=message):
        selector(huge, np.arange(10**5))


def test_scikit_learn_takes_a_sparse_matrix_without_a_dense_copy(as_if_large, monkeypatch):
    X, y = _counts(100, 1000, 0.3)
    expected = bp.lasso(X, y, lam=0.3, sigma=1, standardize=False)
    as_if_large()
    monkeypatch.setattr(limits, "_WORTH_A_WARNING", 100 * 900)
    X = sparse.csc_array(1.0 * X)
    found = bp.from_sklearn(Lasso(0.3, tol=1e-8).fit(X, y), X, y, sigma=1)
    np.testing.assert_allclose(found.coef, expected.coef, atol=1e-9)
    frame = pd.DataFrame(X.toarray()).astype(STORED["sparse"]).add_prefix("x")
    fit = bp.SelectiveLasso(lam=0.3, sigma=1, standardize=False).fit(frame, y)
    assert fit.selection().selected == expected.selected != []
    np.testing.assert_allclose(fit.predict(frame), X @ expected.coef + expected.intercept)


def test_nothing_need_be_penalized(as_if_large):
    X, y = _counts(60, 5, 0.4)
    as_if_large()
    expected = np.linalg.lstsq(np.c_[X, np.ones(60)], y)[0][:-1]
    np.testing.assert_allclose(bp.lasso(X, y, lam=1, penalty_weights=np.zeros(5)).coef, expected)


class _Fold:
    def __init__(self, curve, size):
        self._curve, self.coef = iter(curve), np.ones(size)

    def errors(self, lams):
        return np.array([next(self._curve) for _ in lams])


@pytest.mark.parametrize(
    ("slope", "size", "followed"), [(0.3, 399, 30), (0.3, 400, 14), (0.0, 399, 100), (0.0, 400, 30)]
)
def test_crowded_fits_stop_once_the_error_has_risen_or_stood_still(slope, size, followed):
    steps = np.arange(100)
    curve = np.where(steps < 8, 8.0 - steps, slope * (steps - 8))
    folds = [_Fold(curve + level, size) for level in (-1, 1)]  # a standard error of 1
    found = penalty.follow_folds(folds, 100.0 - steps, room=10**4, progress=False)
    assert (found.errors.shape[1], found.cvmin) == (followed, 92)
