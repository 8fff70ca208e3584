"""A few dense rows that have the cross products of a tall matrix, and so its least squares."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf, dtpqrt

from bayes_posi._support.arrays import Floats
from bayes_posi.design.limits import announce_dense
from bayes_posi.design.matrix import ImplicitMatrix, Matrix

_MOST_WORK_IF_SPARSE = 1e10  # n p^2; past it, cross products are far quicker than QR
_IN_SPAN = 1e-12  # of a squared length: the least that cross products can tell from rounding
_BLOCK_ENTRIES, _PANEL = 2**20, 32
_WHAT = "A square table for a set of the columns of X"


def cross_products(X: ImplicitMatrix, metric: Callable[[Floats], Floats] = np.asarray) -> Floats:
    """X' metric(X), for a symmetric linear `metric`."""
    announce_dense(_WHAT, X.shape[1], X.shape[1])
    found = np.empty((X.shape[1], X.shape[1]))
    for columns, block in X.blocks():
        found[columns] = metric(block).T @ X
    return (found + found.T) / 2


def compressed(X: Matrix, y: Floats) -> tuple[Floats, Floats]:
    """At most p + 1 rows in place of those of X and y."""
    if not isinstance(X, ImplicitMatrix):
        root = np.asarray(np.linalg.qr(np.column_stack([X, y]), mode="r"))
    elif X.mostly_zero and len(X) * X.shape[1] ** 2 > _MOST_WORK_IF_SPARSE:
        root = _by_cholesky(X, y)
    else:
        root = _by_qr(X, y)
    return root[:, :-1], root[:, -1]


def _by_qr(X: ImplicitMatrix, y: Floats) -> Floats:
    """Each block of rows updates the triangle."""
    size = X.shape[1] + 1
    announce_dense(_WHAT, size, size)
    root, height = np.zeros((size, size), order="F"), max(_BLOCK_ENTRIES // size, 8 * _PANEL)
    for first in range(0, len(X), height):
        rows = np.arange(first, min(first + height, len(X)))
        block = np.vstack([X.dense_rows(rows).T, y[rows]]).T
        root = dtpqrt(0, min(_PANEL, size), root, block, overwrite_a=True, overwrite_b=True)[0]
    return root


def _by_cholesky(X: ImplicitMatrix, y: Floats) -> Floats:
    """y takes no part in the pivoting, or it could lend its own row to a dependent column."""
    gram, p = cross_products(X), X.shape[1]
    lengths = np.sqrt(np.diag(gram).clip(1e-300))
    triangle, order, rank, _ = dpstrf(gram / lengths / lengths[:, None], tol=_IN_SPAN)
    root, order = np.zeros((p + 1, p + 1), order="F"), order - 1
    root[:rank, order] = np.triu(triangle[:rank]) * lengths[order]
    scores = (y @ X / lengths)[order[:rank]]
    root[:rank, p] = inside = solve_triangular(triangle[:rank, :rank], scores, trans="T")
    root[p, p] = np.sqrt(max(y @ y - inside @ inside, 0.0))
    return root
