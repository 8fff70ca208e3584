"""What each column of a frame is: numbers, categories to be coded, or something to ask about."""

import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_posi._support.arrays import Floats
from bayes_posi._support.checks import listing
from bayes_posi._support.errors import InputError
from bayes_posi.design import spellings
from bayes_posi.design.limits import refuse_too_large
from bayes_posi.design.refusals import collecting
from bayes_posi.design.spellings import FEW_LEVELS

_TRUTH = {"true": 1.0, "false": 0.0}
_ID_NAME = re.compile(r"(?i:(^|[\W_])id$)|[a-z]I[dD]$")
_NUMBER_NAME = re.compile(r"(?i)(^|[\W_])(no|nr|num|number|index|row)\b")
_MANY_LEVELS = 200
_MOST_PLACES = 8
_AS_NUMBERS = "Code it as numbers, such as days since a start, or drop it."
_AS_CATEGORY = 'If it holds categories, say so with astype("category") or --categorical.'


class Category(NamedTuple):
    """A coded column: `positions[k]` is the 0/1 column of `levels[k]`. The baseline has none."""

    name: str
    baseline: str
    positions: tuple[int, ...]
    levels: tuple[str, ...]


def places(index: pd.Index, positions: Any) -> str:
    """Rows as their owner would find them. A file's reader labels the rows with their lines."""
    positions = np.atleast_1d(positions)
    shown, plural = positions[:_MOST_PLACES], "s" * (len(positions) > 1)
    text = f"data row{plural} {', '.join(str(k + 1) for k in shown)}"
    if index.name in ("line", "sheet row", "column"):
        text += f" ({index.name}{plural} {', '.join(map(str, index[shown]))})"
    return text + f" and {len(positions) - len(shown)} more" * (len(positions) > len(shown))


def understood(
    frame: pd.DataFrame, role: str, notes: list[str], problems: list[str]
) -> pd.DataFrame:
    """Each column as numbers or, in X, as categories. Missing values stay missing.

    A column that is neither goes to `problems`, and only its gaps are kept.
    """
    doubtful = [j for j, dtype in enumerate(frame.dtypes) if dtype.kind not in "biuf"]
    frame = frame.copy(deep=False)
    for j in doubtful:
        where = f"Column {frame.columns[j]!r} of X" if role == "X" else role
        column = frame.iloc[:, j]
        found = np.where(column.isna(), np.nan, 0.0)
        with collecting(problems):
            found = _understood(column, where, role, notes)
        frame.isetitem(j, found)
    return frame


def _understood(column: pd.Series, where: str, role: str, notes: list[str]) -> pd.Series:
    if column.dtype.kind in "cmM":
        raise InputError(
            f"{where} has type {column.dtype}, and only real numbers can be used. {_AS_NUMBERS}"
        )
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    if role == "X" and declared:
        return column
    present = column.notna().to_numpy()
    text = column.astype(object).map(_tidy).astype(object)
    present = present & (text != "").to_numpy()
    text = text.where(present)
    truths = text.map(lambda cell: _TRUTH.get(str(cell).lower(), np.nan))
    mostly_truths = truths.notna().sum() > present.sum() / 2
    numbers = (truths if mostly_truths else spellings.as_numbers(text)).astype(float)
    words = present & numbers.isna().to_numpy()
    if not words.any():
        if is_text(column) and (fault := spellings.thousands_fault(text)):
            raise InputError(f"{where} {fault}")
        return numbers
    row = int(words.argmax())
    fault = f"{where} is not numeric: {places(column.index, row)} holds {text.iloc[row]!r}"
    mend = f" {_AS_CATEGORY}" * (role == "X")
    if spellings.are_dates(text[words]) and 2 * words.sum() >= present.sum():
        raise InputError(f"{fault}, a date or a time. {_AS_NUMBERS}{mend}")
    if (words == present).all() and not spellings.are_amounts(text[present]):
        if role == "X":
            return text.astype("category")
        order = map(_tidy, column.cat.categories) if declared else sorted(set(text[present]))
        levels = [level for level in order if (text == level).any()]
        if role == "y" and len(levels) == 2 and not spellings.gap_words(levels):
            notes.append(f"The response is coded 1 for {levels[1]!r} and 0 for {levels[0]!r}.")
            return (text == levels[1]).astype(float).where(present)
    others = [word for word in text[words].unique() if word != text.iloc[row]]
    also = f", and others hold {listing(others, 5)}" * bool(others)
    raise InputError(
        f"{fault}{also}. Write it as a plain number or, if it is missing, leave the cell empty "
        f"(or name it in --na-values).{mend}"
    )


