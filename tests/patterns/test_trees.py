import numpy as np
import pandas as pd
import pytest
from lines import disagreements
from scipy import stats
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

import bayes_posi as bp


def data(seed, n=60):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.standard_normal((n, 3)).round(1), columns=list("abc"))
    return X, 1.5 * (X.a > 0).to_numpy() * (1 + (X.b > 0).to_numpy()) + rng.standard_normal(n)


def nodes_of(X, y, options):
    """Each node as the sets of rows on the way to it, with its children's."""
    fit = DecisionTreeRegressor(**options, random_state=0).fit(X, y)
    members, tree = fit.decision_path(X).toarray().T.astype(bool), fit.tree_
    sets = [frozenset(np.flatnonzero(rows)) for rows in members]
    return [
        (
            tuple(above for above in sets if own <= above),
            [sets[k] for k in (tree.children_left[node], tree.children_right[node]) if k > 0],
        )
        for node, own in enumerate(sets)
    ]


@pytest.mark.parametrize(
    "options",
    [
        {"max_depth": 2},
        {"max_depth": 3, "min_samples_leaf": 0.08, "ccp_alpha": 0.04},
        {"max_depth": 4, "ccp_alpha": 0.07},
        {"max_depth": 3, "min_impurity_decrease": 0.05},
    ],
)
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_the_sets_are_those_of_a_refit(options, seed):
    X, y = data(seed)
    X, fit = X.to_numpy(), DecisionTreeRegressor(**options, random_state=0)
    selection, nodes = bp.from_sklearn(fit.fit(X, y), X, y, sigma=1), nodes_of(X, y, options)
    assert len(nodes) == len(selection.selected) > 3
    for k, (branch, children) in list(enumerate(nodes))[:6]:
        weights = np.zeros(len(y))
        for rows, sign in zip(children, (-1, 1), strict=True) if children else [(branch[-1], 1)]:
            weights[list(rows)] = sign / len(rows)
        assert selection.estimate[k] == pytest.approx(weights @ y)
        weights /= np.linalg.norm(weights)

        def holds(t, wanted=(*branch, *children[:1]), unit=weights):
            return any(found == wanted for found, _ in nodes_of(X, y + t * unit, options))

        assert not disagreements(selection, np.eye(len(nodes))[k], holds, points=10)
    assert disagreements(selection, np.eye(len(nodes))[k], lambda t: holds(t + 0.01), points=2)


def test_it_is_the_fitted_tree_in_any_units():
    (X, y), options = data(0), {"max_depth": 3, "min_samples_leaf": 4}
    pipeline = make_pipeline(
        StandardScaler(copy=False), DecisionTreeRegressor(**options, ccp_alpha=0.02)
    )
    theirs = bp.polyhedral(bp.from_sklearn(pipeline.fit(X.copy(), y), X, y)).summary()
    assert theirs.index[0] == bp.regression_tree(X, y, **options).selected[0]
    for unit in (1, 1e-9, 1e9):
        ours = bp.regression_tree(X * unit, y * unit, **options, ccp_alpha=0.02 * unit**2)
        np.testing.assert_allclose(
            bp.polyhedral(ours).summary()["p_value"], theirs["p_value"], 1e-6
        )
    assert (
        len(set(zip(ours.labels, pipeline[-1].apply(pipeline[0].transform(X.copy())), strict=True)))
        == ours.labels.max() + 1
    )


def test_a_name_is_the_rule_of_its_rows():
    X, y = data(1)
    selection = bp.regression_tree("y ~ .", X.assign(y=y, c=X.c * 1e-3 + 1000))
    for label, name in enumerate(selection.settings["means"]):
        inside = X.assign(c=X.c * 1e-3 + 1000).eval(name[5:].replace(",", " and"))
        np.testing.assert_array_equal(inside, selection.labels == label)


def test_null_p_values_are_uniform_and_the_naive_ones_are_not():
    rng, found = np.random.default_rng(0), []
    for _ in range(100):
        X, y = rng.standard_normal((30, 2)), rng.standard_normal(30)
        selection = bp.regression_tree(X, y, max_depth=1, sigma=1)
        found.append([f(selection).summary()["p_value"].iloc[0] for f in (bp.polyhedral, bp.naive)])
    ours, naive = stats.kstest(found, "uniform").pvalue
    assert ours > 0.001 > naive


def test_infer_takes_it_and_a_search_is_said_to_be_unallowed_for():
    X, y = data(0)
    assert bp.infer(X, y, select="regression_tree", max_depth=1).method == "polyhedral"
    assert bp.infer(X, y, select="regression_tree", holdback=0.2, max_depth=1).method == "carved"
    search = GridSearchCV(DecisionTreeRegressor(), {"max_depth": [1, 2]}, cv=2).fit(X, y)
    assert bp.polyhedral(bp.from_sklearn(search, X, y, sigma=1)).guarantee == "approximate"


@pytest.mark.parametrize(
    ("options", "fitting", "message"),
    [
        ({"max_features": 1}, {}, "without max_features"),
        ({"max_leaf_nodes": 3}, {}, "without max_leaf_nodes"),
        ({"criterion": "absolute_error"}, {}, "without criterion"),
        ({}, {"sample_weight": np.linspace(1, 2, 60)}, "with weights"),
        ({}, {"y": data(1)[1]}, "not fitted on these data"),
    ],
)
def test_a_tree_that_the_test_does_not_describe_is_refused(options, fitting, message):
    X, y = data(0)
    fit = DecisionTreeRegressor(max_depth=2, **options).fit(X, **{"y": y} | fitting)
    with pytest.raises(bp.InputError, match=message):
        bp.from_sklearn(fit, X, y)
