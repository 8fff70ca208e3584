"""Missing values: which rows they cost, and what the user is told of those that were filled."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_posi._support import checks
from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi._support.checks import listing
from bayes_posi.design import columns
from bayes_posi.design.bulk import Tally

OR_FILL = ' Or missing="impute" (--missing impute) fills gaps in X from the other features.'
NUMERIC_ROLES = ("X", "y", "sample_weight")
# The default of `errors`, which gives way to robust errors once gaps are filled.
CONSTANT = checks.Default("constant")

_FALSE_ALARM_RATE = 0.01
_FEWEST_GAPS = 5
_MOSTLY_FILLED = 0.5
_BY_MEANS = (
    "X is large and is read in place, so a gap in one of its sparse, small-typed or memory-mapped "
    "columns got that column's mean. With more than a few percent missing, fill the gaps "
    "beforehand with a tool for such data."
)


def is_robust(errors: Any, gaps: pd.DataFrame) -> bool:
    """A filled row is noisier than the rest, by what its true values would have explained."""
    asked = checks.choice("errors", errors, ("constant", "robust")) == "robust"
    return asked or (isinstance(errors, checks.Default) and not gaps.empty)


def filling_notes(gaps: Tally, width: int, by_means: bool) -> list[str]:
    """On the cells that were filled among `width` columns, some of them `by_means` alone."""
    if not gaps.by_column:
        return []
    counts, n = pd.Series(gaps.by_column).sort_values(ascending=False, kind="stable"), len(gaps[0])
    each = ", ".join(f"{name!r} ({count:,})" for name, count in counts[:10].items())
    each += f" and {len(counts) - 10} more" * (len(counts) > 10)
    share, rows = counts.sum() / (n * width), np.count_nonzero(gaps.by_row)
    notes = [
        f"{counts.sum():,} missing value(s), {share:.1%} of the cells, in {rows:,} of "
        f"{n:,} rows, were filled from {'X' if by_means else 'the other features'} and never from "
        "the response: "
        f"{each}. The coefficients are those of the filled features."
    ]
    notes += [_BY_MEANS] * by_means
    if len(mostly := counts.index[counts > _MOSTLY_FILLED * n]):
        notes.append(
            f"Most values of {listing(mostly)} were filled in. The other coefficients are only "
            "partly adjusted for it."
        )
    return notes


def dependence_notes(
    gaps: pd.DataFrame, residual: Floats, fit: Floats, clusters: Any = None
) -> list[str]:
    """A note if being missing goes with what the columns `fit` leave of y: a score test."""
    counts = np.sum(gaps.to_numpy() != gaps.min().to_numpy(), axis=0)
    gaps = gaps.loc[:, np.minimum(counts, len(gaps) - counts) >= _FEWEST_GAPS]
    if gaps.empty:
        return []
    marks = np.column_stack([gaps.to_numpy(float), gaps.sum(axis=1)])
    fit = np.column_stack([np.ones(len(fit)), fit])
    marks -= fit @ np.linalg.lstsq(fit, marks)[0]
    units: Ints = clusters.codes if clusters else np.arange(len(marks))
    scores = np.array([np.bincount(units, mark * residual) for mark in marks.T])
    # The variance of equally noisy rows is a floor, since a rare gap's own is unsteady.
    floor = np.sum(marks**2, axis=0) * np.mean(residual**2)
    variances = np.maximum(np.sum(scores**2, axis=1), floor).clip(1e-300)
    sizes = np.abs(scores.sum(axis=1)) / np.sqrt(variances)
    cutoffs = -special.ndtri(_FALSE_ALARM_RATE / 4 / np.r_[[gaps.shape[1]] * gaps.shape[1], 1])
    if not (beyond := sizes > cutoffs).any():
        return []
    where = listing(gaps.columns[beyond[:-1]]) or "general"
    return [
        f"Being missing goes with the response, in {where}, "
        "by more than the model's features explain. Neither filling nor dropping such rows is "
        "sure to give the coefficients of the complete data, so intervals may cover those too "
        "seldom. Find out why the values are missing, and add any feature that tells it."
    ]


def fill_constants(X: pd.DataFrame, intercept: bool, notes: list[str]) -> None:
    """Beside an intercept a column of one value explains nothing, so its gaps must cost no rows."""
    constant = [j for j in np.flatnonzero(X.isna().any()) if X.iloc[:, j].nunique() <= intercept]
    for j in constant:
        column = X.iloc[:, j]
        X.isetitem(j, column.ffill().bfill() if column.count() else np.zeros(len(X)))
    if constant:
        notes.append(
            f"{listing(X.columns[constant])} has at most one value, so no row was dropped for its "
            "missing values. If a blank means 0, fill it in."
        )


def complete_rows(
    frames: Mapping[str, pd.DataFrame],
    more: Tally,
    missing: str,
    notes: list[str],
    problems: list[str],
) -> Bools:
    """`more` counts the gaps in the columns of X that are not in its frame."""
    incomplete, faults = np.zeros(len(frames["X"]), dtype=bool), []
    for role, frame in frames.items():
        gaps = Tally.of(frame.isna().to_numpy(dtype=bool), frame.columns)
        gaps = gaps.plus(more) if role == "X" else gaps
        if gaps.by_column and (role, missing) != ("X", "impute"):
            incomplete |= gaps.by_row > 0
            each = [f"{name!r} ({count})" for name, count in gaps.by_column.items()]
            where = ", ".join(each[:20]) + f" and {len(each) - 20} more" * (len(each) > 20)
            where = f" in column {where}" * (role == "X")
            kind = "missing (NaN)" if role in NUMERIC_ROLES else "missing or blank"
            faults.append(f"{role} has {gaps.by_row.sum()} {kind} value(s){where}")
    if faults and missing == "error":
        problems.append(
            f"{'; '.join(faults)}. The first is in "
            f"{columns.places(frames['X'].index, int(incomplete.argmax()))}. Fill them in, or "
            f'leave out those {incomplete.sum()} row(s) with missing="drop" (--missing drop).'
            + OR_FILL
            * faults[0].startswith("X ")
        )
    elif faults:
        notes.append(
            f"{incomplete.sum()} of {len(incomplete)} rows were dropped: {'; '.join(faults)}."
        )
    return ~incomplete
