"""What a file or its user declares about the values: codes for gaps, labels and categories."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi.design import spellings
from bayes_posi.design.columns import is_text, understood
from bayes_posi.design.containers import in_order
from bayes_posi.io.reading import ROW_NAMES, Reading


def na_codes(na_values: Any) -> dict[str | None, list[str]]:
    """By column, with None for every column. A code "dose=-999" is for that column alone."""
    found: dict[str | None, list[str]] = {}
    by_column = na_values if isinstance(na_values, Mapping) else {None: na_values}
    for column, codes in by_column.items():
        several = np.iterable(codes) and not isinstance(codes, str)
        for code in codes if several else [codes] * (codes is not None):
            if not isinstance(code, str | int | float | np.number):
                raise InputError(f"na_values must hold numbers or words; got {code!r}.")
            name, _, value = str(code).rpartition("=") if column is None else (column, "", code)
            found.setdefault(str(name) or None, []).append(str(value).strip())
    return found


def spelt(value: object) -> str:
    """A code as one would type it: 3, and not 3.0."""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value).strip()


def numbers_among(codes: Sequence[str]) -> np.ndarray:
    numbers = pd.to_numeric(pd.Series(codes, dtype=object).str.replace(",", "."), "coerce")
    return numbers.dropna().to_numpy(float)


def with_gaps(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Declared codes and blank text become missing, and text that is then all numbers is typed."""
    frame = frame.copy(deep=False)
    for j, (name, dtype) in enumerate(frame.dtypes.items()):
        codes = reading.missing_in(name)
        if name == ROW_NAMES or not (dtype.kind == "O" or (codes and dtype.kind in "iuf")):
            continue
        labels = reading.value_labels.get(name, {})
        codes += [spelt(code) for code, label in labels.items() if label in codes]
        column = frame.iloc[:, j]
        numbers = numbers_among(codes)
        if dtype.kind != "O":
            gaps = column.isin([*numbers, *numbers.astype(np.float32).astype(float)])
        elif isinstance(dtype, pd.CategoricalDtype) or is_text(column):
            cells = pd.Series(column.dropna().unique(), dtype=object)
            text = cells.map(spelt)
            coded = text.isin(["", *codes]) | pd.to_numeric(text, "coerce").isin(numbers)
            gaps = column.isin(cells[coded])
        else:
            continue
        if gaps.any():
            frame.isetitem(j, column.mask(gaps))
    return frame


def typed(column: pd.Series, reading: Reading) -> pd.Series:
    """Text as numbers, if nothing but a gap or a summary's label had made it text."""
    if not is_text(column):
        return column
    written = column.dropna()
    if fault := spellings.thousands_fault(written[~written.isin(reading.stored_numbers)]):
        raise InputError(f"Column {column.name!r} {fault}")
    numbers = spellings.as_numbers(column)
    return numbers if numbers.count() == column.count() else column


def with_labels(column: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """A category, in the order of its codes, unless it has numbers without a label."""
    codes = sorted(column.dropna().unique())
    named = [code for code in codes if code in labels]
    if not named or (len(named) < len(codes) and column.dtype.kind != "O"):
        return column
    return _as_levels(column, codes, labels)


def as_category(column: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """Codes that are numbers go in the order of those."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if labels:
        return _as_levels(column, sorted(column.dropna().unique()), labels)
    return in_order(column.astype(object).map(spelt, na_action="ignore").astype("category"))


def without_levels(frame: pd.DataFrame, coded: Sequence[str]) -> pd.DataFrame:
    """Leaving out the 0/1 column "site[north]" is merging that level with the first."""
    for name in frame.columns.unique() if coded else ():
        if not (own := [item for item in coded if item.startswith(f"{name}[")]):
            continue
        column = understood(frame[[name]], "X", [], []).iloc[:, 0]
        if not isinstance(column.dtype, pd.CategoricalDtype):
            raise InputError(f"--drop: {name!r} is no category, so it has no level {own[0]!r}.")
        column = column.cat.remove_unused_categories().cat.rename_categories(str)
        first, *rest = column.cat.categories
        known = [f"{name}[{level}]" for level in rest]
        gone = [rest[k] for k in checks.positions("--drop", own, known, "a coded level")]
        if {*gone} == {*rest}:
            frame = frame.drop(columns=name)
        else:
            merged = column.mask(column.isin(gone), first).cat.remove_unused_categories()
            frame[name] = merged.cat.rename_categories({first: " or ".join([first, *gone])})
    return frame


def _as_levels(column: pd.Series, codes: list[Any], labels: Mapping[Any, str]) -> pd.Series:
    levels = [str(labels.get(code) or spelt(code)) for code in codes]
    distinct = [
        f"{level} ({spelt(code)})" if levels.count(level) > 1 else level
        for code, level in zip(codes, levels, strict=True)
    ]
    return column.astype(pd.CategoricalDtype(codes)).cat.rename_categories(distinct)
