"""The lasso from cross-products."""

import numpy as np
import pandas as pd
import pytest
from problems import simulate

import bayes_posi as bp


def sums(X, y, centre=True):
    X, y = X - centre * X.mean(axis=0), y - centre * y.mean()
    return {"XtX": X.T @ X, "Xty": X.T @ y, "n": len(y), "yty": y @ y}


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.summary(), expected.summary(), rtol=1e-7, atol=1e-12)
    assert (found.guarantee, str(found).split("\n")[:2]) == (
        expected.guarantee,
        str(expected).split("\n")[:2],
    )


@pytest.mark.parametrize("seed", range(4))
def test_summaries_give_the_rows_own_exact_intervals(seed):
    X, y = simulate(60, 8, seed=seed)
    X, centre = X * np.geomspace(1e-2, 1e2, 8) + 1, seed % 2 == 0
    X[:, 6] *= seed != 2
    options = {"lam": 0.08, "intercept": centre, "standardize": centre}
    options["penalty_weights"] = {"x7": 0, "x1": 2}
    found, expected = (
        bp.lasso_from_summaries(**sums(X, y, centre), **options),
        bp.lasso(X, y, **options),
    )
    np.testing.assert_allclose(found.coef, expected.coef, rtol=1e-8)
    for given in ("active_set", "signs", "inclusion"):
        assert_same(bp.polyhedral(found, given=given), bp.polyhedral(expected, given=given))
    for method in (
        bp.naive,
        bp.truncated_t,
        lambda s: bp.stable(s, by="l1"),
        lambda s: bp.simultaneous(s, kind="scheffe"),
    ):
        assert_same(method(found), method(expected))


def test_more_features_than_rows_and_labels_in_another_order():
    X, y = simulate(25, 60, seed=1)
    X = pd.DataFrame(X).add_prefix("gene ")
    given = sums(X, pd.Series(y))
    given |= {"XtX": given["XtX"].iloc[::-1], "Xty": given["Xty"].iloc[::-1], "yty": None}
    found, expected = (
        bp.lasso_from_summaries(**given, lam=0.3, sigma=1),
        bp.lasso(X, y, lam=0.3, sigma=1),
    )
    assert_same(bp.polyhedral(found), bp.polyhedral(expected))
    ours, theirs = (bp.calibrated(selection).summary() for selection in (found, expected))
    assert (
        abs(ours["lower"] - theirs["lower"])
        < 5 * np.hypot(ours["mcse_lower"], theirs["mcse_lower"]) + 1e-9
    ).all()
    assert bp.lasso_from_summaries(**given, lam="theory", sigma=1).lam == pytest.approx(
        bp.lasso(X, y, lam="theory", sigma=1).lam, rel=0.03
    )
    assert (
        not bp.check_coverage(found, methods="naive", replications=2, workers=1)
        .runs["failed"]
        .any()
    )
    for call, message in [
        (bp.truncated_t, "yty"),
        (lambda s: bp.mean_set(s, "stein"), "needs the rows"),
        (bp.predictive, "needs the rows"),
        (lambda s: s.intercept, "hide the intercept"),
    ]:
        with pytest.raises(bp.InputError, match=message):
            call(found)


def test_sums_that_no_data_could_have_are_refused_with_the_cause():
    X, y = simulate(30, 4)
    good, copied = sums(X, y), sums(X[:, [0, 1, 2, 2]], y)
    indefinite = good["XtX"].copy()
    indefinite[0, 1] = indefinite[1, 0] = 100
    for change, message in [
        ({"XtX": np.triu(good["XtX"])}, "not symmetric"),
        ({"XtX": indefinite}, "not positive semi-definite"),
        ({"XtX": -good["XtX"]}, "not positive semi-definite"),
        ({"XtX": X}, "must be square"),
        ({"XtX": copied["XtX"]}, "Xty cannot go with XtX: .*'x[23]'"),
        ({"Xty": 10 * good["Xty"]}, "cannot go with XtX and yty"),
        ({"Xty": good["Xty"][:3]}, "4 values"),
        ({"n": 4}, "rank 4"),
        ({"yty": None}, "without yty"),
        ({"lam": "cv1se"}, "needs the rows"),
    ]:
        with pytest.raises(bp.InputError, match=message):
            bp.lasso_from_summaries(**{**good, "lam": 0.1} | change)
