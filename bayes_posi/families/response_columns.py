"""Columns of a response, and messages that point to the row at fault."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi._support.checks import listing
from bayes_posi._support.errors import InputError
from bayes_posi.design import spellings
from bayes_posi.design.clusters import codes_of
from bayes_posi.design.columns import is_text, places
from bayes_posi.design.containers import as_frame

_TRUTH = {"true": "1", "false": "0"}


def one_column(value: Any, role: str) -> pd.Series:
    frame = as_frame(value, role)
    if frame.shape[1] != 1:
        survival = ' For a time and an event, use family="cox".' * (frame.shape[1] == 2)
        raise InputError(
            f"{role} must be one column; got shape {frame.shape}.{survival * (role == 'y')}"
        )
    return frame.iloc[:, 0]


def as_text(column: pd.Series) -> pd.Series:
    """Without outer spaces. An empty cell is missing."""
    text = column.astype(object).map(lambda cell: str(cell).strip()).astype(object)
    return text.where(column.notna() & (text != ""))


def parsed(column: pd.Series) -> tuple[pd.Series, Bools]:
    """The column as numbers, with true as 1; and which cells hold something else."""
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=float, na_value=np.nan)
        return pd.Series(values, column.index, name=column.name), np.zeros(len(column), dtype=bool)
    text = as_text(column)
    numbers = pd.to_numeric(text.map(lambda cell: _TRUTH.get(str(cell).lower(), cell)), "coerce")
    return numbers.astype(float), (text.notna() & numbers.isna()).to_numpy()


def as_numbers(
    column: pd.Series, what: str, mend: str = "Write it as a plain number."
) -> pd.Series:
    numbers, words = parsed(column)
    refuse_rows(words, column, f"{what} must be numbers", mend)
    if is_text(column) and (fault := spellings.thousands_fault(as_text(column))):
        raise InputError(f"{what}: the column {fault}")
    refuse_rows(np.isinf(numbers), numbers, f"{what} must be finite", "Correct or drop those rows.")
    return numbers


def refuse_rows(bad: Any, column: pd.Series, rule: str, mend: str) -> None:
    if count := int(np.count_nonzero(bad)):
        row = int(np.argmax(bad))
        cell = column.iloc[row]
        shown = f"{cell:.12g}" if isinstance(cell, float) else repr(str(cell))
        others = f", and {count - 1} more row(s) are at fault" * (count > 1)
        raise InputError(f"{rule}, but {places(column.index, row)} holds {shown}{others}. {mend}")


def refuse_gap_words(levels: list[str], what: str) -> None:
    if gaps := spellings.gap_words(levels):
        raise InputError(
            f"{what} holds {listing(gaps)}, which looks like a missing value and not an outcome. "
            "Leave those cells empty, or name the word in --na-values."
        )


def is_labelled(value: Any) -> bool:
    """Whether its rows have pandas labels, which must then agree with those of X."""
    parts = value.values() if isinstance(value, Mapping) else value
    parts = parts if isinstance(value, Mapping | tuple | list) else [value]
    return any(isinstance(part, pd.Series | pd.DataFrame) for part in parts)


def label(column: pd.Series, otherwise: str) -> str:
    """The column's name, for a sentence."""
    return repr(column.name) if isinstance(column.name, str) else otherwise


def as_codes(labels: pd.Series) -> Floats:
    """A number for each distinct label, or NaN."""
    codes = codes_of(labels)
    return np.where(codes < 0, np.nan, codes)


def row_count(y: Any) -> int:
    """Of a response in any of its forms, which include a pair of columns."""
    is_pair = isinstance(y, tuple | list) and len(y) == 2 and np.ndim(y[0]) == 1
    return len(y[0] if is_pair else as_frame(y, "y"))


def levels_of(column: pd.Series) -> tuple[pd.Series, list[Any]]:
    """Its cells, and their values in order: of the numbers, the categories, or the alphabet."""
    numbers, words = parsed(column)
    if isinstance(column.dtype, pd.CategoricalDtype) and words.any():
        return column, list(column.cat.remove_unused_categories().cat.categories)
    if words.any():
        text = as_text(column)
        return text, sorted(text.dropna().unique(), key=lambda word: (word.casefold(), word))
    return numbers, np.unique(as_numbers(column, "y").dropna()).tolist()


def shown(level: Any, column: pd.Series) -> Any:
    if column.dtype.kind == "b":
        return bool(level)
    return int(level) if isinstance(level, float) and level.is_integer() else level
