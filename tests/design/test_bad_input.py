import numpy as np
import pandas as pd
import pytest
from problems import simulate

import bayes_posi as bp

X, y = simulate(20, 30)


def spoiled(array, value):
    array = array.copy()
    array[(3, 2)[: array.ndim]] = value
    return array


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": spoiled(X, np.nan)}, r"missing \(NaN\).*'x2'.*row 4"),
        ({"X": np.ma.masked_equal(spoiled(X, -99), -99)}, "missing"),
        ({"X": spoiled(X, np.inf)}, "infinite.*'x2'"),
        ({"y": spoiled(y, np.nan)}, "y has 1 missing"),
        ({"y": spoiled(y, -np.inf)}, "y has 1 infinite"),
        ({"X": spoiled(X.astype(object), "n/a")}, "'x2'.*row 4 holds 'n/a'"),
        ({"X": X + 1j}, "real numbers"),
        ({"X": X * 1e200}, "too large or too small"),
        ({"X": X[:, :0]}, "0 columns"),
        ({"X": None}, "must be an array"),
        ({"X": y, "y": X}, "features first"),
        ({"y": y[:-1]}, "20 rows but y has 19"),
        ({"X": pd.DataFrame(X), "y": pd.Series(y)[::-1]}, "different pandas indexes"),
        ({"X": pd.DataFrame(X[:, :2], columns=["a", "a"])}, "several columns named 'a'"),
        ({"y": np.full(20, 0.1)}, "constant"),
        ({"lam": -0.1}, "lam must be a positive.*-0.1"),
        ({"lam": 0}, "lam must be a positive"),
        ({"lam": np.nan}, "lam must be a positive"),
        ({"lam": "cv"}, "'cv1se'"),
        ({"lam": 1e-6}, "selects 19 features, more than 20 rows can support"),
        ({"sigma": 0}, "sigma must be a positive"),
        ({"seed": -1}, "seed"),
        ({"intercept": "no"}, "True or False"),
        ({"penalty_weights": np.zeros(30)}, "more than 20 rows can support"),
        ({"penalty_weights": -np.ones(30)}, "negative"),
        ({"penalty_weights": [1, 2]}, "each of the 30 features"),
        ({"penalty_weights": {"X7": 0}}, "Did you mean 'x7'"),
        ({"X": np.c_[X[:, :3], -3 * X[:, 1]], "lam": 0.01}, "collinear: 'x1', 'x3'"),
        ({"X": X[:, [0, 0, 1]], "penalty_weights": [0, 0, 1]}, "'x1' is constant, or collinear"),
        ({"X": np.c_[X[:, :3], y], "sigma": None}, "fit y exactly"),
    ],
)
def test_lasso_names_the_cause(change, message):
    with pytest.raises(bp.InputError, match=message):
        bp.lasso(**{"X": X, "y": y, "lam": 0.3, "sigma": 1} | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"alpha": 95}, "between 0 and 1"),
        ({"given": "sign"}, "'signs'"),
        ({"sampler": "gibbs"}, "'auto'"),
        ({"mean_set": "all"}, "'selected'"),
        ({"plugins": 1}, "at least 2"),
        ({"draws": 2.5}, "whole number"),
        ({"plugins": 10**9}, "can be kept"),
        ({"selection": X}, "Select first"),
    ],
)
def test_randomized_names_the_cause(change, message):
    with pytest.raises(bp.InputError, match=message):
        bp.randomized(**{"selection": bp.lasso(X, y, lam=0.3, sigma=1)} | change)


def test_the_error_type_is_a_value_error():
    assert issubclass(bp.InputError, ValueError)
