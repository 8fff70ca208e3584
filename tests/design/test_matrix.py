"""The implicit matrix, against the same operations on an array."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from bayes_posi import InputError
from bayes_posi.design import compression, matrix
from bayes_posi.design.collinear import collinear_groups
from bayes_posi.design.storage import ArrayColumns, SparseColumns
from bayes_posi.design.weights import RowWeights


def _pair(rng, n=60, p=24):
    values = rng.integers(-3, 4, (n, p)) * (rng.random((n, p)) < 0.4)
    parts = [
        ArrayColumns(values[:, :9].astype(np.int8)),
        SparseColumns(sparse.csc_array(1.0 * values[:, 9:20])),
        ArrayColumns(np.asfortranarray(values[:, 20:], np.float32)),
    ]
    return matrix.ImplicitMatrix.of(parts), 1.0 * values


def _operation(rng, n, p):
    row, column, low_rank = rng.normal(size=p), rng.normal(size=n), rng.normal(size=(n + p, 2))
    weights = RowWeights(rng.uniform(0.5, 3, n), intercept=True)
    rows, columns = rng.integers(n, size=n - 1), rng.permutation(p)[: rng.integers(p // 3, p) + 1]
    return rng.choice(
        [
            lambda X: X * row,
            lambda X: X / row,
            lambda X: X - row,
            lambda X: X * column[:, None],
            lambda X: matrix.minus_product(X, low_rank[:n], low_rank[n:].T),
            lambda X: matrix.take_rows(X, rows),
            lambda X: matrix.take_columns(X, columns),
            lambda X: matrix.with_column(X, p - 1, column),
            matrix.with_ones_first,
            weights.whiten,
            weights.restore,
        ]
    )


@pytest.mark.parametrize("seed", range(12))
def test_any_chain_of_operations_gives_what_an_array_does(seed, as_if_large, monkeypatch):
    as_if_large(piece=300)
    monkeypatch.setattr(compression, "_MOST_WORK_IF_SPARSE", 0)
    rng = np.random.default_rng(seed)
    X, array = _pair(rng)
    X = replace(X, mostly_zero=seed % 2 == 1)
    for _ in range(6):
        operation = _operation(rng, *array.shape)
        X, array = operation(X), operation(array)
        (n, p), size = array.shape, np.abs(array).max()
        coef, rows, y = rng.normal(size=(p, 3)), rng.normal(size=(3, n)), rng.normal(size=n)
        root = np.column_stack(compression.compressed(X, y)) / size
        both = np.column_stack([array, y]) / size
        for found, expected in [
            (X.toarray(), array),
            (X[:, p - 1], array[:, p - 1]),
            (X.dense_rows(np.array([5, 2])), array[[5, 2]]),
            (X @ coef, array @ coef),
            (X @ coef[:, 0], array @ coef[:, 0]),
            (rows @ X, rows @ array),
            (X.T @ y, array.T @ y),
            (matrix.column_lengths(X), np.linalg.norm(array, axis=0)),
            (size * root.T @ root, size * both.T @ both),
        ]:
            np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-10 * size)


@pytest.mark.parametrize("seed", range(4))
def test_extremes_are_those_of_the_rows_in_use(seed, as_if_large):
    as_if_large(piece=300)
    rng = np.random.default_rng(seed)
    values = rng.integers(-1, 2, 30) * (rng.random((200, 30)) < 0.5) + rng.integers(-1, 2, 30)
    values[rng.integers(200, size=15), np.arange(15)] += rng.integers(-2, 3, 15)
    rows = np.flatnonzero(rng.random(200) < 0.7)
    expected = matrix.extremes(1.0 * values[rows])
    assert 0 < expected.two_valued.sum() < 30
    for part in (
        ArrayColumns(values.astype(np.int8)),
        SparseColumns(sparse.csc_array(1.0 * values)),
    ):
        found = matrix.extremes(matrix.ImplicitMatrix.of([part]).on_rows(rows))
        np.testing.assert_array_equal(found, expected)


def test_a_mean_far_larger_than_the_spread_costs_no_digits():
    noise = np.random.default_rng(0).normal(size=(500, 3))
    values = noise + np.array([0, 1e5, 1e9])
    centred = matrix.ImplicitMatrix.of([ArrayColumns(values)]) - values.mean(axis=0)
    expected = np.linalg.norm(noise - noise.mean(axis=0), axis=0)
    np.testing.assert_allclose(matrix.column_lengths(centred), expected, rtol=1e-6)


@pytest.mark.parametrize("p", [40, 400])
def test_the_same_columns_are_found_collinear(p):
    rng = np.random.default_rng(p)
    values = 1.0 * (rng.random((150, p)) < 0.3)
    values[:, 20:24] = np.eye(4)[rng.integers(4, size=150)]
    values[:, 33], values[:, 35] = values[:, 2], 1 - values[:, 7]
    X = matrix.ImplicitMatrix.of([SparseColumns(sparse.csc_array(values))])
    for form in (X, values):
        found = collinear_groups(form - values.mean(axis=0), 149, np.ones(p, dtype=bool))
        assert found == [(2, 33), (7, 35), (20, 21, 22, 23)]


def test_values_that_change_in_place_are_refused():
    values = np.ones((50, 50), dtype=np.int8)
    X = matrix.ImplicitMatrix.of([ArrayColumns(values)])
    assert (X @ np.ones(50) == 50).all()
    values[10:20] = 2
    with pytest.raises(InputError, match="changed since the selection"):
        X @ np.ones(50)
