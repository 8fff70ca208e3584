"""How `BlackBox` compares what a user's function returns."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from problems import simulate
from scipy import sparse

import bayes_posi as bp


@dataclass
class Fit:
    chosen: object
    score: float = np.nan


class Plain:
    def __init__(self, value):
        self.value = value


class WithEquality(Plain):
    def __eq__(self, other):
        return self.value == other.value


def reusing(buffer, write):
    return lambda k: (write(buffer, k), buffer)[1]


# Each gives one outcome for k = 0 and another for k = 1.
DIFFERENT = {
    "dict values": lambda k: {"a": k, "b": 1 - k},
    "dict in a tuple": lambda k: (3, {"a": [k]}),
    "series index": lambda k: pd.Series([1.0], index=[k]),
    "series values": lambda k: pd.Series([k, 1 - k], index=["a", "b"]),
    "series name": lambda k: pd.Series([1.0], name=k),
    "frame values": lambda k: pd.DataFrame({"a": [k, 1 - k]}),
    "frame index": lambda k: pd.DataFrame({"a": [1]}, index=[k]),
    "polars frame": lambda k: pl.DataFrame({"a": [k, 1 - k]}),
    "xarray labels": lambda k: xr.DataArray([1.0], coords={"feature": [k]}),
    "matrix": lambda k: np.array([[k, 1 - k], [2, 3]]),
    "sparse matrix": lambda k: sparse.csr_matrix([[k, 1 - k]]),
    "dataclass": lambda k: Fit(np.array([k, 5])),
    "namespace": lambda k: SimpleNamespace(signs=np.array([-1, k])),
    "nan": lambda k: [float("nan"), k, pd.NA],
    "nan in an array": lambda k: np.array([np.nan, k]),
    "bytes": lambda k: bytes([k, 1 - k]),
    "generator": lambda k: (j for j in (k, 5)),
    "reused array": reusing(np.zeros(()), lambda buffer, k: buffer.fill(k)),
    "reused dataclass": reusing(Fit(0), lambda fit, k: setattr(fit, "chosen", k)),
    "reused object": reusing(WithEquality(0), lambda fit, k: setattr(fit, "value", k)),
    "tuple's order": lambda k: (k, 1 - k),
    "mask": lambda k: np.array([k, 1 - k], dtype=bool),
    "signs": lambda k: [2 * k - 1, 1 - 2 * k],
    "none": lambda k: [None, 1][k],
}
SAME = {
    "positions": lambda k: np.array([k, 1 - k]),
    "names": lambda k: ["a", "b"][:: 1 - 2 * k],
    "groups": lambda k: [[k, 1 - k], [2, 3]],
    "set's order": lambda k: set([-1, -2][:: 1 - 2 * k]),
    "dict's order": lambda k: dict([(-1, 1), (-2, 2)][:: 1 - 2 * k]),
}


def event_of(outcome):
    return bp.BlackBox(lambda y: outcome(int(y[0] > 0)), [-1.0])


@pytest.mark.parametrize("name", [*DIFFERENT, *SAME])
def test_outcomes_are_equal_just_when_they_are_the_same(name):
    event = event_of((DIFFERENT | SAME)[name])
    assert event.contains(np.array([1.0])) == (name in SAME)
    assert event.contains(np.array([-2.0]))


@pytest.mark.parametrize(
    "outcome",
    [
        Plain,
        reusing(Plain(0), lambda fit, k: setattr(fit, "value", k)),
        lambda k: {"fit": Plain(k)},
        lambda k: WithEquality(np.array([k, 5])),
    ],
    ids=["new", "reused", "in a dict", "arrays inside"],
)
def test_an_outcome_that_cannot_be_compared_is_refused(outcome):
    with pytest.raises(bp.InputError, match="cannot be compared"):
        event_of(outcome)


def test_every_form_of_an_outcome_gives_the_tuples_interval():
    X, y = simulate(20, 4, seed=2)

    def best(y):
        return int(np.abs(y @ X).argmax())

    def table(function, *features):
        event = bp.BlackBox(function, y, resolution=0.5)
        event.contains(X[:, best(y) - 1])
        return bp.polyhedral(bp.select(X, y, event, *features, sigma=3)).summary()

    expected = table(lambda y: (best(y),))
    for arguments in (
        (lambda y: {"best": best(y)}, [best(y)]),
        (lambda y: iter([best(y)]),),
        (reusing(np.zeros(1, int), lambda buffer, y: buffer.fill(best(y))),),
    ):
        pd.testing.assert_frame_equal(table(*arguments), expected)


def test_an_outcome_that_holds_at_one_point_is_refused():
    X, y = simulate(20, 3)
    selection = bp.select(X, y, lambda y: {"x0": y @ X[:, 0]}, sigma=1)
    with pytest.raises(bp.InputError, match="no room"):
        bp.polyhedral(selection)
