"""Leaving out each column that earlier ones determine. The choice depends on X alone."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi._support.checks import listing
from bayes_posi.design.collinear import Group, collinear_groups, redundant_groups
from bayes_posi.design.columns import Category
from bayes_posi.design.frames import Data
from bayes_posi.design.matrix import Matrix, column_blocks, extremes, take_columns

_MOST_PAIRED = 3000
_MOST_NAMED = 200


class Spare(NamedTuple):
    position: int  # among all the columns
    name: str
    made_of: tuple[str, ...]


def without_spares(
    data: Data, intercept: bool, constant: Bools, nonnegative: Bools, known: Iterable[Spare]
) -> tuple[Data, tuple[Spare, ...]]:
    """The data without the redundant columns, and those.

    `nonnegative` marks constrained columns. The `known` ones were found redundant on fewer rows.
    """
    X, names = data.matrix, data.names
    low, high, two_valued = extremes(X)
    two_valued, means = two_valued & ~constant, np.ones(len(X)) @ X / len(X)
    centred = (X - means) * ~constant if intercept else X
    made_of = {names.index(spare.name): spare.made_of for spare in known}
    dimension, kept = len(X) - intercept, np.delete(np.arange(len(names)), list(made_of))
    while True:
        left, signed = take_columns(centred, kept), nonnegative[kept]
        groups = redundant_groups(left, collinear_groups(left, dimension, two_valued[kept]), signed)
        if not groups and len(kept) > dimension:
            flags = np.flatnonzero((two_valued & (intercept | (low == 0)))[kept])
            ends = (values[kept[flags]] for values in (low, high, means))
            sums = _equal_sums(take_columns(X, kept[flags]), flags, intercept, *ends)
            groups = redundant_groups(left, sums, signed)
        if not groups:
            break
        made_of |= {int(kept[g[-1]]): tuple(names[j] for j in kept[list(g[:-1])]) for g in groups}
        kept = np.delete(kept, [group[-1] for group in groups])
    spares = tuple(Spare(j, names[j], made_of[j]) for j in sorted(made_of))
    if not spares:
        return data, ()
    places = {int(j): k for k, j in enumerate(kept)}
    return data._replace(
        matrix=take_columns(X, kept),
        names=tuple(names[j] for j in kept),
        notes=[*data.notes, _note(spares)],
        categories=tuple(_narrowed(category, places) for category in data.categories),
    ), spares


def _equal_sums(
    X: Matrix, columns: Ints, intercept: bool, low: Floats, high: Floats, means: Floats
) -> list[Group]:
    """Rare flags with a + b = c + d. Among more columns than rows, these tie the lasso."""
    counts = np.rint(len(X) * (means - low) / (high - low))
    turned = intercept & (counts > len(X) / 2)
    rarest = np.argsort(np.where(turned, len(X) - counts, counts), kind="stable")[:_MOST_PAIRED]
    columns, rare = columns[chosen := np.sort(rarest)], np.where(turned, low, high)[chosen]
    marks = np.random.default_rng(0).integers(2**64, size=len(X), dtype=np.uint64)
    keys = np.zeros(len(chosen), dtype=np.uint64)
    for places, block in column_blocks(take_columns(X, chosen)):
        keys[places] = marks @ (block == rare[places])
    later, earlier = np.tril_indices(len(columns), -1)
    sums = keys[later] + keys[earlier]
    order = np.argsort(sums, kind="stable")
    groups = {}
    for k in np.flatnonzero(np.diff(sums[order]) == 0):
        first, second = order[k : k + 2]
        group = columns[[earlier[first], later[first], earlier[second], later[second]]]
        groups[group[-1]] = tuple(sorted(group.tolist()))
    return list(groups.values())


def _narrowed(category: Category, places: dict[int, int]) -> Category:
    """A level that has lost its column is part of the baseline."""
    pairs = list(zip(category.positions, category.levels, strict=True))
    pooled = [category.baseline] * (category.baseline not in category.levels)
    pooled += [level for j, level in pairs if j not in places]
    return Category(
        category.name,
        " or ".join(pooled) if pooled else category.baseline,
        tuple(places[j] for j, _ in pairs if j in places),
        tuple(level for j, level in pairs if j in places),
    )


def _note(spares: tuple[Spare, ...]) -> str:
    each = [f"{spare.name!r} (by {listing(spare.made_of, 5)})" for spare in spares[:_MOST_NAMED]]
    more = f" and {len(spares) - _MOST_NAMED} more" * (len(spares) > _MOST_NAMED)
    return (
        f"{len(spares)} column(s) were left out, since earlier ones determine them: "
        f"{', '.join(each)}{more}. Their effects are counted in the coefficients of those."
    )
