import numpy as np
import pandas as pd
import pytest
from problems import simulate
from sklearn import linear_model as lm
from sklearn import preprocessing as pre
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import bayes_posi as bp

X, y = simulate(50, 8, seed=1, signal=2)
X = pd.DataFrame(X * np.geomspace(0.3, 5, 8) + 2, columns=list("abcdefgh"))
TIGHT = {"tol": 1e-13, "max_iter": 10**5}


def search(**options):
    return GridSearchCV(lm.Lasso(), {"alpha": [0.1, 50]}, cv=2, **options)


@pytest.mark.parametrize(
    "model",
    [
        lm.Lasso(0.1, **TIGHT),
        lm.Lasso(0.1, fit_intercept=False, **TIGHT),
        lm.LassoCV(**TIGHT),
        lm.LassoLars(0.1),
        lm.LassoLarsCV(),
        lm.LassoLarsIC(),
        lm.ElasticNet(0.2, l1_ratio=0.7, **TIGHT),
        lm.ElasticNetCV(l1_ratio=[0.5, 0.9], **TIGHT),
        make_pipeline(pre.StandardScaler(), lm.Lasso(0.1, **TIGHT)),
        make_pipeline(pre.StandardScaler(with_mean=False), lm.ElasticNet(0.2, **TIGHT)),
        make_pipeline(pre.MinMaxScaler((-1, 3)), "passthrough", lm.ElasticNet(0.1, **TIGHT)),
        make_pipeline(pre.RobustScaler(), pre.MaxAbsScaler(), lm.Lasso(0.02, **TIGHT)),
        GridSearchCV(lm.Lasso(**TIGHT), {"alpha": [0.05, 0.5]}),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_converged_model_keeps_its_predictions_in_the_original_units(model):
    selection = bp.from_sklearn(model.fit(X, y), X, y)
    np.testing.assert_allclose(
        X @ selection.coef + selection.intercept, model.predict(X), atol=1e-7
    )
    assert "polishing" not in str(selection)
    tuned = type(model).__name__.endswith(("CV", "IC"))
    assert ("lam was chosen with y" in str(bp.polyhedral(selection, given="signs"))) == tuned


@pytest.mark.parametrize("intercept", [True, False])
def test_a_scaler_and_lasso_is_the_standardized_lasso(intercept):
    model = make_pipeline(pre.StandardScaler(), lm.Lasso(0.1, fit_intercept=intercept)).fit(X, y)
    tables = [
        bp.polyhedral(s).summary() for s in (bp.from_sklearn(model, X, y), bp.lasso(X, y, lam=0.1))
    ]
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_loose_fit_is_polished_and_the_change_is_named():
    weights = np.linspace(1, 5, 50)
    loose, tight = (lm.Lasso(0.1, **o).fit(X, y, weights) for o in ({"max_iter": 1}, TIGHT))
    selection = bp.from_sklearn(loose, X, y, sample_weight=weights)
    np.testing.assert_allclose(selection.coef, tight.coef_, atol=1e-9)
    changed = X.columns[(loose.coef_ != 0) != (tight.coef_ != 0)]
    assert len(changed)
    assert all(repr(name) in selection.notes[-1] for name in changed)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (lm.Lasso(), (X, y), "not fitted"),
        (lm.Ridge().fit(X, y), (X, y), "got Ridge"),
        (lm.ElasticNet(positive=True).fit(X, y), (X, y), "positive"),
        (lm.Lasso().fit(X, np.c_[y, y]), (X, y), "several responses"),
        (lm.Lasso(0.1).fit(X, y), (X[:30], y[:30]), "not fitted on these data"),
        (
            make_pipeline(pre.StandardScaler(), lm.LassoLars(0.1)).fit(X, y),
            (X, y[::-1]),
            "these data",
        ),
        (
            lm.Lasso(0.1, fit_intercept=False).fit(X, y),
            (X[:30], y[:30]),
            "not fitted on these data",
        ),
        (lm.Lasso(0.1).fit(X, y), (X.iloc[:, ::-1], y), "another order"),
        (lm.Lasso(0.1).fit(X, y), (X.iloc[:, 1:], y), "8 features"),
        (make_pipeline(PCA(3), lm.Lasso()).fit(X, y), (X, y), "PCA is not a scaler"),
        (
            make_pipeline(pre.MinMaxScaler(), lm.Lasso(fit_intercept=False)).fit(X, y),
            (X, y),
            "shifts",
        ),
    ],
)
def test_what_cannot_be_reproduced_is_refused(model, data, message):
    with pytest.raises(bp.InputError, match=message):
        bp.from_sklearn(model, *data)


@parametrize_with_checks([bp.SelectiveLasso()])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_the_estimator_infers_as_the_functions_do():
    model = bp.SelectiveLasso(0.1).fit(X, y)
    expected = bp.polyhedral(bp.lasso(X, y, lam=0.1), alpha=0.1).summary()
    pd.testing.assert_frame_equal(model.infer("polyhedral", alpha=0.1).summary(), expected)
    with pytest.raises(bp.InputError, match="sigma cannot be estimated"):
        model.fit(X, X["a"]).infer()
    with pytest.raises(bp.InputError, match="different pandas indexes"):
        model.fit(X, pd.Series(y)[::-1])


def test_the_estimators_default_method_suits_a_holdback():
    model = bp.SelectiveLasso(0.3, holdback=0.2).fit(X, y)
    expected = bp.carved(bp.lasso(X, y, lam=0.3, holdback=0.2)).summary()
    pd.testing.assert_frame_equal(model.infer().summary(), expected)
    with pytest.raises(bp.InputError, match="carved"):
        model.infer("calibrated")
    assert bp.SelectiveLasso(100.0).fit(X, y).infer().method == "calibrated"


def test_a_search_that_kept_no_model_is_refused():
    model = make_pipeline(pre.StandardScaler(), search(refit=False)).fit(X, y)
    with pytest.raises(bp.InputError, match="refit=True"):
        bp.from_sklearn(model, X, y)


@pytest.mark.parametrize(
    ("model", "rule"),
    [
        (make_pipeline(pre.StandardScaler(), search()), "cvmin"),
        (make_pipeline(make_pipeline(pre.StandardScaler()), make_pipeline(lm.Lasso(0.1))), "given"),
        (GridSearchCV(make_pipeline(pre.StandardScaler(), search()), {}, cv=2), "cvmin"),
        (
            make_pipeline(
                pre.MinMaxScaler(),
                GridSearchCV(make_pipeline(pre.StandardScaler(), lm.Lasso(0.1)), {}, cv=2),
            ),
            "cvmin",
        ),
    ],
    ids=["search last", "pipelines", "search in a search", "scalers at two depths"],
)
def test_pipelines_and_searches_nest(model, rule):
    selection = bp.from_sklearn(model.fit(X, y), X, y)
    np.testing.assert_allclose(selection.coef, bp.lasso(X, y, lam=0.1).coef, atol=1e-8)
    assert selection.lam_rule == rule
