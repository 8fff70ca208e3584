"""Labels for the rows whose noise may be correlated."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_posi._support.arrays import Ints
from bayes_posi._support.errors import InputError

_FEWEST = 5
_FEW = 20


@dataclass(frozen=True, eq=False)
class Clusters:
    """`codes` gives each row's position in `labels`."""

    codes: Ints
    labels: tuple[str, ...]

    @property
    def count(self) -> int:
        return len(self.labels)


def clusters_of(labels: pd.Series, notes: list[str]) -> Clusters:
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
