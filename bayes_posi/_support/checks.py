"""Argument checks. Each returns the clean value, or raises an error that quotes the bad one."""

import inspect
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError


class Default(str):
    """An argument's default, which can be told from the same word given by the user."""


def _scalar(value: Any, kinds: str) -> Any:
    """The Python number in `value` if it is one number of these NumPy kinds, or else None."""
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    if not (np.isscalar(value) or getattr(value, "ndim", None) == 0):
        return None
    array = np.asarray(value)
    return array.item() if array.dtype.kind in kinds else None


def positive(name: str, value: Any, mend: str = "") -> float:
    number = _scalar(value, "iuf")
    if number is None or not (math.isfinite(number) and number > 0):
        raise InputError(f"{name} must be a positive, finite number; got {value!r}. {mend}".strip())
    return float(number)


def count(name: str, value: Any, least: int) -> int:
    number = _scalar(value, "iu")
    if number is None or number < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(number)


def error_rate(value: Any) -> float:
    number = _scalar(value, "iuf")
    if number is None or not 0 < number < 1:
        raise InputError(
            f"alpha must lie strictly between 0 and 1; got {value!r}. "
            "For 95% intervals use alpha=0.05."
        )
    return float(number)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {listing(options)}; got {value!r}.")
    return value


def lam_or_rule(lam: Any, rules: Collection[str]) -> tuple[Any, str]:
    """`lam`, and the name of its rule, which is "given" for a number."""
    if isinstance(lam, str):
        return lam, choice("lam, if not a number,", lam, rules)
    return positive("lam", lam, f"Or name a rule: {listing(rules)}."), "given"


def finite_array(name: str, value: Any) -> Floats:
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c":
            raise TypeError("complex values")
        array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers ({error}).") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} has NaN or infinite values; every entry must be finite.")
    return array


def vector(name: str, value: Any, size: int) -> Floats:
    array = finite_array(name, value)
    if array.shape != (size,):
        raise InputError(f"{name} must have {size} values; got shape {array.shape}.")
    return array


def positions(name: str, value: Any, names: Sequence[str], kind: str = "a feature") -> list[int]:
    """Where each of the features in `value`, or the one, stands among `names`."""
    several = isinstance(value, Iterable) and not isinstance(value, str)
    wanted = [str(item) for item in (value if several else [value])]
    places = {item: k for k, item in reversed(list(enumerate(names)))}
    for item in wanted:
        if item not in places:
            raise InputError(f"{name}: {item!r} is not {kind}. {suggestion(item, names)}")
    return [places[item] for item in wanted]


def places(name: str, value: Any, names: Sequence[str], kind: str = "a feature") -> Ints:
    """As `positions`, for names, positions counted from 0, or a mask."""
    items = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) == len(names):
            return np.flatnonzero(items)
    elif all(_scalar(item, "iu") is not None for item in items):
        if len(set(map(int, items))) == len(items) and all(0 <= j < len(names) for j in items):
            return np.array(items, dtype=int)
    elif len(set(found := positions(name, items, names, kind))) == len(found):
        return np.array(found)
    raise InputError(
        f"{name} must be different names, or positions from 0 to {len(names) - 1}, or a mask of "
        f"{len(names)}; got {listing(np.asarray(items).tolist())}."
    )


def keywords(name: str, options: Any, function: Any, reserved: Collection[str] = ()) -> None:
    """That `function` takes these options, so that a slip is caught before any work is done."""
    if not isinstance(options, Mapping):
        raise InputError(f"{name} must be a dict; got {options!r}.")
    parameters = inspect.signature(function).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return
    known = [key for key in parameters if key not in reserved]
    for key in options:
        if key not in known:
            raise InputError(f"{name} has no option {key!r}. {suggestion(key, known)}")


def listing(items: Iterable[object], most: int = 10) -> str:
    """Quote the first few items for a message."""
    quoted = [repr(item) for item in items]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggestion(name: object, names: Sequence[str]) -> str:
    """A sentence that offers the nearest of `names`, or lists them."""
    by_folded = {known.casefold(): known for known in names}
    near = get_close_matches(str(name).casefold(), by_folded, n=1)
    return f"Did you mean {by_folded[near[0]]!r}?" if near else f"Choose from {listing(names)}."
