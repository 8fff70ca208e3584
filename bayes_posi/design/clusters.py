"""Labels for the rows whose noise may be correlated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support.arrays import Ints
from bayes_posi._support.errors import InputError

_FEWEST = 5
_FEW = 20
_FOR_FOLDS = 10


@dataclass(frozen=True, eq=False)
class Clusters:
    """`codes` gives each row's position in `labels`. Any `crossed` ones are no more numerous."""

    codes: Ints
    labels: tuple[str, ...]
    crossed: "Clusters | None" = None

    @property
    def count(self) -> int:
        return len(self.labels)

    @property
    def freedom(self) -> int:
        """The textbook's degrees of freedom."""
        return (self.crossed or self).count - 1

    @property
    def title(self) -> str:
        crossed = f", crossed with {self.crossed.count:,}" if self.crossed else ""
        return f"{self.count:,} clusters{crossed}"


def codes_of(labels: pd.Series) -> Ints:
    """From 0, in the order of first sight. A missing label has -1."""
    return pd.factorize(labels.to_numpy(dtype=object))[0]


def are_nested(inner: Ints, outer: Ints) -> bool:
    """Whether each of the `inner` codes goes with only one of the `outer`."""
    last = np.zeros(inner.max() + 1, dtype=int)
    last[inner] = outer
    return bool((last[inner] == outer).all())


def many_clusters(labels: Any) -> Clusters | None:
    """None if they are too few to deal out to folds."""
    codes, levels = pd.factorize(labels)
    return Clusters(codes, tuple(map(str, levels))) if len(levels) >= _FOR_FOLDS else None


def clusters_of(columns: Sequence[pd.Series], notes: list[str]) -> Clusters:
    """From one column of labels, or two."""
    if len(columns) > 2:
        raise InputError(f"cluster takes one or two columns; got {len(columns)}. Leave some out.")
    finer, *rest = sorted((_one_way(labels, notes) for labels in columns), key=lambda c: -c.count)
    if rest and are_nested(finer.codes, rest[0].codes):
        notes.append("One set of clusters lies within the other, so only the larger ones count.")
        return rest[0]
    return replace(finer, crossed=rest[0]) if rest else finer


def _one_way(labels: pd.Series, notes: list[str]) -> Clusters:
    codes, levels = pd.factorize(labels.to_numpy(dtype=object))
    if len(levels) < _FEWEST:
        found = "only one cluster" if len(levels) == 1 else f"{len(levels)} clusters, too few"
        raise InputError(
            f"cluster has {found}: errors are estimated from how clusters differ, which takes at "
            f"least {_FEWEST}, and better {_FEW} or more. Use smaller clusters, or make these a "
            'feature with a penalty weight of 0 and pass errors="robust".'
        )
    effective = len(codes) ** 2 / np.sum(np.bincount(codes) ** 2.0)
    if effective < _FEW - 0.5:
        unequal = f", which weigh like {effective:.0f} of equal size" * bool(
            effective < 0.9 * len(levels)
        )
        notes.append(
            f"There are few clusters: {len(levels)}{unequal}. The intervals are widened for that, "
            "but may still cover too seldom. bayes_posi.check_coverage will show it."
        )
    return Clusters(codes, tuple(map(str, levels)))
