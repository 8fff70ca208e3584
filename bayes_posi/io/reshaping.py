"""Turning a table whose features are in rows, and joining two tables by the names of their rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_posi._support.checks import listing
from bayes_posi._support.errors import InputError
from bayes_posi.io.declared import spelt
from bayes_posi.io.reading import ROW_NAMES, Reading
from bayes_posi.io.text import same

TRANSPOSE = "If its features are in rows and its observations in columns, add --transpose."


def transposed(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The first column names the features."""
    if frame.columns[0] != ROW_NAMES and frame.dtypes.iloc[0].kind != "O":
        raise InputError(
            f"--transpose takes the features' names from the first column, and that of "
            f"{reading.source} holds numbers. Put the names first."
        )
    samples = frame.iloc[:, 1:]
    kept = [not reading.drops(name) for name in samples.columns]
    reading.drop = [name for name in reading.drop if not any(same(name, s) for s in samples)]
    turned = samples.loc[:, kept].T.infer_objects()
    turned.columns = [spelt(name) for name in frame.iloc[:, 0]]
    return turned.rename_axis(ROW_NAMES).reset_index()


def joined(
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
        turn = f" {TRANSPOSE}" * bool(theirs.isin(frame.columns).any())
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
        f"{source} does not name its rows, and --response-file joins by name, never by position. "
        "Start both files with a column of the rows' names, under the same heading."
    )


def _count(names: pd.Index) -> bool:
    return any(list(names) == [str(k + start) for k in range(len(names))] for start in (0, 1))
