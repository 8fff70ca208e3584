"""Whether chains that share a plug-in mean have forgotten where they started."""

import numpy as np
from scipy.special import ndtri, stdtrit

from bayes_posi._support.arrays import Bools, Floats

_FALSE_ALARM_RATE = 1e-3
_TAIL_SHARE = 0.02
_CUTOFF_DRAWS = 5000  # about this many set where the tails begin
# A difference of fewer standard deviations of one draw moves an end point by about 1% or less.
_SMALLEST_EFFECT = 0.03
_LONGEST_MEMORY = 0.15  # an autocorrelation, over more than half the run


def disagreeing(estimates: Floats) -> Bools:
    """The features whose draws still depend on the start, or still drift.

    Each plug-in mean has one chain from the observed data and one from a dispersed point. In
    equilibrium their difference has mean 0 for any statistic, as has the difference between late
    and early draws. Pooled over the plug-in means, these paired differences show a bias that
    chains this short could never show one by one. The statistics are the first two moments and
    both tails.
    """
    features, plug_ins, _, length = estimates.shape
    half = length // 2
    by_start = np.repeat([1.0, -1.0], length) / length
    contrasts = [by_start]
    if half:
        by_time = np.concatenate([np.ones(half), np.zeros(length - 2 * half), -np.ones(half)])
        contrasts.append(np.tile(by_time, 2) / (2 * half))
    weights = np.array(contrasts)
    critical = -stdtrit(plug_ins - 1, _FALSE_ALARM_RATE / (16 * features))
    units = -(-_CUTOFF_DRAWS // (2 * length))
    rank = int(_TAIL_SHARE * estimates[0, :units].size)

    flagged = np.zeros(features, dtype=bool)
    statistics = np.empty((4, plug_ins, 2 * length))
    for j, values in enumerate(estimates.reshape(features, plug_ins, -1)):
        low, high = np.partition(values[:units], [rank, -1 - rank], axis=None)[[rank, -1 - rank]]
        np.square(np.subtract(values, values.mean(), out=statistics[0]), out=statistics[1])
        statistics[2], statistics[3] = values <= low, values >= high
        differences = weights @ statistics.mT
        bias = np.abs(differences.mean(axis=2))
        beyond_chance = bias > critical * differences.std(axis=2, ddof=1) / np.sqrt(plug_ins)
        for k in np.flatnonzero(beyond_chance.any(axis=1)):
            flagged[j] |= bias[k, beyond_chance[k]].max() > _SMALLEST_EFFECT * statistics[k].std()
    return flagged


def remembering(earlier: Floats, later: Floats) -> Bools:
    """The features whose (feature, unit, start) draws are still much like the earlier ones.

    Both starts can linger near the observed data, and so agree. The difference between a unit's
    chains is free of its plug-in mean, and its autocorrelation shows that.
    """
    first, second = np.diff(earlier)[..., 0], np.diff(later)[..., 0]
    products = first * second
    limit = _LONGEST_MEMORY * np.sqrt((first**2).mean(axis=1) * (second**2).mean(axis=1))
    return products.mean(axis=1) - 2 * products.std(axis=1) / products.shape[1] ** 0.5 > limit


def still_crossing(earlier: Bools, later: Bools) -> Bools:
    """The features whose chains still flow out of the observed sign more than back into it."""
    net = (later.astype(int) - earlier).reshape(len(later), -1)
    by_chain = net.sum(axis=0)
    drifting = by_chain.sum() > -ndtri(_FALSE_ALARM_RATE) * np.linalg.norm(by_chain)
    return np.asarray(drifting & (net.sum(axis=1) > 0))
