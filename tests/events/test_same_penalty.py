"""The sets along a line after `cv_lasso`, against refits."""

from functools import partial

import numpy as np
import pytest
from problems import simulate

import bayes_posi as bp
from bayes_posi.core.event import parts_of
from bayes_posi.core.rays import Ray

ROWS, REACH = 24, 12.0
OPTIONS = {
    "default grid, weights": {"lams": None, "sample_weight": np.linspace(0.5, 2, ROWS)},
    "ties among empty fits": {"lams": [50, 20, 10, 0.5, 0.1], "rule": "cvmin"},
    "saturated": {"p": 30, "lams": [0.8, 0.3, 0.02], "rule": "cvmin", "folds": 2},
    "unpenalized, clusters": {"penalty_weights": [0, 2, 1, 0.5], "cluster": np.arange(ROWS) // 2},
    "raw, holdback": {"intercept": False, "standardize": False, "holdback": 0.2, "seed": 3},
}


def selector(p=4, **options):
    X, y = simulate(ROWS, p, seed=1, signal=2)
    defaults = {"lams": [1.0, 0.5, 0.25, 0.1], "folds": 3, "sigma": 1}
    return partial(bp.cv_lasso, X, **defaults | options), X, y + 1


def intervals_along(event, fit, y, move):
    """The event is on the statistic, which is y after any weights and added noise."""
    start, end = (fit(r)._problem.as_seen.statistic.value for r in (y, y + move))
    return np.array(Ray(event.along(start, end - start)).explore(REACH).intervals)


def trial_points(intervals, rng):
    ends = intervals[(intervals > 0) & (intervals < REACH)]
    return np.r_[ends - 1e-6, ends + 1e-6, rng.uniform(0, REACH, 3)]


def inside(intervals, points):
    return ((intervals[:, :1] <= points) & (points < intervals[:, 1:])).any(axis=0)


@pytest.mark.parametrize("name", OPTIONS)
def test_the_penalty_changes_just_where_a_refit_changes_it(name):
    (fit, X, y), rng = selector(**OPTIONS[name]), np.random.default_rng(0)
    selection, ends = fit(y), 0
    event = parts_of(selection._problem.conditioning.event("signs"))[-1]
    for move in (y.mean() - y, X[:, 1] + rng.standard_normal(ROWS)):
        move = 1.5 * move / np.linalg.norm(move)
        intervals = intervals_along(event, fit, y, move)
        points = trial_points(intervals, rng)
        same = [fit(y + t * move).lam == selection.lam for t in points]
        np.testing.assert_array_equal(inside(intervals, points), same)
        ends += len(points) - 3
    assert ends


def test_the_whole_event_is_that_of_a_refit_and_not_that_of_a_fixed_penalty():
    (fit, X, y), rng = selector(), np.random.default_rng(0)
    selection, wrong = fit(y), np.zeros(2)
    fixed = bp.lasso(X, y, lam=selection.lam, sigma=1)
    for row in np.linalg.pinv((X - X.mean(axis=0))[:, selection.active_set])[:2]:
        for move in np.outer([-1, 1], row / np.linalg.norm(row)):
            sets = [intervals_along(s.event(), fit, y, move) for s in (selection, fixed)]
            points = trial_points(sets[0], rng)
            refits = [fit(y + t * move) for t in points]
            same = [(r.lam, r.selected) == (fixed.lam, fixed.selected) for r in refits]
            wrong += [np.sum(inside(intervals, points) != same) for intervals in sets]
    assert wrong[0] == 0 < wrong[1]
    assert bp.polyhedral(selection).guarantee == "exact"


def test_rare_flags_that_tie_within_a_fold_leave_one_answer():
    rng = np.random.default_rng(1)
    X = np.unique(1.0 * (rng.random((30, 40)) < 0.08), axis=1)[:, 1:]
    y = X[:, :4] @ [3, -3, 2, 2] + rng.standard_normal(30)
    selection = bp.cv_lasso(X, y, sigma=1, standardize=False, rule="cvmin", folds=3)
    event = parts_of(selection.event("signs"))[-1]
    for move in rng.standard_normal((2, 30)) / 30**0.5:
        intervals = np.array(Ray(event.along(y, move)).explore(REACH).intervals)
        points = np.r_[0, trial_points(intervals, rng)]
        same = event.contains_each(y + points[:, None] * move)
        np.testing.assert_array_equal(inside(intervals, points), same)


def test_with_nothing_penalized_it_says_so():
    fit, _, y = selector(penalty_weights=[0, 0, 0, 0])
    with pytest.raises(bp.InputError, match="no lam to choose"):
        fit(y)
