"""A black box that returns a whole ranking, and an event that never fails."""

import numpy as np
import pandas as pd
import pytest
from problems import simulate

import bayes_posi as bp

X, Y = simulate(30, 4, seed=2, signal=0.4)
NAMES = np.array(["x0", "x1", "x2", "x3"])


def ranking(y):
    return np.argsort(-np.abs(y @ (X - X.mean(axis=0))))


def selection(function):
    return bp.select(X, Y, bp.BlackBox(function, Y, resolution=0.5), ranking(Y)[:1], sigma=1)


def table(function):
    return bp.polyhedral(selection(function)).summary()


@pytest.mark.parametrize(
    "function",
    [
        ranking,
        lambda y: NAMES[ranking(y)].tolist(),
        lambda y: iter(ranking(y)),
        lambda y: {"size": 1, "order": ranking(y)},
    ],
    ids=["positions", "names", "iterator", "in a dict"],
)
def test_the_order_of_a_whole_ranking_counts(function):
    ordered = table(lambda y: tuple(ranking(y)))
    pd.testing.assert_frame_equal(table(function), ordered)
    assert not np.allclose(ordered["lower"], table(lambda y: 0)["lower"], atol=0.01)


def test_the_leading_features_are_a_set_even_if_they_are_the_first_columns():
    event = bp.BlackBox(lambda y: np.argsort(-y)[:3], [4.0, 3, 2, 1])
    assert event.contains(np.array([2.0, 3, 4, 1]))
    assert not event.contains(np.array([1.0, 3, 4, 2]))


@pytest.mark.parametrize(
    ("event", "noted"),
    [
        (lambda y: [0, 1], True),
        (lambda y: set(ranking(y)), True),
        (bp.Polyhedron(X[:, :1].T) | bp.Polyhedron(-X[:, :1].T), True),
        (ranking, False),
        (lambda y: bool(abs(y @ X[:, 0]) > 0.1), False),
        (lambda y: bool(abs(y @ X[:, 0]) < 500), False),
    ],
    ids=["constant", "every feature", "whole space", "ranking", "nearly always", "wide"],
)
def test_an_event_that_never_fails_gets_a_note(event, noted):
    notes = bp.select(X, Y, event, [0], sigma=1).notes
    assert any("never to fail" in note for note in notes) == noted


@pytest.mark.parametrize(("function", "noted"), [(lambda y: 1, True), (ranking, False)])
def test_an_added_event_that_never_fails_gets_a_note(function, noted):
    notes = bp.lasso(X, Y, lam=0.1, sigma=1).conditioned_on(bp.BlackBox(function, Y)).notes
    assert any("never to fail" in note for note in notes) == noted
