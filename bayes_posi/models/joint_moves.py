"""Which correlated coefficients a sampler should move together, since none can move far alone."""

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.models.sign_weights import all_patterns

_ALL_SUBSETS_UP_TO = 6
_LARGEST_GROUP = 4
_NOTABLE_COUPLING = 2.0


def slow_directions(columns: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues of the columns' correlation, smallest first, and a direction for each.

    A direction is a row of coefficients whose fit has length 1.
    """
    lengths = linalg.norm(columns, axis=0)
    _, roots, vectors = linalg.svd(columns / lengths)
    return roots[::-1] ** 2, (vectors / roots[:, None] / lengths)[::-1]


def flip_groups(coupling: Floats) -> Bools:
    """Rows that each mark two or more signs which are worth flipping together.

    Correlated features may be able to change sign jointly although none can alone.
    `coupling[j, k]` is the log odds that flipping j adds to flipping k.
    """
    size = len(coupling)
    if size <= _ALL_SUBSETS_UP_TO:
        subsets = all_patterns(size)
        return subsets[subsets.sum(axis=1) > 1]
    groups = [np.ones(size, dtype=bool)]  # w(-s) = w(s), so this flip is always possible
    for seed in range(size):
        members = np.arange(size) == seed
        for _ in range(_LARGEST_GROUP - 1):
            gains = np.where(members, -np.inf, coupling[members].sum(axis=0))
            if gains.max() < _NOTABLE_COUPLING:
                break
            members = members | (np.arange(size) == gains.argmax())
            groups.append(members)
    return np.unique(groups, axis=0)
