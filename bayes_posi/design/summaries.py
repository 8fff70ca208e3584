"""X'X and X'y, checked and turned into a few made-up rows that have the same cross-products."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.design.collinear import collinear_groups, describe
from bayes_posi.design.containers import as_frame, is_unlabelled
from bayes_posi.design.design import Design, Scales, Summarized
from bayes_posi.design.feature_names import by_name

_ROUNDING = 1e-6  # what single precision can leave in a correlation
_NIL = 1e-12  # an eigenvalue under this share of the largest is 0
_SAME_ROWS = "Compute all of them from the same rows, centred at the same means."


def summary_design(
    XtX: Any, Xty: Any, n: Any, yty: Any, intercept: bool, standardize: bool
) -> Design:
    """Its last row holds the length of the full model's residual, if `yty` gives that."""
    intercept, n = checks.flag("intercept", intercept), checks.count("n", n, 2)
    gram, names = _checked_gram(XtX)
    scores, p = _checked_scores(Xty, names, isinstance(XtX, pd.DataFrame)), len(names)
    lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
    roots, vectors = _factors(gram / np.outer(lengths, lengths), n - intercept)
    along = scores / lengths @ vectors
    outside = scores / lengths - vectors @ along
    if np.linalg.norm(outside) > 100 * _ROUNDING * np.linalg.norm(along / roots) * np.sqrt(p):
        raise InputError(
            f"Xty cannot go with XtX: by XtX, {names[np.abs(outside).argmax()]!r} is constant or a "
            f"combination of other features, and its entry of Xty does not follow. {_SAME_ROWS}"
        )
    X, y = np.zeros((min(p, n - intercept) + 1, p), order="F"), np.zeros(min(p, n - intercept) + 1)
    X[: len(roots)], y[: len(roots)] = (vectors * roots).T * lengths, along / roots
    X[:, np.diag(gram) == 0] = 0.0
    if yty is not None:
        left = checks.positive("yty", yty) - y @ y
        if left < -_ROUNDING * float(yty):
            raise InputError(
                f"Xty cannot go with XtX and yty: the features would explain a sum of squares of "
                f"{y @ y:.6g}, and yty is only {float(yty):.6g}. {_SAME_ROWS}"
            )
        y[-1] = np.sqrt(left) if left > _NIL * float(yty) else 0.0

    # The ratio of the numbers of rows keeps lam on the scale of the real ones.
    spreads = lengths / np.sqrt(n) if checks.flag("standardize", standardize) else np.ones(p)
    scales = spreads * n / len(y)
    X /= scales
    groups = collinear_groups(X, len(y) - 1, np.zeros(p, dtype=bool))
    notes = [f"These columns are {describe(groups, names)}"] * bool(groups)
    if standardize and not intercept:
        notes.append(
            "These sums do not give standard deviations, so each column was standardized by its "
            "root mean square. bayes_posi.lasso would differ, unless the columns have mean 0."
        )
    if blank := [name for name, size in zip(names, np.diag(gram), strict=True) if not size]:
        notes.append(f"Constant columns are left out: {checks.listing(blank)}.")
    return Design(
        matrix=X,
        y=y,
        names=names,
        intercept=False,
        column_means=np.zeros(p),
        response_mean=0.0,
        scales=scales,
        standardize=Scales(scales),
        row_weights=None,
        collinear=groups,
        notes=tuple(notes),
        kept=np.ones(len(y), dtype=bool),
        summarized=Summarized(n, intercept, standardize, yty is not None),
    )


def _checked_gram(XtX: Any) -> tuple[Floats, tuple[str, ...]]:
    frame = as_frame(XtX, "XtX")
    if frame.shape[0] != frame.shape[1] or frame.empty:
        raise InputError(
            f"XtX must be square, with a row and a column for each feature; got shape "
            f"{frame.shape}. If this is X itself, use bayes_posi.lasso."
        )
    labelled = not is_unlabelled(frame.columns)
    names = tuple(str(name) if labelled else f"x{name}" for name in frame.columns)
    if len(set(names)) < len(names):
        raise InputError("XtX has several columns of one name. Rename them.")
    if labelled and not is_unlabelled(frame.index):
        frame = frame.iloc[checks.positions("XtX", names, list(map(str, frame.index)), "a row")]
    gram = checks.finite_array("XtX", frame)
    sizes = np.sqrt(np.abs(np.diag(gram)))
    uneven = np.abs(gram - gram.T) > _ROUNDING * np.outer(sizes, sizes)
    if uneven.any():
        j, k = np.argwhere(uneven)[0]
        raise InputError(
            f"XtX is not symmetric: it has {gram[j, k]:.6g} for {names[j]!r} and {names[k]!r}, and "
            f"{gram[k, j]:.6g} the other way round. If one triangle was left empty, fill it in."
        )
    return (gram + gram.T) / 2, names


def _checked_scores(Xty: Any, names: tuple[str, ...], labelled: bool) -> Floats:
    if isinstance(Xty, pd.DataFrame) and 1 in Xty.shape:
        Xty = Xty.iloc[:, 0] if Xty.shape[1] == 1 else Xty.iloc[0]
    scores = checks.finite_array("Xty", by_name("Xty", Xty, names) if labelled else Xty)
    return checks.vector("Xty", scores.ravel() if scores.shape[1:] == (1,) else scores, len(names))


def _factors(correlation: Floats, most: int) -> tuple[Floats, Floats]:
    """The roots of its positive eigenvalues, and their vectors as columns."""
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -_ROUNDING * max(values[-1], 1.0):
        raise InputError(
            "XtX is not positive semi-definite, so no X has these cross-products: scaled to "
            f"correlations, its least eigenvalue is {values[0]:.3g}. Rounded entries, or pairs "
            "computed on different rows, do this. Compute it from complete rows, in full precision."
        )
    # The negative ones show how large the rounding is.
    kept = values > max(_NIL * values[-1], -2 * values[0])
    if np.sum(values > _ROUNDING * values[-1]) > most:
        raise InputError(
            f"XtX has rank {kept.sum()}, and n allows at most {most}. Check n, and that the "
            "cross-products are centred; if they are meant not to be, pass intercept=False."
        )
    kept[:-most] = False
    return np.sqrt(values[kept]), vectors[:, kept]
