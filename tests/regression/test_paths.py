"""`Selection.plot` draws what the selector would have found at other penalties."""

import pickle
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from problems import simulate
from sklearn.linear_model import LassoCV, LassoLarsCV

import bayes_posi as bp
from bayes_posi.core.selection import provenance_of

X, Y = simulate(80, 6)
X = X * [1, 10, 0.1, 1, 1, 3] + 2
WEIGHTS = 1.0 + np.arange(80) % 3
SURVIVAL = np.column_stack([np.exp(-Y), np.arange(80) % 4 > 0])
CASES = {
    "lasso": partial(bp.lasso, X, Y, lam=0.1),
    "weighted": partial(bp.lasso, X, Y, lam=0.1, sample_weight=WEIGHTS),
    "adjusted": partial(bp.lasso, X, Y, lam=0.1, penalty_weights=[1, 0, 2, 1, 1, 1]),
    "positive": partial(bp.lasso, X, Y, lam=0.1, positive=True),
    "nothing": partial(bp.lasso, X, Y, lam=9.0),
    "held back": partial(bp.lasso, X, Y, lam=0.1, holdback=0.5),
    "square root": partial(bp.sqrt_lasso, X, Y, lam=1.0, sample_weight=WEIGHTS),
    "elastic net": partial(bp.elastic_net, X, Y, lam=0.2),
    "groups": partial(bp.group_lasso, X, 5 * Y, 2, lam=0.5, sample_weight=WEIGHTS),
    "logistic groups": partial(bp.group_lasso, X, Y > 0, 2, lam=0.03, family="logistic"),
    "logistic": partial(bp.lasso, X, Y > 0, lam=0.05, family="logistic", sample_weight=WEIGHTS),
    "cox": partial(bp.lasso, X, SURVIVAL, lam=0.08, family="cox", holdback=0.2),
}


def drawn(selection):
    top, below = Figure().subplots(2)
    assert selection.plot(ax=(top, below)) is top
    return top, below


@pytest.mark.parametrize("case", CASES)
def test_the_path_is_the_selector_run_again(case):
    select = CASES[case]
    selection = pickle.loads(pickle.dumps(select()))
    path = provenance_of(selection).search.path()
    assert path.chosen == pytest.approx(selection.lam)
    weights = select.keywords.get("sample_weight")
    spreads = np.sqrt(np.diag(np.cov(X.T, aweights=weights, ddof=0)))
    rows = [selection.feature_names.index(name) for name in path.names]
    assert len(rows) >= 2
    for k in (0, len(path.places) // 2, -1):
        again = select(lam=path.places[k]).coef * spreads
        assert_allclose(path.coef[:, k], again[rows], atol=3e-3)
    top, below = drawn(selection)
    assert {text.get_text() for text in top.texts} == set(path.names)
    assert ("noisy" in top.get_title()) == ("holdback" in select.keywords)
    assert not below.lines


@pytest.mark.parametrize("case", ["lasso", "adjusted", "positive", "elastic net", "logistic"])
def test_the_nearest_feature_is_the_next_to_enter(case):
    select = CASES[case]
    selection = select(lam=2 * select.keywords["lam"])
    out = np.setdiff1d(range(6), selection.active_set)
    nearness, lam = provenance_of(selection).search.nearness[out], selection.lam
    while len((later := select(lam=lam)).active_set) == len(selection.active_set):
        before, lam = later, 0.95 * lam
    assert nearness.max() < 1
    assert out[nearness.argmax()] in later.active_set
    assert provenance_of(before).search.nearness[out].max() > 0.9


def test_steps_end_at_least_squares():
    selection = bp.stepwise(X, Y, steps=3)
    path = provenance_of(selection).search.path()
    for steps in (1, 2, 3):
        coef = bp.stepwise(X, Y, steps=steps).coef * X.std(axis=0)
        assert_allclose(path.coef[:, steps], coef[selection.active_set], atol=1e-12)
    assert drawn(selection)[0].get_xlabel() == "Features taken"


@pytest.mark.parametrize(
    "select",
    [
        partial(bp.lasso, X, Y, lam="cvmin"),
        partial(bp.lasso, X, Y, lam="cvmin", holdback=0.3),
        partial(bp.lasso, X, Y > 0, lam="cvmin", family="logistic"),
        partial(bp.cv_lasso, X, Y, rule="cvmin"),
        partial(bp.thresholded_lasso, X, Y, lam="cvmin", threshold=0.2),
        partial(bp.group_lasso, X, 5 * Y, 2, lam="cvmin"),
        lambda: bp.from_sklearn(LassoCV().fit(X, Y), X, Y),
        lambda: bp.from_sklearn(LassoLarsCV().fit(X, Y), X, Y),
    ],
    ids=["lasso", "held back", "logistic", "cv_lasso", "thresholded", "groups", "CV", "LarsCV"],
)
def test_the_curve_is_lowest_at_the_penalty_that_it_chose(select):
    selection = select()
    lams, errors = drawn(selection)[1].lines[0].get_data()
    assert lams[errors.argmin()] == pytest.approx(selection.lam)


def test_after_a_holdback_the_curve_is_of_the_noisy_response():
    held = bp.lasso(X, Y, holdback=0.5)
    curve, noisy, real = (
        provenance_of(selection).search.curve.mean[:20]
        for selection in (held, bp.lasso(X, held.noisy_response), bp.lasso(X, Y))
    )
    assert_allclose(curve, noisy)
    assert not np.allclose(curve, real, rtol=0.1)


def test_the_group_lassos_curve_is_in_the_units_of_y():
    curve = provenance_of(bp.group_lasso(X, 5 * Y, 2)).search.curve
    assert curve.mean[0] == pytest.approx(np.var(5 * Y), rel=0.1)


def test_refusals():
    with pytest.raises(bp.InputError, match="or a pair"):
        CASES["lasso"]().plot(ax="left")
    with pytest.raises(bp.InputError, match="no path"):
        bp.select(X, Y, bp.Polyhedron(-Y[None], 0.0), [0]).plot()


def test_a_selection_with_its_cross_validation_in_the_event_can_be_pickled():
    selection = bp.cv_lasso(X, Y, lams=[0.3, 0.1], folds=3)
    copy = pickle.loads(pickle.dumps(selection))
    assert copy.selected == selection.selected
    assert copy.event().contains_each(Y[None])[0]
