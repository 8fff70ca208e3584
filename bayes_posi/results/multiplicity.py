"""P-values adjusted for the number of tests."""

import numpy as np

from bayes_posi._support.arrays import Floats


def adjusted_p_values(p_values: Floats, method: str) -> Floats:
    from scipy.stats import false_discovery_control

    if not len(p_values):
        return p_values
    if method == "bh":
        return false_discovery_control(p_values)
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1.0)[np.argsort(order)]
