"""log P(x > 0) for x ~ N(mean, correlation), by simulation that keeps its accuracy in the tails.

The coordinates are drawn one after another, each within its constraint (Genz, 1992), from normal
laws that are tilted towards the later constraints (Botev, 2017).
"""

from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from bayes_posi._support.arrays import Floats

_BATCH_ENTRIES = 2**17


def tilted_log_orthants(
    means: Floats, correlation: Floats, gradients: Floats, priority: Floats, points: int
) -> Floats:
    """The simulated log probability for each row of `means`.

    Args:
        gradients: Rough gradients of the answers, which give the shifts.
        priority: The constraints are taken in falling order of this. Neither can bias the answer.
        points: A power of 2.
    """
    size = len(correlation)
    log_uniform, found = _log_uniform(size, points), []
    step = max(1, _BATCH_ENTRIES // (size * points))
    for first in range(0, len(means), step):
        rows = slice(first, first + step)
        order = np.argsort(-priority[rows], axis=1)
        mean, gradient = (np.take_along_axis(part[rows], order, 1) for part in (means, gradients))
        lower = np.linalg.cholesky(correlation[order[:, :, None], order[:, None, :]])
        shifts = (gradient[:, None] @ np.tril(lower, -1))[:, 0, :, None]
        draws, log_weight = np.zeros((len(mean), size, points)), np.zeros((len(mean), points))
        for k in range(size):
            reached = mean[:, k, None] + (lower[:, None, k, :k] @ draws[:, :k])[:, 0]
            log_mass = log_ndtr(shifts[:, k] + reached / lower[:, k, k, None])
            draws[:, k] = shifts[:, k] - ndtri_exp(log_mass + log_uniform[k])
            log_weight += log_mass + shifts[:, k] * (shifts[:, k] / 2 - draws[:, k])
        found.append(logsumexp(log_weight, axis=1) - np.log(points))
    return np.concatenate(found)


@lru_cache(maxsize=8)
def _log_uniform(size: int, points: int) -> Floats:
    """The same Sobol points every time, so that an answer is a function of the data alone."""
    from scipy.stats import qmc

    return np.log(qmc.Sobol(size, seed=0).random(points).T + 2.0**-32)
