"""What a user's function returned, in a form that can be kept and compared."""

import copy
import dataclasses
import enum
import numbers
from collections import OrderedDict
from collections.abc import Hashable, Mapping, Set
from types import BuiltinFunctionType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_posi._support.errors import InputError

_MEND = "Return numbers, names, or tuples, lists, arrays or dicts of them."
_MISSING = ("missing", None)
_CONSTANTS = (str, bytes, type(None), enum.Enum, type, FunctionType, BuiltinFunctionType)


def comparable(outcome: Any) -> Hashable:
    """Equal for two outcomes just when they are the same. It shares no memory with `outcome`."""
    if isinstance(outcome, _CONSTANTS) or type(outcome) is object:
        return outcome
    if isinstance(outcome, numbers.Number | np.bool_ | np.datetime64):
        return _MISSING if outcome != outcome else outcome
    if outcome is pd.NA or outcome is pd.NaT:
        return _MISSING
    if isinstance(outcome, Mapping):
        pairs = [(comparable(key), comparable(value)) for key, value in outcome.items()]
        return "mapping", tuple(pairs) if isinstance(outcome, OrderedDict) else frozenset(pairs)
    if isinstance(outcome, Set):
        return frozenset(map(comparable, outcome))
    if isinstance(outcome, SimpleNamespace):
        return comparable(vars(outcome))
    if _is_compared_by_fields(outcome):
        values = [getattr(outcome, f.name) for f in dataclasses.fields(outcome) if f.compare]
        return type(outcome).__qualname__, _in_order(values)
    if (table := _as_table(outcome)) is not None:
        return table
    if np.iterable(outcome):
        return _collection(outcome)
    if getattr(outcome, "shape", None) == () and hasattr(outcome, "item"):
        return comparable(outcome.item())
    return _ByEquality(outcome)


def sequences_in(form: Hashable) -> set[frozenset[Any]]:
    """The members of each sequence that `comparable` turned into a set."""
    if isinstance(form, _Members):
        return {form}
    return set().union(*map(sequences_in, form)) if isinstance(form, tuple | frozenset) else set()


def with_order(form: Hashable, rankings: set[frozenset[Any]]) -> Hashable:
    """A form from `comparable`, with the order restored to each sequence that is a ranking."""
    if not rankings or not isinstance(form, tuple | frozenset):
        return form
    if isinstance(form, _Members):
        return form.order if form in rankings else form
    return type(form)(with_order(part, rankings) for part in form)


class _Members(frozenset[Any]):
    """A sequence of distinct positions or names, which equals any other with the same members."""

    def __init__(self, order: tuple[Any, ...]) -> None:
        self.order = order


def _collection(outcome: Any) -> Hashable:
    items = _in_order(outcome)
    # In a mask or a vector of signs, the place of each entry is what matters.
    unordered = all(isinstance(k, str) or (_is_integer(k) and k >= 0) for k in items)
    if unordered and not isinstance(outcome, tuple) and len(set(items)) == len(items):
        return _Members(items)
    return items


def _as_table(outcome: Any) -> Hashable | None:
    """Where entries have labels or several axes, each entry counts in its place."""
    if isinstance(outcome, pd.Series):
        return comparable(outcome.name), _in_order(outcome.index), _in_order(outcome)
    if isinstance(outcome, pd.DataFrame):
        return _in_order(column for _, column in outcome.items()), _in_order(outcome.index)
    if getattr(outcome, "coords", None) is not None and hasattr(outcome, "dims"):  # xarray
        return _in_order(outcome.dims), _as_table(outcome.to_series())
    if len(shape := getattr(outcome, "shape", ())) < 2:
        return None
    if hasattr(outcome, "to_pandas"):
        return _as_table(outcome.to_pandas())
    entries = outcome.toarray() if sparse.issparse(outcome) else np.ma.asarray(outcome)
    return tuple(shape), _in_order(np.ravel(entries).tolist())


def _in_order(items: Any) -> tuple[Any, ...]:
    return tuple(map(comparable, items))


def _is_integer(item: Any) -> bool:
    return isinstance(item, int | np.integer) and not isinstance(item, bool)


def _is_compared_by_fields(outcome: Any) -> bool:
    """The equality that `dataclass` writes fails on arrays and NaN. One of the user's is kept."""
    code = getattr(type(outcome).__eq__, "__code__", None)
    return dataclasses.is_dataclass(outcome) and code is not None and code.co_filename == "<string>"


class _ByEquality:
    """A copy of an object that says for itself what it equals."""

    def __init__(self, outcome: Any) -> None:
        self._kind = type(outcome).__name__
        if type(outcome).__eq__ is object.__eq__:
            raise InputError(
                f"The function's outcome holds a {self._kind}, which equals only itself, so two "
                f"outcomes cannot be compared. {_MEND}"
            )
        try:
            self._outcome = copy.deepcopy(outcome)
        except Exception as error:
            raise self._refusal(error) from None

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: object) -> bool:
        try:
            same = self._outcome == getattr(other, "_outcome", other)
        except Exception as error:
            raise self._refusal(error) from None
        if not isinstance(same, bool | np.bool_):
            raise self._refusal("== does not give True or False")
        return bool(same)

    def _refusal(self, cause: object) -> InputError:
        return InputError(
            f"The function's outcome holds a {self._kind}, which cannot be compared ({cause}). "
            f"{_MEND}"
        )
