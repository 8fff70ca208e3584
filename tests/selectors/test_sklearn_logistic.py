"""Selections from scikit-learn's logistic regressions."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from outcomes import simulate
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bayes_posi as bp

X, Y = simulate("logistic", 120, 6, signal=1.2)


def fitted(model, *data, **options):
    with warnings.catch_warnings(action="ignore"):  # the spelling of l1 depends on the version
        return model.fit(*data, **options)


def l1(**options):
    spelling = {"l1_ratio": 1} if LogisticRegression().l1_ratio is not None else {"penalty": "l1"}
    usual = {"C": 0.2, "solver": "saga", "tol": 1e-9, "max_iter": 10_000, "random_state": 0}
    return LogisticRegression(**spelling | usual | options)


def test_c_is_converted_with_weights_scalers_and_words():
    weights = np.arange(120) % 3 + 1.0
    model = fitted(l1(), X, Y, sample_weight=weights)
    selection = bp.from_sklearn(model, X, Y, sample_weight=weights)
    assert_allclose(selection.coef, model.coef_[0], atol=1e-6)
    assert selection.intercept == pytest.approx(model.intercept_[0], abs=1e-6)

    frame, words = pd.DataFrame(5 * X + 3, np.arange(120)[::-1]), np.where(Y, "ill", "Well")
    model = fitted(make_pipeline(StandardScaler(), l1()), frame, words)
    selection = bp.from_sklearn(model, frame, words)
    assert_allclose(selection.coef * model[0].scale_, model[1].coef_[0], atol=1e-6)
    assert "The event is y = 'ill', against 'Well'." in selection.notes


@pytest.mark.skipif(not hasattr(LogisticRegression(), "alpha"), reason="it still has only C")
def test_alpha_is_the_inverse_of_c():
    model = fitted(l1(C="deprecated", alpha=5), X, Y)
    assert_allclose(bp.from_sklearn(model, X, Y).coef, model.coef_[0], atol=1e-6)


def test_liblinear_gets_a_note_and_a_tuned_c_a_lower_guarantee():
    spelling = (
        {"l1_ratios": [1]} if LogisticRegression().l1_ratio is not None else {"penalty": "l1"}
    )
    model = fitted(
        LogisticRegressionCV(Cs=[0.003, 0.3], cv=3, solver="liblinear", **spelling), X + 2, Y
    )
    selection = bp.from_sklearn(model, X + 2, Y)
    assert selection.lam == pytest.approx(1 / (120 * 0.3))
    assert any("penalizes the intercept" in note for note in selection.notes)
    assert bp.polyhedral(selection).guarantee == "approximate"


@pytest.mark.parametrize(
    ("model", "seen", "message"),
    [
        (LogisticRegression(), Y, "pure l1 penalty"),
        (l1(class_weight="balanced"), Y, "class_weight"),
        (l1(), np.arange(120) % 3, "several responses or classes"),
        (l1(), Y[::-1], "do not suit these data"),
        (l1(), Y + 1, "y holds other values"),
    ],
)
def test_another_model_or_other_data_is_refused(model, seen, message):
    with pytest.raises(bp.InputError, match=message):
        bp.from_sklearn(fitted(model, X, seen), X, Y)


@pytest.mark.parametrize(
    ("options", "units"),
    [
        ({"tol": 1e-4}, 1),
        ({"tol": 1e-2}, 1),
        ({"tol": 1e-4, "solver": "liblinear"}, 1),
        ({"tol": 1e-4, "max_iter": 100}, np.geomspace(1, 30, 6)),
    ],
    ids=["default", "loose", "liblinear", "out of iterations"],
)
def test_a_fit_to_some_rows_is_refused_and_as_loose_a_fit_to_all_is_taken(options, units):
    X, y = simulate("logistic", 200, 6, signal=1.2)
    X, model = X * units, l1(random_state=99, **options)
    with pytest.raises(bp.InputError, match="not fitted on these data"):
        bp.from_sklearn(fitted(model, X[:150], y[:150]), X, y)
    model = fitted(model, X, y).set_params(random_state=None)  # so no run repeats this one
    exact = bp.lasso(X, y, family="logistic", lam=1 / (200 * 0.2), standardize=False)
    assert_allclose(bp.from_sklearn(model, X, y).coef, exact.coef, atol=1e-8)
