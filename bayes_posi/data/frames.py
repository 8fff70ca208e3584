"""Arrays and frames to finite float64 arrays with feature names."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_posi import checks
from bayes_posi.arrays import Floats
from bayes_posi.checks import listing
from bayes_posi.errors import InputError


def features_and_response(X: Any, y: Any) -> tuple[Floats, Floats, tuple[str, ...]]:
    """Check X and y, and return copies of them with the names of X's columns."""
    features, names = _matrix(X, "X")
    responses, _ = _matrix(y, "y")
    if responses.shape[1] != 1:
        raise InputError(
            f"y must be one column of numbers; got shape {responses.shape}. "
            "Pass the features first and the response second."
        )
    n, p = features.shape
    if len(responses) != n:
        raise InputError(
            f"X has {n} rows but y has {len(responses)} values: their lengths must match. "
            "Give X one row for each observation."
        )
    if p == 0 or n < 2:
        raise InputError(f"X has {n} rows and {p} columns; it needs at least 2 rows and 1 column.")
    labelled = (pd.DataFrame, pd.Series)
    if isinstance(X, labelled) and isinstance(y, labelled) and not X.index.equals(y.index):
        raise InputError(
            "X and y have different pandas indexes, so their rows may not correspond. Align them "
            "with y.loc[X.index], or pass y.to_numpy() to match the rows by position."
        )
    repeated = [name for name, times in Counter(names).items() if times > 1]
    if repeated:
        raise InputError(f"X has several columns named {listing(repeated)}. Rename them.")
    _refuse_nonfinite(features, "X", names)
    _refuse_nonfinite(responses, "y", None)
    return features, responses[:, 0], names


def is_unlabelled(labels: Any) -> bool:
    """Whether pandas made these labels up. Any other range, such as of years, is the user's."""
    return isinstance(labels, pd.RangeIndex) and (labels.start, labels.step) == (0, 1)


def by_name(role: str, value: Any, names: Sequence[str], default: float | None = None) -> Any:
    """A mapping's or a labelled series' values in the order of `names`; anything else as it is."""
    if not (
        isinstance(value, Mapping)
        or (isinstance(value, pd.Series) and not is_unlabelled(value.index))
    ):
        return value
    given = {str(name): item for name, item in value.items()}
    checks.positions(role, given, names)
    if default is None and (missing := [name for name in names if name not in given]):
        raise InputError(f"{role} has no value for {listing(missing)}. Add it.")
    return [given.get(name, default) for name in names]


def _matrix(value: Any, role: str) -> tuple[Floats, tuple[str, ...]]:
    if isinstance(value, pd.Series):
        value = value.to_frame()
    labels = getattr(value, "columns", None)
    if sparse.issparse(value):
        value = value.toarray()
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(np.float64), np.nan)
    if not isinstance(value, pd.DataFrame):
        try:
            array = np.asarray(value)
        except ValueError:
            raise InputError(f"{role} has rows of different lengths; make it a table.") from None
        if array.ndim not in (1, 2):
            raise InputError(
                f"{role} must be an array or a data frame with one row for each observation; "
                f"got {type(value).__name__} with {array.ndim} dimensions."
            )
        value = pd.DataFrame(array, copy=False)
    if labels is None or is_unlabelled(labels):
        names = tuple(f"x{j}" for j in range(value.shape[1]))
    else:
        names = tuple(str(label) for label in labels)
    doubtful = [j for j, dtype in enumerate(value.dtypes) if dtype.kind not in "biuf"]
    if doubtful:
        value = value.copy()
        for j in doubtful:
            where = "y" if role == "y" else f"Column {names[j]!r} of X"
            value.isetitem(j, _as_numbers(value.iloc[:, j], where))
    numbers = value.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.array(numbers, order="F"), names


def _as_numbers(column: pd.Series, where: str) -> pd.Series:
    if column.dtype.kind in "cmM" or isinstance(column.dtype, pd.CategoricalDtype):
        raise InputError(
            f"{where} has type {column.dtype}, and only real numbers can be used. "
            "Code it as numbers (pandas.get_dummies codes categories) or drop it."
        )
    numbers = pd.to_numeric(column, errors="coerce")
    words = np.flatnonzero(numbers.isna() & column.notna())
    if words.size:
        raise InputError(
            f"{where} is not numeric: data row {words[0] + 1} holds {column.iloc[words[0]]!r}. "
            "Correct the value, code the column as numbers, or drop it."
        )
    return numbers


def _refuse_nonfinite(values: Floats, role: str, names: tuple[str, ...] | None) -> None:
    for test, kind in ((np.isnan, "missing (NaN)"), (np.isinf, "infinite")):
        bad = test(values)
        if not bad.any():
            continue
        columns = [names[j] for j in np.flatnonzero(bad.any(axis=0))] if names else []
        place = f" in column {listing(columns)}" if columns else ""
        raise InputError(
            f"{role} has {bad.sum()} {kind} value(s){place}, the first in data row "
            f"{bad.any(axis=1).argmax() + 1}. Drop those rows or fill them in."
        )
