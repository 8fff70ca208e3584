"""The features that a user means by a name, which may be that of a category or a term."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.checks import listing
from bayes_posi._support.errors import InputError
from bayes_posi.design.containers import is_unlabelled


def has_names(value: Any) -> bool:
    labelled = isinstance(value, pd.Series) and not is_unlabelled(value.index)
    return labelled or isinstance(value, Mapping)


def by_name(role: str, value: Any, names: Sequence[str], default: float | None = None) -> Any:
    """A mapping's or a labelled series' values in the order of `names`; anything else as it is.

    The name of a category, or of a formula's term, stands for all its columns.
    """
    if not has_names(value):
        return value
    known = dict.fromkeys(names)
    given = {coded: item for name, item in value.items() for coded in _columns_of(name, known)}
    checks.positions(role, given, names)
    if default is None and (missing := [name for name in names if name not in given]):
        raise InputError(f"{role} has no value for {listing(missing)}. Add it.")
    return [given.get(name, default) for name in names]


def expand(wanted: Any, names: Sequence[str]) -> list[str]:
    """The names in `wanted`, or the one, with each category replaced by its coded columns."""
    known, several = dict.fromkeys(names), np.iterable(wanted) and not isinstance(wanted, str)
    items = wanted if several else [wanted]
    return [coded for name in items for coded in _columns_of(name, known)]


def _columns_of(label: object, known: Collection[str]) -> list[str]:
    name = str(label)
    parts = [] if name in known else [column for column in known if is_part(column, name)]
    if "(" in name and not parts and name not in known:  # a formula's term, however it is spaced
        parts = [
            c
            for c in known
            if is_part(c.replace(" ", "") + "[]" * (c[-1] != "]"), name.replace(" ", ""))
        ]
    return parts or [name]


def is_part(column: str, name: str) -> bool:
    """Whether site[north] is a column of site, or site[north]:age one of site:age."""
    bare = re.sub(r"\[.*?\](?=:|$)", "", column)
    return column != bare == name or (column.startswith(f"{name}[") and "]:" not in column)
