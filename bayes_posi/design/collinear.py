"""Groups of columns that determine one another. They depend on X alone, and not on any fit."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import linalg
from scipy.optimize import nnls

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi._support.checks import listing
from bayes_posi.design.compression import compressed
from bayes_posi.design.matrix import ImplicitMatrix, Matrix, column_lengths

# A column lies in a span when less than this share of its length is left outside it.
COLLINEAR = 1e-7

Group = tuple[int, ...]

_MOST_WORK = 2e10
_WINDOW = 128
_WINDOWS_AT_ONCE = 128
_SPARE_ROWS, _PROBE_ENTRIES = 16, 2**21
_MOST_NAMED = 8


def dependent_columns(triangle: Floats) -> Bools:
    """From the triangle of a QR factorization, the columns that lie in the span of earlier ones."""
    return np.abs(np.diag(triangle)) <= COLLINEAR * linalg.norm(triangle, axis=0)


def collinear_groups(X: Matrix, dimension: int, two_valued: Bools) -> list[Group]:
    """In each, the last column is a combination of the others.

    With more columns than rows all are dependent, so only copies and neighbouring dummies count.
    """
    lengths = column_lengths(sketch := _sketch(X, 0))
    groups = {group[-1]: group for group in _copies(sketch, lengths)}
    rest = np.setdiff1d(np.flatnonzero(lengths), list(groups)).astype(int)
    windows = [rest]
    if len(rest) > dimension or len(X) * len(rest) ** 2 > _MOST_WORK:
        rest, half = rest[two_valued[rest]], min(dimension // 2, _WINDOW) // 2 + 1
        windows = [rest[k : k + min(2 * half, dimension)] for k in range(0, len(rest), half)]
    for window, columns in zip(windows, _windows_of(X, windows), strict=True):
        for group in _dependent(columns / column_lengths(columns), window):
            groups.setdefault(group[-1], group)
    return sorted(groups.values())


def _sketch(X: Matrix, size: int) -> Floats:
    """Dense rows, on which any `size` columns depend on each other just as they do in X."""
    if not isinstance(X, ImplicitMatrix):
        return X
    rng, step = np.random.default_rng(0), int(np.clip(_PROBE_ENTRIES // len(X), 1, _SPARE_ROWS))
    firsts = range(0, size + _SPARE_ROWS, step)
    return np.vstack([rng.standard_normal((step, len(X))) @ X for _ in firsts])


def _windows_of(X: Matrix, windows: Sequence[Ints]) -> Iterable[Floats]:
    if not isinstance(X, ImplicitMatrix):
        yield from (X[:, window] for window in windows)
    elif len(windows) == 1:
        root = compressed(X.take(windows[0]), np.zeros(len(X)))[0]
        # After a dependent column QR picks a direction, which later columns must not be lying in.
        yield np.vstack([root, np.diag(1e-3 * COLLINEAR * column_lengths(root))])
    else:
        for first in range(0, len(windows), _WINDOWS_AT_ONCE):
            some = windows[first : first + _WINDOWS_AT_ONCE]
            columns = np.unique(np.concatenate(some))
            sketch = _sketch(X.take(columns), len(some[0]))
            yield from (sketch[:, np.searchsorted(columns, window)] for window in some)


def redundant_groups(X: Matrix, groups: Sequence[Group], nonnegative: Bools) -> list[Group]:
    """Those whose last column adds nothing, given that some coefficients cannot be negative.

    It must then be a combination of earlier columns with no minus sign on a `nonnegative` one. If
    its own sign is free, so must theirs be.
    """
    if not nonnegative.any():
        return list(groups)
    partners: defaultdict[int, set[int]] = defaultdict(set)
    for group in groups:
        for j in group:
            partners[j].update(group)
    found, gone = [], set[int]()
    for group in groups:
        last = group[-1]
        near = np.array(sorted(set().union(*(partners[j] for j in group)) - gone))
        near = near[(near < last) & (nonnegative[last] | ~nonnegative[near])]
        if not len(near):
            continue
        units = X[:, near] / linalg.norm(X[:, near], axis=0)
        either = ~nonnegative[near]
        allowed = np.hstack([units, -units[:, either]])
        shares, rest = nnls(allowed, X[:, last], maxiter=30 * allowed.shape[1])
        if rest <= COLLINEAR * (length := linalg.norm(X[:, last])):
            used = np.append(near, near[either])[shares > 1e-6 * length]
            found.append((*np.unique(used).tolist(), last))
            gone.add(last)
    return found


def collinear_notes(
    groups: Sequence[Group], redundant: Sequence[Group], names: Sequence[str]
) -> list[str]:
    """On the `redundant` groups, and on the rest, whose columns differ under a constraint."""
    spare = {group[-1] for group in redundant}
    notes = [f"These columns are {describe(redundant, names)}"] if redundant else []
    if needed := [group for group in groups if group[-1] not in spare]:
        notes.append(
            "These columns are collinear, but all stay, since they differ when no coefficient may "
            f"be negative: {_listed(needed, names)}."
        )
    return notes


def describe(groups: Sequence[Group], names: Sequence[str], exact: bool = True) -> str:
    """The groups, and the way forward. Only `exact` ones can be left to the option."""
    spare = listing(dict.fromkeys(names[group[-1]] for group in groups), most=50)
    return (
        f"duplicated or perfectly collinear: {_listed(groups, names)}. Drop one column of each "
        f"group, such as {spare}; beside an intercept, a set of dummies must leave one level out."
        + ' collinear="drop" (--collinear drop) does so, and keeps the first of each group.'
        * exact
    )


def _listed(groups: Sequence[Group], names: Sequence[str]) -> str:
    shown = "; ".join(listing(names[j] for j in group) for group in groups[:_MOST_NAMED])
    return shown + f"; and {len(groups) - _MOST_NAMED} more groups" * (len(groups) > _MOST_NAMED)


def _copies(X: Floats, lengths: Floats) -> Iterable[Group]:
    """Copies have one projection on a fixed direction, up to sign, so sorting pairs them."""
    probe, varying = np.random.default_rng(0).standard_normal(len(X)), np.flatnonzero(lengths)
    keys = np.abs(probe @ X)[varying] / lengths[varying]
    order = np.argsort(keys)
    close = np.diff(keys[order]) <= 10 * COLLINEAR
    edges = np.flatnonzero(np.diff(np.r_[0, close, 0])).reshape(-1, 2)
    for start, end in edges:
        run = np.sort(varying[order[start : end + 1]])
        while len(run) > 1:
            units = X[:, run] / lengths[run]
            apart = linalg.norm(units - np.outer(units[:, 0], units[:, 0] @ units), axis=0)
            yield from ((int(run[0]), int(j)) for j in run[apart <= COLLINEAR][1:])
            run = run[apart > COLLINEAR]


def _dependent(units: Floats, columns: Ints) -> Iterable[Group]:
    triangle = np.asarray(np.linalg.qr(units, mode="r"))
    if (spare := dependent_columns(triangle)).any():
        shares = np.linalg.lstsq(triangle[:, ~spare], triangle[:, spare])[0]
        for j, column in zip(columns[spare], shares.T, strict=True):
            yield (*columns[~spare][np.abs(column) > 1e-6].tolist(), int(j))
