"""Which features enter a model together."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi.design.columns import Category
from bayes_posi.design.feature_names import has_names
from bayes_posi.design.spare_columns import Spare

_Named = dict[str, list[str]]

_FORMS = (
    'groups must be a dict such as {"lipids": ["ldl", "hdl"]}, a list of such lists, a size, or '
    "one label for each column of X"
)


def groups_of(
    groups: Any, names: Sequence[str], categories: Sequence[Category], spares: Sequence[Spare] = ()
) -> dict[str, list[int]]:
    """The positions of each group's features. Any other feature stands alone.

    The levels of a category that `groups` does not mention are a group, under its name.
    """
    columns = _own_columns(names, categories, spares)
    named, owners = {} if groups is None else _named(groups, columns), dict[str, str]()
    for name, members in named.items():
        for member in members:
            if member in owners:
                raise InputError(
                    f"groups: {member!r} is in both {owners[member]!r} and {name!r}. Name each "
                    "feature once: groups cannot overlap."
                )
            owners[member] = name
        if set(members) != set(columns.get(name, [name] if name in names else members)):
            raise InputError(
                f"groups: {name!r} is already the name of a column of X. Give the group another."
            )
    for category in categories:
        if rest := [level for level in columns.get(category.name, []) if level not in owners]:
            named[category.name] = rest
    places = {name: j for j, name in enumerate(names)}
    return {name: sorted(places[k] for k in named[name] if k in places) for name in named}


def spread_over(groups: Mapping[str, list[int]], names: Sequence[str], values: Any) -> Any:
    """If the `values` go by name, one under a group's name goes to each of its features."""
    if not has_names(values):
        return values
    features = {name: [names[j] for j in members] for name, members in groups.items()}
    return {k: value for key, value in values.items() for k in features.get(str(key), [key])}


def _own_columns(
    names: Sequence[str], categories: Sequence[Category], spares: Sequence[Spare]
) -> _Named:
    """The user's columns, each with the features that it was coded as."""
    names, found = list(names), dict[str, list[str]]()
    owners = {names[j]: category.name for category in categories for j in category.positions}
    for spare in spares:
        names.insert(spare.position, spare.name)
        for category in categories:
            if spare.name.startswith(f"{category.name}["):
                owners[spare.name] = category.name
    for name in names:
        found.setdefault(owners.get(name, name), []).append(name)
    return found


def _named(groups: Any, columns: _Named) -> _Named:
    coded = {name: [name] for names in columns.values() for name in names}
    known = coded | columns

    def features(members: Any) -> list[str]:
        found = []
        for member in members if _is_several(members) else [members]:
            if _is_place(member, len(columns)) and str(member) not in known:
                member = list(columns)[member]
            if str(member) not in known:
                checks.positions("groups", [member], list(known))
            found += known[str(member)]
        if not found:
            raise InputError("groups: a group is empty. Name its features, or leave it out.")
        return found

    if has_names(groups):
        groups = dict(groups.items())
        if any(map(_is_several, groups.values())) or not known.keys() & set(map(str, groups)):
            return {str(name): features(members) for name, members in groups.items()}
        return _by_label(groups.values(), map(features, groups))
    if isinstance(groups, int | np.integer):
        groups = np.arange(len(columns)) // checks.count("The size of the groups", groups, 1)
    if not _is_several(groups):
        raise InputError(f"{_FORMS}; got {groups!r}.")
    entries = list(groups)
    if all(map(_is_several, entries)):
        return {f"group {k}": features(members) for k, members in enumerate(entries)}
    if any(map(_is_several, entries)) or len(entries) not in (len(columns), len(coded)):
        raise InputError(
            f"{_FORMS}, of which there are {len(columns)}; got {len(entries)} entries."
        )
    return _by_label(entries, (columns if len(entries) == len(columns) else coded).values())


def _by_label(labels: Iterable[Any], columns: Iterable[list[str]]) -> _Named:
    """A column whose label is missing is in no group."""
    found: _Named = {}
    for label, members in zip(labels, columns, strict=True):
        if not pd.isna(label):
            whole = isinstance(label, float) and label.is_integer()
            found.setdefault(str(int(label) if whole else label), []).extend(members)
    return found


def _is_place(value: Any, count: int) -> bool:
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    return whole and 0 <= int(value) < count


def _is_several(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str)