def is_text(column: pd.Series) -> bool:
    return bool(pd.api.types.infer_dtype(column, skipna=True) == "string")


def without_blanks(frame: pd.DataFrame) -> pd.DataFrame:
    """One column of any type, in which a label that shows nothing is missing."""
    column = frame.iloc[:, 0]
    if column.dtype.kind in "biufcmM":
        return frame
    blank = [isinstance(cell, str | bytes) and not cell.strip() for cell in column]
    return column.mask(blank).to_frame() if any(blank) else frame


def _tidy(cell: object) -> str:
    """Forms that look alike on a screen are one value."""
    return " ".join(unicodedata.normalize("NFC", str(cell)).split())


def level_name(level: object) -> str:
    """The same for 2 and 2.0, since a gap turns a column of whole numbers into floats."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", _tidy(level))


def with_levels(column: pd.Series, levels: Any) -> pd.Series:
    """The column as a category with just these levels. Any other value is refused by name."""
    codes, values = pd.factorize(without_blanks(column.to_frame()).iloc[:, 0].to_numpy(object))
    names = [level_name(level) for level in levels]
    # The exact value comes first, since two levels may differ only in spacing.
    places = {name: k for k, name in enumerate(names)} | {v: k for k, v in enumerate(levels)}
    found = [places.get(value, places.get(level_name(value))) for value in values]
    if unseen := [level_name(v) for v, place in zip(values, found, strict=True) if place is None]:
        raise InputError(
            f"{column.name!r} has the level(s) {listing(unseen)}, which the fit does not have, "
            f"so nothing is known of them. Use {listing(names)}, or leave those rows out."
        )
    category = pd.Categorical.from_codes(np.array([*found, -1])[codes], levels)
    return pd.Series(category, column.index, name=column.name)


def with_levels_in_use(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for j, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.CategoricalDtype):
            frame.isetitem(j, _levels(frame.iloc[:, j], notes))
    return frame


def coded(frame: pd.DataFrame) -> tuple[Floats, list[str], tuple[Category, ...]]:
    """A new matrix and its names. A category has a 0/1 column for each level but its first."""
    is_category = np.array([isinstance(dtype, pd.CategoricalDtype) for dtype in frame.dtypes], bool)
    if not is_category.any():
        return as_matrix(frame), list(frame.columns), ()
    categories = {j: frame.iloc[:, j] for j in np.flatnonzero(is_category)}
    groups = coded_names(frame)
    starts = np.cumsum([0, *map(len, groups)])
    refuse_too_large("X, once its categories are coded,", len(frame), int(starts[-1]))
    matrix = np.zeros((len(frame), starts[-1]), order="F")
    matrix[:, starts[:-1][~is_category]] = as_matrix(frame.loc[:, ~is_category])
    found = []
    for j, column in categories.items():
        baseline, *levels = map(str, column.cat.categories)
        positions = tuple(int(starts[j]) + k for k in range(len(levels)))
        found.append(Category(str(column.name), baseline, positions, tuple(levels)))
        codes = column.cat.codes.to_numpy(int)
        matrix[codes > 0, starts[j] + codes[codes > 0] - 1] = 1.0
        matrix[np.ix_(codes < 0, positions)] = np.nan
    return matrix, [name for group in groups for name in group], tuple(found)


def coded_names(frame: pd.DataFrame) -> list[list[str]]:
    """For each column, the names of the features that `coded` makes of it."""
    groups = [[name] for name in frame.columns]
    for j, (name, dtype) in enumerate(frame.dtypes.items()):
        if isinstance(dtype, pd.CategoricalDtype):
            levels = dtype.categories
            groups[j] = [f"{name}[{level}]" for level in levels[1:]] or groups[j]
    return groups


def as_matrix(frame: pd.DataFrame) -> Floats:
    if all(isinstance(dtype, np.dtype) and dtype.kind != "b" for dtype in frame.dtypes):
        return np.array(frame.to_numpy(), dtype=np.float64, order="F")
    return np.array(frame.to_numpy(dtype=np.float64, na_value=np.nan), order="F")


def _levels(column: pd.Series, notes: list[str]) -> pd.Series:
    column = column.cat.remove_unused_categories()
    levels = [str(level) for level in column.cat.categories]
    if gaps := spellings.gap_words(levels):
        flags = " ".join(shlex.quote(f"{column.name}={level}") for level in gaps)
        notes.append(
            f"In {column.name!r}, {listing(gaps)} counts as a level. If it marks a missing value, "
            f"replace it with NaN (--na-values {flags})."
        )
    keys = [re.sub(r"[\s.,_]", "", unicodedata.normalize("NFKC", k).casefold()) for k in levels]
    counts = Counter(keys)
    if alike := [level for level, key in zip(levels, keys, strict=True) if counts[key] > 1]:
        notes.append(
            f"In {column.name!r}, {listing(alike)} differ only in case, spacing or stops, and "
            "count as different levels."
        )
    return column


def _level_counts(frame: pd.DataFrame) -> Iterator[tuple[pd.Series, int]]:
    for j, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            yield frame.iloc[:, j], frame.iloc[:, j].nunique()


def _is_identifier(levels: int, rows: int) -> bool:
    return levels > max(FEW_LEVELS, rows / 2) or levels == rows > 3


def identifier_faults(frame: pd.DataFrame) -> list[str]:
    """Categories whose values are nearly all different."""
    return [
        f"Column {column.name!r} has {count} different values in {len(column)} rows, such as "
        f"{str(column.dropna().iloc[0])!r}, so it looks like an identifier. Drop it (--drop, on "
        "the command line), or merge its values into a few categories."
        for column, count in _level_counts(frame)
        if _is_identifier(count, len(column))
    ]


def many_level_notes(frame: pd.DataFrame) -> list[str]:
    return [
        f"Column {column.name!r} has {count:,} levels. Each becomes a feature, so the fit may take "
        "minutes. If it labels subjects or places, drop it (--drop, on the command line), or "
        "merge its values into a few categories."
        for column, count in _level_counts(frame)
        if count > _MANY_LEVELS and not _is_identifier(count, len(column))
    ]


def numbered_dates(values: Floats, names: Sequence[str]) -> list[str]:
    """Columns whose numbers are all dates such as 20210201."""
    found = []
    for j in np.flatnonzero((values[0] > 19e6) & (values[0] < 21e6)).tolist():
        days = pd.to_datetime(
            [f"{day:.12g}" for day in values[:, j]], format="%Y%m%d", errors="coerce"
        )
        if days.notna().all():
            found.append(names[j])
    return found


def lost_thousands(values: Floats, names: Sequence[str]) -> list[str]:
    """Columns that hold 950 and 1.234, as after thousands points were read as decimal points."""
    found, high = [], values.max(axis=0)
    for j in np.flatnonzero((high >= 100) & (high < 1000) & (high % 1 == 0)).tolist():
        distinct = np.unique(values[:, j])
        whole, rest = distinct[distinct % 1 == 0], distinct[distinct % 1 != 0]
        if min(len(whole), len(rest)) >= 3 and rest[0] > 1 and np.median(whole) > 10 * rest[-1]:
            found += [names[j]] * bool(
                (rest.round(3) == rest).all() and (rest.round(2) != rest).any()
            )
    return found


def is_named_as_identifier(name: str) -> bool:
    return bool(_ID_NAME.search(name))


def identifiers(frame: pd.DataFrame) -> list[str]:
    """Columns of whole numbers that count the rows, or whose names say that they are labels."""
    if len(frame) <= FEW_LEVELS:
        return []
    numeric = np.flatnonzero([dtype.kind in "iuf" for dtype in frame.dtypes])
    head = frame.iloc[:FEW_LEVELS]
    top = np.sort(
        as_matrix(head if len(numeric) == head.shape[1] else head.iloc[:, numeric]), axis=0
    )
    whole, distinct = (
        (np.isfinite(top) & (top == np.round(top)))[:2].all(axis=0),
        (top[1:] != top[:-1]).all(axis=0),
    )
    found = []
    for j, may_count in zip(numeric[whole], distinct[whole], strict=True):
        name = frame.columns[j]
        if not (may_count or _ID_NAME.search(name)):
            continue
        values = as_matrix(frame.iloc[:, [j]])[:, 0]
        values = values[np.isfinite(values)]
        rising = j == 0 and (np.diff(values) > 0).all()
        counts = np.ptp(values) < 1.5 * len(values) or rising or _NUMBER_NAME.search(name)
        different = len(np.unique(values)) == len(values)
        if (values == np.round(values)).all() and (_ID_NAME.search(name) or (different and counts)):
            found.append(name)
    return found
