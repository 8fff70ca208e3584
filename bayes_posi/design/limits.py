"""How large a table may be, and when it is too large to copy."""

import math
import warnings
from typing import Any

from bayes_posi._support.errors import InputError, outside_the_package

MOST_ENTRIES = 10**9  # that are held as 8-byte numbers: all of a dense table, or the nonzero ones
MOST_IN_PLACE = 10**10  # of an array that is read where it lies
LONGEST_SIDE = 10**7  # of a matrix that has more than MOST_ENTRIES, zeros included

_SMALL = 2**20  # entries; up to here a dense copy costs little, and is the quickest
_WORTH_A_WARNING = 2**25
_FEWER = "Use fewer rows, or drop features by a rule that does not look at y."
_STAYS = (
    "The lasso, with no formula and no absorb, makes only the features that it selects dense, as "
    "do calibrated, polyhedral, carved and posterior with their defaults."
)


def is_large(*shape: int) -> bool:
    return math.prod(shape) > _SMALL


def may_stay_as_stored(value: Any) -> bool:
    shape = getattr(value, "shape", None)
    return isinstance(shape, tuple) and len(shape) == 2 and is_large(*shape)


def refuse_too_large_to_hold(shape: tuple[int, ...], nonzero: int | None = None) -> None:
    """For an X that is not made dense. A sparse one has `nonzero` entries."""
    size = math.prod(shape)
    limits = {
        f"{LONGEST_SIDE:,} rows or columns": size > MOST_ENTRIES and max(shape) > LONGEST_SIDE,
        f"{MOST_ENTRIES:,} nonzero values": (nonzero or 0) > MOST_ENTRIES,
        f"{MOST_IN_PLACE:,} values, unless it is sparse": nonzero is None and size > MOST_IN_PLACE,
    }
    for limit in (limit for limit, passed in limits.items() if passed):
        raise InputError(f"X is too large: {_spelt(shape)}, and the limit is {limit}. {_FEWER}")


def announce_dense(what: str, *shape: int) -> None:
    """Before a dense copy of what was held in less memory."""
    if (entries := math.prod(shape)) <= min(_WORTH_A_WARNING, MOST_ENTRIES):
        return
    need = f"{what} must be made dense for this, which takes {8e-9 * entries:,.1f} GB"
    if entries > MOST_ENTRIES:
        raise InputError(f"{need}. That is too large: {_spelt(shape)} values. {_STAYS} {_FEWER}")
    warnings.warn(f"{need}, and more for its copies. {_STAYS}", stacklevel=outside_the_package())


def _spelt(shape: tuple[int, ...]) -> str:
    return " x ".join(f"{size:,}" for size in shape)


def refuse_too_large(what: object, *shape: int) -> None:
    refuse_too_many(what, math.prod(shape), _spelt(shape))


def refuse_too_many(what: object, entries: int, shape: str = "") -> None:
    """Without a `shape`, the `entries` are those counted so far."""
    if entries > MOST_ENTRIES:
        raise InputError(
            f"{what} is too large: {shape or f'at least {entries:,}'} values, and the limit is "
            f"{MOST_ENTRIES:,}, since here all are held as dense 8-byte numbers. {_FEWER}"
        )
