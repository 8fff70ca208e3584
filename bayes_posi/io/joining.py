"""The columns of a response file, matched to the rows of the features."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support.checks import listing
from bayes_posi._support.errors import InputError
from bayes_posi.io import plink_files
from bayes_posi.io.declared import spelt, with_gaps
from bayes_posi.io.formats import read_frame
from bayes_posi.io.reading import ROW_NAMES, Reading, find_column, named_among
from bayes_posi.io.reshaping import TRANSPOSE
from bayes_posi.io.text import same
from bayes_posi.io.text_layout import numeric_share


def with_response_file(
    frame: pd.DataFrame,
    path: Any,
    first: Reading,
    roles: Sequence[str] | None,
    covariates: Sequence[str],
) -> pd.DataFrame:
    """With its columns in `roles`, or all if that is None, and the `covariates` still lacking."""
    other, second = _second_table(path, first)
    key = other.columns[0]
    if first.matrix and not second.names_response([key]):
        frame = pd.concat([frame, first.matrix.take_out([key])], axis=1)  # it may hold the ids
    shares_key = not second.names_response([key]) and any(same(key, name) for name in frame)
    by_position = first.unnamed_rows and not shares_key
    names = [name for name in other.columns[0 if by_position else 1 :] if name != ROW_NAMES]
    if first.response is not None:
        find_column(first.response, list(other.columns), f"--response, in {second.source}")
    both = named_among(names, [*frame.columns, *(first.matrix.columns if first.matrix else ())])
    if roles is not None:
        wanted = named_among(names, roles) | (named_among(names, covariates) - both)
        names = [name for name in names if name in wanted]
        if not (roles or names):
            return frame
    if clashes := [name for name in names if name in both]:
        raise InputError(
            f"{listing(clashes)} is in both {first.source} and {second.source}. Rename it in one."
        )
    first.value_labels |= {name: second.value_labels.get(name, {}) for name in names}
    if by_position:
        return _by_position(frame, other[names], first, second)
    return _by_name(frame, other, names, first, second)


def _second_table(path: Any, first: Reading) -> tuple[pd.DataFrame, Reading]:
    second = replace(first, sheet=None, transpose=False, value_labels={}, matrix=None, samples=None)
    second.keyed = not first.unnamed_rows
    name = first.response or "y"
    if first.samples is not None:
        second.as_text = [*first.as_text, *plink_files.ID_COLUMNS]
        second.implied_header = partial(plink_files.implied_header, response=first.response)
    elif first.unnamed_rows:
        second.implied_header = lambda line: f'"{name}"' if numeric_share([line]) else None
    table = read_frame(second.locate("response_file", path), second)
    if matrix := second.matrix:
        if matrix.names is None:
            count = matrix.shape[1]
            matrix.names = [f"y{j + 1}" for j in range(count)] if count > 1 else [name]
        table = pd.concat([table, with_gaps(matrix.take_out(matrix.columns), second)], axis=1)
    return table if first.samples is None else plink_files.by_sample(table, first.samples), second


def _by_position(
    frame: pd.DataFrame, other: pd.DataFrame, first: Reading, second: Reading
) -> pd.DataFrame:
    if len(frame) != len(other):
        turn = first.matrix is not None and first.matrix.shape[1] == len(other)
        mend = "Leave out --transpose." if first.transpose else TRANSPOSE
        raise InputError(
            f"{first.source} has {len(frame):,} rows and {second.source} has {len(other):,}. The "
            "matrix has no row names, so they are joined by position. "
            + (mend if turn else "Give both the same rows in one order, with NA for a gap.")
        )
    first.notes.append(
        f"{first.source} has no row names, so {second.source} was joined to it by position. Check "
        "that both are in one order."
    )
    return pd.concat([frame, other.set_axis(frame.index)], axis=1)


def _by_name(
    frame: pd.DataFrame, other: pd.DataFrame, names: Sequence[str], first: Reading, second: Reading
) -> pd.DataFrame:
    """`frame` with the columns `names` of `other`. A row that `other` lacks has them missing."""
    key = other.columns[0]
    shared = [name for name in frame.columns if key != ROW_NAMES and same(name, key)]
    own = shared[0] if shared else frame.columns[0]
    if second.names_response([key]):
        raise InputError(_unnamed(second.source))
    theirs = _row_names(other.iloc[:, 0], second, bool(shared) or own == ROW_NAMES)
    ours = _row_names(frame.iloc[:, list(frame.columns).index(own)], first, bool(shared))
    first.drop = [name for name in first.drop if not same(name, own)]
    places = theirs.get_indexer(ours)
    if (places < 0).all():
        columns = first.matrix.columns if first.matrix else frame.columns
        turn = f" {TRANSPOSE}" * bool(theirs.isin(columns).any())
        raise InputError(
            f"No row of {first.source} ({listing(ours, 3)}) has the name of one in {second.source} "
            f"({listing(theirs, 3)}).{turn or ' Give the rows the same names in both.'}"
        )
    if (places < 0).any():
        first.notes.append(
            f"{second.source} has no row for {listing(ours[places < 0])}, so their response is "
            "missing."
        )
    if len(spare := theirs.difference(ours, sort=False)):
        first.notes.append(f"Rows of {second.source} that were not used: {listing(spare)}.")
    if key == own == ROW_NAMES and _count(ours) and _count(theirs):
        first.notes.append(
            f"The rows of {first.source} and {second.source} are only numbered, so they were "
            "joined by position. Check that both are in one order."
        )
    taken = other[list(names)].reset_index(drop=True).reindex(places).set_axis(frame.index)
    labels = pd.Series(ours, frame.index, name=ROW_NAMES)
    return pd.concat([labels, frame.drop(columns=[own, ROW_NAMES], errors="ignore"), taken], axis=1)


def _row_names(column: pd.Series, reading: Reading, may_be_numbers: bool) -> pd.Index:
    """A first column of numbers is a variable, unless both files give it the same name."""
    names = pd.Index(column.astype(object).map(spelt, na_action="ignore"), dtype=object)
    numbers = pd.to_numeric(names.dropna(), errors="coerce").to_numpy(float)
    measured = np.isfinite(numbers).all() and not (may_be_numbers and (numbers % 1 == 0).all())
    if column.name != ROW_NAMES and measured:
        raise InputError(_unnamed(reading.source))
    if names.hasnans or names.has_duplicates:
        fault = (
            "some have none"
            if names.hasnans
            else f"{listing(names[names.duplicated()].unique())} is repeated"
        )
        raise InputError(
            f"The rows of {reading.source} are joined by the names in "
            f"{repr(column.name) if column.name else 'its first column'}, and {fault}. Give each "
            "row its own name."
        )
    return names


def _unnamed(source: str) -> str:
    return (
        f"{source} does not name its rows, and --response-file joins by name, never by position, "
        "unless the features are a matrix without row names. Start both files with a column of the "
        "rows' names, under the same heading."
    )


def _count(names: pd.Index) -> bool:
    return any(list(names) == [str(k + start) for k in range(len(names))] for start in (0, 1))
